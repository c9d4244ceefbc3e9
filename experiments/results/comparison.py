"""Which variant is best on each problem, and which are not significantly worse."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mulambda.experiments.config.schema import TableSettings
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.results import statistics
from mulambda.experiments.results.curves import BEST, sample_traces
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import RunArray, charged_evaluations, minimised
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.errors import unknown_name_error
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.stop import StopReason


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
    mark: str = ""  # best, tied (not significantly worse), worse or failed; empty with no rival
    p_value: float = math.nan  # against the best, with Holm's correction
    ratio: float = math.nan  # to the baseline
    repeats_itself: bool = False  # its runs are all the same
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


@dataclass
class Comparison:
    variants: list[str]
    rows: list[ComparisonRow]
    settings: TableSettings
    baseline: str | None = None
    mean_ranks: dict[str, float] = field(default_factory=dict)
    ranked_rows: int = 0  # those in which every ranked variant has runs
    friedman_p: float | None = None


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
    rows = [
        _compare_on_problem(results, problem, cells, settings, baseline)
        for problem, cells in grouped.items()
    ]
    comparison = Comparison(variants, rows, settings, baseline)
    ran = {variant for row in rows for variant in row.entries}
    ranked = [v for v in variants if v not in ran or any(v in row.standings for row in rows)]
    whole = [row for row in rows if row.standings and row.entries.keys() >= set(ranked)]
    if whole and len(ranked) > 1:
        scores = np.array(
            [[row.standings.get(variant, math.inf) for variant in ranked] for row in whole]
        )
        ranks, comparison.friedman_p = statistics.mean_ranks(scores)
        comparison.mean_ranks = dict(zip(ranked, ranks.tolist(), strict=True))
        comparison.ranked_rows = len(whole)
    return comparison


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
    dearest = max(_costs(cells[v], runs, measure, 0).max() for v, runs in all_runs.items())
    entries, ranked_by, cut = {}, [], []
    for variant, cell in cells.items():
        runs, budget = all_runs.pop(variant), settings.budget or math.inf
        reasons, spent = runs["stop_reason"], runs["evaluations"]
        hits = (reasons == StopReason.TARGET) & (spent <= budget)
        best = minimised(cell, _best_within(results, cell, runs, budget))
        if len(cells) > 1:  # a run ends at its target, so how far beyond it got is mere luck
            best = np.where(hits, cell.sign * cell.target, best)
        costs = _costs(cell, runs, measure, dearest)
        median_best = cell.sign * float(statistics.median(best))
        value = median_best if measure == "value" else float(statistics.expected_cost(costs, hits))
        if broken := bool((reasons == StopReason.ERROR).all()):
            value = math.nan
        counts = int(hits.sum()), len(runs), int(runs["failed"].sum())
        entries[variant] = ComparisonEntry(cell, value, median_best, *counts, broken)
        entries[variant].repeats_itself = results.summary(cell).repeats_itself
        ranked_by.append((costs, hits & (measure != "value"), best))
        if len(spent := spent[reasons == StopReason.GENERATIONS]):
            cut += [int(spent.min()), int(spent.max())]
    has_target = any(not math.isnan(cell.target) for cell in cells.values())
    row = ComparisonRow(problem, measure, has_target, entries)
    row.cut_off_at = min(cut, default=0), max(cut, default=0)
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
    entries[winner].mark = "best"
    for variant, (_, behind), p in zip(
        others, tests, statistics.holm([p for p, _ in tests]), strict=True
    ):
        worse = behind and p < statistics.LEVEL
        entries[variant].p_value = p
        entries[variant].mark = (
            "best" if not row.standings[variant] else "worse" if worse else "tied"
        )


def _best_within(results: CampaignResults, cell: Cell, runs: RunArray, budget: float) -> Vector:
    """Each run's best value after this many evaluations."""

    def best_of(record: RunResult) -> float:
        if record.evaluations <= budget:
            return record.best_f
        return float(sample_traces([record.trace], np.array([budget]))[0, 0, BEST])

    if runs["evaluations"].max() <= budget:
        return runs["best_f"]
    return np.fromiter(map(best_of, results.of(cell)), float)


def _costs(cell: Cell, runs: RunArray, measure: str, dearest: float) -> Vector:
    """A failed run costs its budget, or where that says nothing, as much as the dearest run."""
    if measure == "evaluations" and cell.value("stop.evaluations"):
        return charged_evaluations(cell, runs)
    spent = runs["evaluations" if measure == "value" else measure]
    costs: Vector = np.maximum(spent, runs["failed"] * float(dearest))
    return costs
