"""Which variant is best on each problem, and which are not significantly worse."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mulambda.experiments.config.keys import section_of
from mulambda.experiments.config.schema import TableSettings
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.results import statistics
from mulambda.experiments.results.boxes import box_fault
from mulambda.experiments.results.curves import BEST, last_checkpoint, sample_traces
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import RunArray, minimised
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.errors import unknown_name_error
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.stop import StopReason

_OF_CALLS = [f"problem.{key}" for key in ("delay", "on_error", "timeout", "retries", "keep")]
_BY_BUDGET = (StopReason.EVALUATIONS, StopReason.GENERATIONS, StopReason.SECONDS)


@dataclass
class ComparisonEntry:
    """One variant's result on one problem, with its significance."""

    cell: Cell
    value: float  # an expected cost, or a median best value in the user's sign
    median_best: float
    successes: int
    runs: int
    failed: int
    broken: bool  # an error ended every run, so it has nothing to compare
    # best, tied (not significantly worse), worse or failed; empty where the runs cannot tell
    mark: str = ""
    p_value: float = math.nan  # against the best, with Holm's correction
    ratio: float = math.nan  # to the baseline
    repeats_itself: bool = False  # its runs are all the same
    miss_cost: float = math.nan  # the mean of what its misses are charged
    box_fault: str = ""  # see `boxes`
    # Among all runs of its row; kept only where two campaigns are compared.
    run_standings: Vector = field(default_factory=lambda: np.zeros(0))


@dataclass
class ComparisonRow:
    problem: str
    measure: str  # evaluations, generations or seconds to the target; or value
    has_target: bool
    entries: dict[str, ComparisonEntry]  # by variant
    standings: dict[str, float] = field(default_factory=dict)  # lower is better; not the broken
    # The evaluations after which a limit on generations ended runs, at least and at most.
    cut_off_at: tuple[int, int] = (0, 0)
    budgets: tuple[int, int] = (0, 0)  # likewise, for a limit of any kind
    has_too_few_runs: bool = False  # for any difference to be significant


@dataclass
class Comparison:
    variants: list[str]
    rows: list[ComparisonRow]
    settings: TableSettings
    baseline: str | None = None
    budget: int | None = None  # that of the settings, as far as the traces can tell it
    ranks: dict[str, Vector] = field(default_factory=dict)  # on each problem that all have run
    friedman_p: float | None = None

    @cached_property
    def problems(self) -> list[ComparisonRow]:
        """One row for each problem. Rows that differ only in when they stop have the same runs."""
        alike = defaultdict(list)
        for row in self.rows:
            alike[_problem_of(row)].append(row)
        return [max(rows, key=_thoroughness) for rows in alike.values()]

    @cached_property
    def mean_ranks(self) -> dict[str, float]:
        return {variant: float(ranks.mean()) for variant, ranks in self.ranks.items()}

    @property
    def ranked_problems(self) -> int:
        return len(next(iter(self.ranks.values()), ()))


def _problem_of(row: ComparisonRow) -> str:
    cell = next(iter(row.entries.values())).cell
    keys = (key for key in cell.settings if section_of(key) == "problem" and key not in _OF_CALLS)
    return repr(sorted((key, repr(cell.settings[key])) for key in keys))


def _thoroughness(row: ComparisonRow) -> tuple[float, ...]:
    """Larger for more variants, then for a larger budget, and then for a harder target."""
    cell = next(iter(row.entries.values())).cell
    budgets = (cell.value(f"stop.{key}") for key in ("evaluations", "generations", "seconds"))
    hardness = -math.inf if math.isnan(cell.target) else -cell.sign * cell.target
    return len(row.entries), *(budget or math.inf for budget in budgets), hardness


def find_baseline(name: str, variants: Sequence[str]) -> str:
    """The variant with this label, or the only one whose label has these words."""
    matches = {v for v in variants if set(name.split()) <= set(v.split())}
    if name not in variants and len(matches) != 1:
        raise unknown_name_error("table.baseline", name, set(variants))
    return name if name in variants else matches.pop()


