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
from mulambda.experiments.results.curves import sample_trace
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import charged_evaluations, duration, minimised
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
    run_standings: Vector = field(default_factory=lambda: np.zeros(0))  # among all of its row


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
    grouped: dict[str, dict[str, tuple[Cell, list[RunResult]]]] = defaultdict(dict)
    for cell in results.cells:
        if records := results.of(cell):
            grouped[labels.problem[cell.id]][labels.variant[cell.id]] = (cell, records)
    rows = [
        _compare_on_problem(problem, cells, settings, baseline)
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
    problem: str,
    cells: dict[str, tuple[Cell, list[RunResult]]],
    settings: TableSettings,
    baseline: str | None,
) -> ComparisonRow:
    """Compare the variants on one problem, by the cost of reaching the target or by value."""
    any_hit = any(record.reached_target for _, records in cells.values() for record in records)
    measure = settings.measure if any_hit and not settings.budget else "value"
    entries, runs = {}, []
    dearest = max(
        _run_cost(cell, r, measure, 0) for cell, records in cells.values() for r in records
    )
    for variant, (cell, records) in cells.items():
        budget = settings.budget or math.inf
        hits = np.array([r.reached_target and r.evaluations <= budget for r in records])
        best = minimised(cell, [_best_within(record, budget) for record in records])
        if len(cells) > 1:  # a run ends at its target, so how far beyond it got is mere luck
            best = np.where(hits, cell.sign * cell.target, best)
        costs = np.array([_run_cost(cell, record, measure, dearest) for record in records], float)
        median_best = cell.sign * float(statistics.median(best))
        value = median_best if measure == "value" else float(statistics.expected_cost(costs, hits))
        failed = sum(record.failed for record in records)
        if broken := all(record.stop_reason == StopReason.ERROR for record in records):
            value = math.nan
        entries[variant] = ComparisonEntry(
            cell, value, median_best, int(hits.sum()), len(records), failed, broken
        )
        entries[variant].repeats_itself = len(records) > 1 and not failed and _are_alike(records)
        runs.append((costs, hits & (measure != "value"), best))
    has_target = any(not math.isnan(cell.target) for cell, _ in cells.values())
    row = ComparisonRow(problem, measure, has_target, entries)
    cut = [
        r.evaluations
        for _, rs in cells.values()
        for r in rs
        if r.stop_reason == StopReason.GENERATIONS
    ]
    row.cut_off_at = min(cut, default=0), max(cut, default=0)
    order = statistics.standings(*map(np.concatenate, zip(*runs, strict=True)))
    ends = np.cumsum([entry.runs for entry in entries.values()])[:-1]
    for entry, standings in zip(entries.values(), np.split(order, ends), strict=True):
        entry.run_standings = standings
    _mark_best_and_tied(row)
    for entry in entries.values():
        if entry.failed == entry.runs or (entry.failed and entry.mark == "worse"):
            entry.mark = "failed"
    if baseline in entries and 0 < (base := entries[baseline].value) < math.inf:
        for entry in entries.values():
            entry.ratio = entry.value / base if entry.value >= 0 else math.nan
    return row


def _mark_best_and_tied(row: ComparisonRow) -> None:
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
    leading = entries[winner].run_standings
    tests = [statistics.rank_sum(leading, entries[variant].run_standings) for variant in others]
    entries[winner].mark = "best"
    for variant, (_, behind), p in zip(
        others, tests, statistics.holm([p for p, _ in tests]), strict=True
    ):
        worse = behind and p < statistics.LEVEL
        entries[variant].p_value = p
        entries[variant].mark = (
            "best" if not row.standings[variant] else "worse" if worse else "tied"
        )


def _are_alike(records: list[RunResult]) -> bool:
    def end_of(record: RunResult) -> tuple[Any, ...]:
        return record.evaluations, record.best_f, record.best_x

    return records[0].best_x is not None and all(end_of(r) == end_of(records[0]) for r in records)


def _best_within(record: RunResult, budget: float) -> float:
    if record.evaluations <= budget:
        return record.best_f
    return float(sample_trace(record, np.array([budget]))[0])


def _run_cost(cell: Cell, record: RunResult, measure: str, dearest: float) -> float:
    """A failed run costs its budget, or where that says nothing, as much as the dearest run."""
    if measure == "evaluations" and cell.value("stop.evaluations"):
        return charged_evaluations(cell, record)
    spent = {"seconds": duration(record), "generations": record.generations}
    return max(spent.get(measure, record.evaluations), record.failed * dearest)
