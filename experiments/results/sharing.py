"""What a run knows from the other cells of its study."""

import dataclasses
import math
from collections.abc import Callable, Sequence

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.experiments.problems.recoding import Recoder, TakenOver
from mulambda.experiments.results.fronts import join_front
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import OutputValues
from mulambda.strategies.search.history import History
from mulambda.strategies.search.noise import shows_noise


def shared_results(
    folder: CampaignFolder, donors: Sequence[Cell], run: int, recoder: Recoder
) -> TakenOver:
    """The results of the donors' runs with this number, the latest cell's first."""
    return recoder.take_over(
        JournalDecoder(donor.settings).results(folder.journal_path(donor.id, run))
        for donor in reversed(donors)
    )


def points_to_retry(
    folder: CampaignFolder, donors: Sequence[Cell], run: int, recoder: Recoder
) -> list[Vector]:
    """The points that `--retry-failed` has marked in donors that will not run again."""
    closed = (donor for donor in donors if donor.closed)
    journals = (JournalDecoder(d.settings).read(folder.journal_path(d.id, run)) for d in closed)
    return recoder.points([each for journal in journals for each in journal if each.entry.retry])


@dataclasses.dataclass(frozen=True)
class _MeasuredBest:
    """A noisy run's result, as a `PaidResult`."""

    named_point: dict[str, object]
    value: float
    outputs: OutputValues
    constraints: list[float] = dataclasses.field(default_factory=list)
    error: str = ""


def take_best_of_study(
    record: RunResult,
    cell: Cell,
    donors: Sequence[Cell],
    folder: CampaignFolder,
    record_of: Callable[[str, int], RunResult | None],
) -> None:
    """Give a record any better point that its study has found since, under other settings.

    Under noise, only the means that other runs have measured compete. A fit keeps its own point,
    to which its errors belong.
    """
    if cell.is_fit:
        return
    recoder = Recoder.of(cell.settings)
    decoder = JournalDecoder(cell.settings)
    observations = shared_results(folder, donors, record.run, recoder).observations
    if cell.objectives:
        join_front(record, cell, observations)
        return
    errors = {}
    if record.is_noisy or shows_noise(observations):
        found = (record_of(donor.id, record.run) for donor in donors)
        measured = [each for each in found if each and each.standard_error >= 0]
        observations = []
        for each in measured:
            result = _MeasuredBest(each.named_point(), each.best_f, each.outputs)
            for observation in recoder.take_over([[result]]).observations:
                observations.append(observation)
                errors[observation] = each.standard_error
    best = History(observations).best
    is_lucky = record.warning == "lucky"  # and so worth less than any mean
    if best is None or (cell.sign * record.best_f <= best.evaluation.value and not is_lucky):
        return
    record.warning = "" if is_lucky else record.warning
    record.take_best(best, decoder)
    record.standard_error = errors.get(best, math.nan)
    record.why_infeasible = ""
    if len(record.trace):
        record.trace[-1, 1] = record.best_f
