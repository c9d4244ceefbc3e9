"""The settings that a tuning has tried, with their scores."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from mulambda.experiments.config.keys import Flat, format_value
from mulambda.experiments.outputs.csv_writer import CsvTable
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.cell_spec import CellSpec
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.runs.result import RunResult

_MISS = 10  # budgets


@dataclass
class TriedSetting:
    """One choice of the tuned settings. It has no cells if they cannot work together."""

    name: str
    settings: Flat
    cells: list[Cell] = field(default_factory=list)
    cell_specs: dict[str, CellSpec] = field(default_factory=dict)
    tries: int = 0  # the times that the search has proposed it
    runs: int = 0  # over all problems
    successes: int = 0
    score: float = math.inf  # lower is better
    dropped_after: int | None = None

    @property
    def status(self) -> str:
        if not self.cells:
            return "impossible"
        return "failed" if self.score == math.inf else "dropped" if self.dropped_after else "done"

    def take_results(self, results: CampaignResults) -> None:
        score = _score_on_one_problem if len(self.cells) == 1 else _score_on_several_problems
        runs = [(cell, record) for cell in self.cells for record in results.of(cell)]
        scores = [math.inf if record.failed else score(cell, record) for cell, record in runs]
        self.score = float(np.mean(scores))
        self.runs = len(runs)
        self.successes = sum(record.reached_target for _, record in runs)
        self.dropped_after = self.cells[0].dropped_after


def leading(candidates: list[TriedSetting], count: int) -> list[TriedSetting]:
    """The best of those that have a score. One that a race has kept is ahead of all others."""
    scored = (each for each in candidates if each.score < math.inf)
    return sorted(scored, key=lambda each: (bool(each.dropped_after), each.score))[:count]


def candidate_table(candidates: list[TriedSetting], keys: list[str]) -> CsvTable:
    """tried.csv. A setting is empty where it has no effect, or varies with the problem."""
    rows = []
    for each in candidates:
        values = defaultdict[str, dict[str, object]](dict)
        for settings in [cell.settings for cell in each.cells] or [each.settings]:
            for key in settings.keys() & keys:
                values[key][repr(settings[key])] = settings[key]
        single = (next(iter(values[k].values())) if len(values[k]) == 1 else None for k in keys)
        texts = [format_value(v) if isinstance(v, list | dict) else v for v in single]
        figures = [each.tries, each.runs, each.successes, each.score, each.dropped_after]
        rows.append([each.name, *texts, each.status, *figures])
    figure_names = ["tries", "runs", "successes", "score", "dropped_after"]
    return ["variant", *keys, "status", *figure_names], rows


def _score_on_one_problem(cell: Cell, record: RunResult) -> float:
    """A run's score when tuning on one problem, such that any hit beats any miss."""
    if record.reached_target:
        return float(cell.sign * cell.target + record.evaluations - cell.value("stop.evaluations"))
    return cell.sign * record.best_f


def _score_on_several_problems(cell: Cell, record: RunResult) -> float:
    """A run's score when tuning on several problems: a logarithm, so that none dominates.

    The best value breaks ties among misses.
    """
    if record.reached_target:
        return math.log(record.evaluations)
    gap = math.asinh(cell.sign * record.best_f)
    if not math.isnan(cell.target):
        gap = math.log(max(cell.sign * (record.best_f - cell.target), 1e-300))
    return math.log(_MISS * cell.value("stop.evaluations")) + 1e-6 * min(gap, 1e3)
