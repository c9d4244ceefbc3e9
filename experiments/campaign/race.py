"""A race: runs in rounds, after each of which the variants that are behind get no more.

After Birattari and others (2002). A decision reads the runs of its rounds and nothing else, so idle
workers may run ahead of it, and a resume replays it.
"""

import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.cell_spec import RunKey
from mulambda.experiments.results import statistics
from mulambda.experiments.results.comparison import (
    COSTS,
    find_baseline,
    rows_that_count,
    thoroughness,
)
from mulambda.experiments.results.fronts import extents_of, given_indicator
from mulambda.experiments.results.questions import Question, questions_of
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.cell_index import DONE
from mulambda.platform.folder.record import RecordLine
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.words import first_few
from mulambda.strategies.contract.stop import UNLIMITED
from mulambda.strategies.front.measures import Indicator

_LOG = logging.getLogger("mulambda")
_FIRST_ROUND = 2  # runs; one shows nothing of their spread
_HIT, _MISS = range(2)
_Score: TypeAlias = tuple[int, float]  # a hit with its cost, or a miss with its value


@dataclass
class _Entrant:
    """A variant in a race."""

    name: str
    cells: list[Cell]
    questions: list[Question]  # one for each problem, by which it is judged
    scores: list[_Score] = field(default_factory=list)  # by run, and then by problem

    @property
    def runs(self) -> int:
        return min(question.source.runs for question in self.questions)