def compare(results: CampaignResults, settings: TableSettings) -> Comparison:
    labels = results.labels
    variants = list(dict.fromkeys(labels.variant[cell.id] for cell in results.cells))
    baseline = None if settings.baseline is None else find_baseline(settings.baseline, variants)
    grouped: dict[str, dict[str, Cell]] = defaultdict(dict)
    for cell in filter(results.count, results.cells):
        grouped[labels.problem[cell.id]][labels.variant[cell.id]] = cell
    budget = _traced_budget(results, settings.budget)
    within = settings.model_copy(update={"budget": budget})
    rows = [
        _compare_on_problem(results, problem, cells, within, baseline)
        for problem, cells in grouped.items()
    ]
    comparison = Comparison(variants, rows, settings, baseline, budget)
    ran = {variant for row in rows for variant in row.entries}
    ranked = [v for v in variants if v not in ran or any(v in row.standings for row in rows)]
    whole = [r for r in comparison.problems if r.standings and r.entries.keys() >= set(ranked)]
    if whole and len(ranked) > 1:
        scores = np.array(
            [[row.standings.get(variant, math.inf) for variant in ranked] for row in whole]
        )
        ranks, comparison.friedman_p = statistics.ranks_in_rows(scores)
        comparison.ranks = dict(zip(ranked, ranks.T, strict=True))
    return comparison


def _traced_budget(results: CampaignResults, budget: int | None) -> int | None:
    """A table's budget, rounded down if a longer run must be read from its trace."""
    spent = (results.arrays(cell).runs["evaluations"] for cell in results.cells)
    if budget is None or all(each.max(initial=0) <= budget for each in spent):
        return budget
    return last_checkpoint(budget)


def _compare_on_problem(
    results: CampaignResults,
    problem: str,
    cells: dict[str, Cell],
    settings: TableSettings,
    baseline: str | None,
) -> ComparisonRow:
    """Compare the variants on one problem, by the cost of reaching the target or by value."""
    any_hit = any(results.summary(cell).row["successes"] for cell in cells.values())
    measure = settings.measure if any_hit and not settings.budget else "value"
    all_runs = {variant: results.arrays(cell).runs for variant, cell in cells.items()}
    dearest = max(runs[_spent_in(measure)].max() for runs in all_runs.values())
    entries = {}
    ranked_by = []
    cut = []
    budgets = []
    for variant, cell in cells.items():
        runs = all_runs.pop(variant)
        budget = settings.budget or math.inf
        reasons = runs["stop_reason"]
        spent = runs["evaluations"]
        hits = (reasons == StopReason.TARGET) & (spent <= budget)
        best = minimised(cell, _best_within(results, cell, runs, budget))
        if len(cells) > 1:  # a run ends at its target, so how far beyond it got is mere luck
            best = np.where(hits, cell.sign * cell.target, best)
        is_charged_fully = runs["failed"] | (~hits & (settings.misses == "budget"))
        costs = _costs(cell, runs, measure, is_charged_fully, dearest)
        median_best = cell.sign * float(statistics.median(best))
        value = median_best if measure == "value" else float(statistics.expected_cost(costs, hits))
        if broken := bool((reasons == StopReason.ERROR).all()):
            value = math.nan
        counts = int(hits.sum()), len(runs), int(runs["failed"].sum())
        entries[variant] = ComparisonEntry(cell, value, median_best, *counts, broken)
        entries[variant].repeats_itself = results.summary(cell).repeats_itself
        typical = results.summary(cell).row["median_evaluations"]
        entries[variant].box_fault = box_fault(cell, typical)
        if not hits.all():
            entries[variant].miss_cost = float(costs[~hits].mean())
        ranked_by.append((costs, hits & (measure != "value"), best))
        if len(short := spent[reasons == StopReason.GENERATIONS]):
            cut += [int(short.min()), int(short.max())]
        if len(short := spent[np.isin(reasons, _BY_BUDGET)]):
            budgets += [int(short.min()), int(short.max())]
    has_target = any(not math.isnan(cell.target) for cell in cells.values())
    row = ComparisonRow(problem, measure, has_target, entries)
    row.cut_off_at = min(cut, default=0), max(cut, default=0)
    row.budgets = min(budgets, default=0), max(budgets, default=0)
    _mark_best_and_tied(row, _run_standings(entries, ranked_by) if len(cells) > 1 else {})
    for entry in entries.values():
        if entry.failed == entry.runs or (entry.failed and entry.mark == "worse"):
            entry.mark = "failed"
    if baseline in entries and 0 < (base := entries[baseline].value) < math.inf:
        for entry in entries.values():
            entry.ratio = entry.value / base if entry.value >= 0 else math.nan
    return row