class Race:
    """The order of a campaign's runs, and the decisions that shorten it.

    It lowers the `runs` of the cells that it drops, and saves that in the manifest.
    """

    def __init__(self, results: CampaignResults, table: TableSettings) -> None:
        self._results = results
        self._table = table
        self._cells = results.manifest.open_cells  # the leaders' first
        self._entrants = _entrants_of(results, table)
        self._dropped = list[_Entrant]()
        # A close rival may yet win by the table's measure, which weighs misses more than ranks do.
        self._leaders = 1 + len(self._entrants) // 10
        self._baseline = _baseline_of(results, table)
        self._failed = set[RunKey]()  # in this sitting; earlier failures are tried again
        self._awaited = set[RunKey]()
        self._indicators: dict[int, Indicator] = {}  # by the place of a problem with fronts
        self._judged = 0  # runs of each entrant
        self.round_end = 0  # likewise, once the present round is over
        self._begin_round()
        self._decide()

    def runs(self, cells: Collection[str], end: int = UNLIMITED) -> Iterator[RunKey]:
        """The unfinished runs of these cells below `end`, round by round, as far as still due."""
        for run in range(end):
            if not (due := [c for c in self._cells if c.id in cells and run < c.runs]):
                return
            for cell in due:
                if run < cell.runs and not self._has_ended(cell.id, run):
                    yield cell.id, run

    def take(self, lines: list[RecordLine]) -> list[Cell]:
        """Learn of records that were saved, and return the cells that are dropped for them."""
        self._failed.update((line.cell, line.run) for line in lines if line.failed)
        self._awaited.difference_update((line.cell, line.run) for line in lines)
        return self._decide()

    def count_unfinished(self, cell: Cell) -> int:
        """The runs that a cell is due. If dropped, it may lack some on a row that is not judged."""
        return sum(not self._has_ended(cell.id, run) for run in range(cell.runs))

    def _has_ended(self, cell: str, run: int) -> bool:
        return self._results.records.cells[cell].state(run) == DONE or (cell, run) in self._failed

    def _decide(self) -> list[Cell]:
        """Judge each round that is complete, and save and return the cells that are dropped."""
        dropped = []
        while self.round_end < UNLIMITED and not self._awaited:
            self._read_scores()
            dropped += self._drop_losers()
            self._begin_round()
        if dropped:
            self._results.manifest.write(self._results.folder)
        return dropped

    def _begin_round(self) -> None:
        """Await a further run of each entrant or, late in a long race, a further tenth."""
        self._judged = self.round_end
        end = max(_FIRST_ROUND, self._judged + 1, self._judged * 11 // 10)
        entrants = [entrant for entrant in self._entrants if entrant.runs >= end]
        if len(entrants) <= self._leaders or all(entrant.runs == end for entrant in entrants):
            self.round_end = UNLIMITED
            return
        self._entrants = entrants
        self.round_end = end
        cells = (question.source.id for entrant in entrants for question in entrant.questions)
        runs = itertools.product(cells, range(self._judged, end))
        self._awaited = {key for key in runs if not self._has_ended(*key)}

    def _read_scores(self) -> None:
        for entrant, run in itertools.product(self._entrants, range(self._judged, self.round_end)):
            for problem, question in enumerate(entrant.questions):
                record = self._record(question, run)
                if question.source.objectives:
                    record.measure_front(self._indicator(problem), question.source.sign)
                entrant.scores.append(_score(record, question, self._table.shown_measure))

    def _record(self, question: Question, run: int) -> RunResult:
        record = self._results.records.record(question.source.id, run)
        assert record, "the round is complete"
        return record

    def _indicator(self, problem: int) -> Indicator:
        """The rule for a user's fronts. The first round that has any fixes its reference point."""
        questions = [entrant.questions[problem] for entrant in self._entrants]
        indicator = self._indicators.get(problem) or given_indicator(questions[0].source)
        if not indicator.is_complete:
            runs = itertools.product(questions, range(self._judged, self.round_end))
            indicator = indicator.completed(extents_of(itertools.starmap(self._record, runs)))
        self._indicators[problem] = indicator
        return indicator

    def _ranks(self) -> NDArray[np.float64]:
        """The entrants' ranks in the whole field, by run, problem and entrant.

        A dropped one's runs stand in for those that it lacks. Among the last few alone, small gaps
        would weigh more than they do in the full sweep, and another variant might lead.
        """
        from scipy import stats

        everyone = [*self._entrants, *self._dropped]
        shape = (self.round_end, len(everyone[0].questions), 2)
        scores = np.stack([np.resize(entrant.scores, shape) for entrant in everyone], axis=2)
        places = scores[..., 0] * len(everyone) + stats.rankdata(scores[..., 1], axis=2)
        ranks: NDArray[np.float64] = stats.rankdata(places, axis=2)
        return ranks[..., : len(self._entrants)]

    def _drop_losers(self) -> list[Cell]:
        ranks = self._ranks()
        means = ranks.mean(axis=(0, 1))
        is_out = statistics.behind_the_leader(ranks) & (means > np.sort(means)[self._leaders - 1])
        left = []
        dropped = []
        for place in means.argsort(kind="stable"):
            entrant = self._entrants[place]
            if is_out[place] and entrant.name != self._baseline and entrant.runs > self.round_end:
                dropped += [cell for cell in entrant.cells if cell.runs > self.round_end]
                self._dropped.append(entrant)
            else:
                left.append(entrant)
        for cell in dropped:
            cell.planned_runs = cell.runs
            cell.runs = self.round_end
        self._entrants = left
        leading = {cell.id: cell for entrant in left for cell in entrant.cells}
        self._cells = list((leading | {cell.id: cell for cell in self._cells}).values())
        return dropped


def _entrants_of(results: CampaignResults, table: TableSettings) -> list[_Entrant]:
    """The variants that run every problem. As in a table's ranks, a problem counts once."""
    labels = results.labels
    cells = defaultdict(list)
    rows = defaultdict[str, dict[str, Cell]](dict)
    for cell in results.manifest.open_cells:
        cells[labels.variant[cell.id]].append(cell)
        rows[labels.problem[cell.id]][labels.variant[cell.id]] = cell
    listed = list(rows.values())
    judged = [listed[place] for place in rows_that_count([list(row.values()) for row in listed])]
    if partial := [name for name in cells if not all(name in row for row in judged)]:
        _LOG.warning("The race passes over %s, for lack of some problem.", first_few(partial))
    return [
        _Entrant(name, own, [_question_of(row[name], table) for row in judged])
        for name, own in cells.items()
        if name not in partial
    ]


def _question_of(cell: Cell, table: TableSettings) -> Question:
    questions = questions_of(cell, table, cell.value("stop.evaluations") or UNLIMITED)
    return max(questions, key=lambda question: thoroughness(question.cell))


def _baseline_of(results: CampaignResults, table: TableSettings) -> str | None:
    """The variant that others are measured against, and that must therefore get all its runs."""
    if table.baseline is None:
        return None
    shown = results.with_renames(results.manifest.settings.get("figure.labels") or {}).labels
    own = results.labels.variant
    names = {label: own[key] for key, label in shown.variant.items()}
    return names.get(table.baseline) or find_baseline(table.baseline, list(own.values()))


def _score(record: RunResult, question: Question, measure: str) -> _Score:
    """How a run ranks by a table's measure; lower is better."""
    cell = question.cell
    record = question.cut(record)
    if record.failed:
        return _MISS, math.inf
    if question.scale:
        return _MISS, -question.scale.area_over(record.trace)
    if not record.reached_target:
        return _MISS, cell.sign * record.best_f
    costs = dict(zip(COSTS, (record.evaluations, record.generations, record.duration), strict=True))
    return _HIT, costs.get(measure, 0)