def _run_standings(
    entries: dict[str, ComparisonEntry], ranked_by: list[tuple[Any, ...]]
) -> dict[str, Vector]:
    """The places of each variant's runs among all of the row."""
    order = statistics.standings(*map(np.concatenate, zip(*ranked_by, strict=True)))
    ends = np.cumsum([entry.runs for entry in entries.values()])[:-1]
    found = dict(zip(entries, np.split(order, ends), strict=True))
    for variant, entry in entries.items():
        if entry.cell.campaign:
            entry.run_standings = found[variant]
    return found


def _mark_best_and_tied(row: ComparisonRow, of_runs: dict[str, Vector]) -> None:
    entries = {variant: entry for variant, entry in row.entries.items() if not entry.broken}
    if not entries:
        return
    values = np.array([entry.value for entry in entries.values()])
    bests = np.array([entry.cell.sign * entry.median_best for entry in entries.values()])
    order = statistics.standings(values, np.isfinite(values) & (row.measure != "value"), bests)
    row.standings = dict(zip(entries, order.tolist(), strict=True))
    if len(entries) < 2 or (bests.min() == math.inf and row.measure == "value"):
        return
    winner = min(entries, key=row.standings.__getitem__)
    others = [variant for variant in entries if variant != winner]
    tests = [statistics.rank_sum(of_runs[winner], of_runs[variant]) for variant in others]
    # The best was picked by these very runs, so the row as a whole must differ too.
    of_row = statistics.any_differ([of_runs[v] for v in entries]) if len(others) > 1 else 0.0
    row.has_too_few_runs = all(
        statistics.are_too_few(entries[winner].runs, entries[v].runs, len(others)) for v in others
    )
    entries[winner].mark = "best"
    corrected = statistics.holm([p for p, _ in tests])
    for variant, (_, is_behind), p in zip(others, tests, corrected, strict=True):
        entry = entries[variant]
        entry.p_value = max(p, of_row)
        if not row.standings[variant]:
            entry.mark = "best"
        elif is_behind and entry.p_value < statistics.LEVEL:
            entry.mark = "worse"
        elif math.isfinite(entry.value) and not row.has_too_few_runs:
            entry.mark = "tied"


def _best_within(results: CampaignResults, cell: Cell, runs: RunArray, budget: float) -> Vector:
    """Each run's best value after this many evaluations."""

    def best_of(record: RunResult) -> float:
        if record.evaluations <= budget:
            return record.best_f
        return float(sample_traces([record.trace], np.array([budget]))[0, 0, BEST])

    if runs["evaluations"].max() <= budget:
        return runs["best_f"]
    return np.fromiter(map(best_of, results.of(cell)), float)


def _costs(cell: Cell, runs: RunArray, measure: str, in_full: Any, dearest: float) -> Vector:
    """Each run's cost. In full, that is its budget, or else as much as the row's dearest run."""
    budget = cell.value(f"stop.{_spent_in(measure)}") or dearest
    costs: Vector = np.maximum(runs[_spent_in(measure)], in_full * float(budget))
    return costs


def _spent_in(measure: str) -> str:
    return "evaluations" if measure == "value" else measure
