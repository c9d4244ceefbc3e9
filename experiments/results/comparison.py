"""Which variant is best on each problem, and which are not significantly worse."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.results import statistics
from mulambda.experiments.results.boxes import box_fault
from mulambda.experiments.results.joining import at_logged_precision, unlike_conditions
from mulambda.experiments.results.questions import Question
from mulambda.experiments.results.summary import RunArray, minimised
from mulambda.experiments.results.view import ViewResults
from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.stop import StopReason

COSTS = ("evaluations", "generations", "seconds")
_BY_BUDGET = (StopReason.EVALUATIONS, StopReason.GENERATIONS, StopReason.SECONDS)


@dataclass
class ComparisonEntry:
    """One variant's result on one problem, with its significance."""

    cell: Cell
    value: float  # in its row's measure
    median_best: float
    successes: int
    runs: int
    failed: int
    broken: bool  # an error ended every run, so it has nothing to compare
    # best, tied (not significantly worse), worse, dropped or failed; empty if the runs cannot tell
    mark: str = ""
    p_value: float = math.nan  # against the best, with Holm's correction
    ratio: float = math.nan  # to the baseline
    deviation: float = math.nan  # of the runs' errors, in CEC's table
    # Against its row's `reference`: the chance that one of its runs beats one of that variant's,
    a12: float = math.nan
    verdict: str = ""  # and +, = or − by a rank-sum test of just these two
    repeats_itself: bool = False  # its runs are all the same
    miss_cost: float = math.nan  # the mean of what its misses are charged
    box_fault: str = ""  # see `boxes`
    # Among all runs of its row; kept only where two campaigns are compared.
    run_standings: Vector = field(default_factory=lambda: np.zeros(0))

    @property
    def is_sample(self) -> bool:
        """Whether its runs may enter a test. A race has cut some short for being bad."""
        return not (self.broken or self.cell.dropped_after)


@dataclass
class ComparisonRow:
    problem: str
    # One of `COSTS` to the target, the median best `value`, the `mean` error, or the mean `aocc`.
    measure: str
    has_target: bool
    entries: dict[str, ComparisonEntry]  # by variant
    standings: dict[str, float] = field(default_factory=dict)  # lower is better; not the broken
    # The evaluations after which a limit on generations ended runs, at least and at most.
    cut_off_at: tuple[int, int] = (0, 0)
    budgets: tuple[int, int] = (0, 0)  # likewise, for a limit of any kind
    has_too_few_runs: bool = False  # for any difference to be significant
    is_led_by_dropped: bool = False  # which nonetheless ranks behind those that a race has left
    ends_before_time: bool = False  # some run's own budget was over before the view's seconds
    reference: str = ""  # the baseline; else the best variant, or in CEC's table the first
    question: Question | None = None  # that of its first cell, where the view cuts runs
    rounding: Counter[str] = field(default_factory=Counter)  # the runs with each kind
    unlike: list[str] = field(default_factory=list)  # see `unlike_conditions`
    reference_point: dict[str, float] = field(default_factory=dict)  # of a user's fronts

    @property
    def is_cost(self) -> bool:
        return self.measure in COSTS

    @property
    def cell(self) -> Cell:
        """One of its cells. They all have the same problem and stop rules."""
        return next(iter(self.entries.values())).cell


@dataclass
class Comparison:
    variants: list[str]
    rows: list[ComparisonRow]
    settings: TableSettings
    baseline: str | None = None
    ranks: dict[str, Vector] = field(default_factory=dict)  # on each problem that all have run
    friedman_p: float | None = None

    @cached_property
    def problems(self) -> list[ComparisonRow]:
        """One row for each problem. Rows that differ only in when they stop have the same runs."""
        cells = [[entry.cell for entry in row.entries.values()] for row in self.rows]
        return [self.rows[place] for place in rows_that_count(cells)]

    @cached_property
    def dropped(self) -> dict[str, int]:
        """The variants that a race has dropped, each with the runs that it had by then."""
        entries = (pair for row in self.rows for pair in row.entries.items())
        return {v: after for v, entry in entries if (after := entry.cell.dropped_after)}

    @cached_property
    def mean_ranks(self) -> dict[str, float]:
        return {variant: float(ranks.mean()) for variant, ranks in self.ranks.items()}

    @property
    def ranks_of_those_left(self) -> dict[str, float]:
        return {v: rank for v, rank in self.mean_ranks.items() if v not in self.dropped}

    @property
    def ranked_problems(self) -> int:
        return len(next(iter(self.ranks.values()), ()))


def rows_that_count(rows: Sequence[Sequence[Cell]]) -> list[int]:
    """The place of one row for each problem: the fullest, and then the most thorough."""
    alike = defaultdict(list)
    for place, cells in enumerate(rows):
        alike[cells[0].problem_identity].append(place)
    return [
        max(places, key=lambda place: (len(rows[place]), thoroughness(rows[place][0])))
        for places in alike.values()
    ]


def thoroughness(cell: Cell) -> tuple[float, ...]:
    """Larger for a larger budget, and then for a harder target."""
    budgets = (cell.value(f"stop.{key}") for key in ("evaluations", "generations", "seconds"))
    hardness = -math.inf if math.isnan(cell.target) else -cell.sign * cell.target
    return *(budget or math.inf for budget in budgets), hardness


def find_baseline(name: str, variants: Sequence[str]) -> str:
    """The variant with this label, or the only one whose label has these words."""
    matches = {v for v in variants if set(name.split()) <= set(v.split())}
    if name not in variants and len(matches) != 1:
        raise unknown_name_error("table.baseline", name, set(variants))
    return name if name in variants else matches.pop()


def compare(results: ViewResults) -> Comparison:
    settings = results.settings
    labels = results.labels
    variants = list(dict.fromkeys(labels.variant[cell.id] for cell in results.cells))
    baseline = None if settings.baseline is None else find_baseline(settings.baseline, variants)
    if any(c.dropped_after for c in results.cells if labels.variant[c.id] == baseline):
        raise InputError(
            f"A race has dropped {baseline}, whose few runs make no baseline. To give it all "
            f"of them: mulambda resume DIR 'table.baseline={baseline}'"
        )
    grouped: dict[str, dict[str, Cell]] = defaultdict(dict)
    for cell in filter(results.count, results.cells):
        grouped[labels.problem[cell.id]][labels.variant[cell.id]] = cell
    rows = [
        _compare_on_problem(results, problem, cells, baseline) for problem, cells in grouped.items()
    ]
    return with_ranks(Comparison(variants, rows, settings, baseline))


def with_ranks(comparison: Comparison) -> Comparison:
    """The comparison, with the variants' ranks and Friedman's test of those not dropped."""
    rows = comparison.rows
    variants = comparison.variants
    ran = {variant for row in rows for variant in row.entries}
    ranked = [v for v in variants if v not in ran or any(v in row.standings for row in rows)]
    whole = [r for r in comparison.problems if r.standings and r.entries.keys() >= set(ranked)]
    if whole and len(ranked) > 1:
        scores = np.array(
            [[row.standings.get(variant, math.inf) for variant in ranked] for row in whole]
        )
        ranks, comparison.friedman_p = statistics.ranks_in_rows(scores)
        if comparison.dropped:
            is_left = [variant not in comparison.dropped for variant in ranked]
            comparison.friedman_p = statistics.ranks_in_rows(scores[:, is_left])[1]
        comparison.ranks = dict(zip(ranked, ranks.T, strict=True))
    return comparison


def _compare_on_problem(
    results: ViewResults, problem: str, cells: dict[str, Cell], baseline: str | None
) -> ComparisonRow:
    """Compare the variants on one problem, by the cost of reaching the target or by value."""
    settings = results.settings
    measure = settings.shown_measure
    if measure in COSTS and not any(results.summary(c).row["successes"] for c in cells.values()):
        measure = "value"
    has_target = any(not math.isnan(cell.target) for cell in cells.values())
    row = ComparisonRow(problem, measure, has_target, {})
    own = [(cell, results.arrays(cell).runs) for cell in cells.values()]
    row.unlike += unlike_conditions(own)
    all_runs = dict(zip(cells, at_logged_precision(own), strict=True))
    del own  # so that each variant's runs are freed once they are ranked
    dearest = max(runs[_spent_in(measure)].max() for runs in all_runs.values())
    ranked_by = []
    cut = []
    budgets = []
    for variant, cell in cells.items():
        runs = all_runs.pop(variant)
        summary = results.summary(cell)
        reasons = runs["stop_reason"]
        spent = runs["evaluations"]
        hits = reasons == StopReason.TARGET
        best = minimised(cell, runs["best_f"])
        if len(cells) > 1 or measure == "mean":  # how far beyond its target a run got is mere luck
            best = np.where(hits, cell.sign * cell.target, best)
        is_charged_fully = runs["failed"] | (~hits & (settings.misses == "budget"))
        costs = _costs(cell, runs, measure, is_charged_fully, dearest)
        median_best = cell.sign * float(statistics.median(best))
        counts = int(hits.sum()), len(runs), int(runs["failed"].sum())
        broken = bool((reasons == StopReason.ERROR).all())
        row.entries[variant] = entry = ComparisonEntry(
            cell, median_best, median_best, *counts, broken
        )
        if row.is_cost:
            entry.value = float(statistics.expected_cost(costs, hits))
        elif measure == "aocc":
            entry.value = summary.row["aocc"]
            best = -runs["aocc"]
        elif measure == "mean":
            entry.value, entry.deviation = _mean_and_deviation(cell, best)
        if broken:
            entry.value = math.nan
        entry.repeats_itself = summary.repeats_itself
        entry.box_fault = box_fault(cell, summary.row["median_evaluations"])
        if not hits.all():
            entry.miss_cost = float(costs[~hits].mean())
        ranked_by.append((costs, hits & row.is_cost, best))
        row.rounding.update(summary.rounding)
        if (question := results.questions.get(cell.id)) and question.cut.seconds < math.inf:
            is_early = np.isin(reasons, _BY_BUDGET) & (runs["seconds"] < question.cut.seconds)
            row.ends_before_time |= bool(is_early.any())
        if len(short := spent[reasons == StopReason.GENERATIONS]):
            cut += [int(short.min()), int(short.max())]
        if len(short := spent[np.isin(reasons, _BY_BUDGET)]):
            budgets += [int(short.min()), int(short.max())]
    entries = row.entries
    if row.cell.objectives:
        row.reference_point = results.reference_point(row.cell)
    row.question = results.questions.get(row.cell.id)
    row.cut_off_at = min(cut, default=0), max(cut, default=0)
    row.budgets = min(budgets, default=0), max(budgets, default=0)
    of_runs = _run_standings(entries, ranked_by) if len(cells) > 1 else {}
    _mark_best_and_tied(row, of_runs)
    for entry in entries.values():
        if entry.failed == entry.runs or (entry.failed and entry.mark == "worse"):
            entry.mark = "failed"
    if baseline in entries and 0 < (base := entries[baseline].value) < math.inf:
        for entry in (entry for entry in entries.values() if entry.is_sample):
            entry.ratio = entry.value / base if entry.value >= 0 else math.nan
    first_left = next((c for c in results.cells if not c.dropped_after), results.cells[0])
    first = results.labels.variant[first_left.id]
    leader = min(row.standings, key=row.standings.__getitem__, default="")
    row.reference = baseline or (first if measure == "mean" else leader)
    _set_against_reference(row, of_runs)
    return row


def _mean_and_deviation(cell: Cell, best: Vector) -> tuple[float, float]:
    """Those of the runs' errors or, where the optimum is not known, of their best values."""
    if not np.isfinite(best).all():
        return cell.sign * math.inf, math.nan
    errors = cell.sign * best - (cell.optimum or 0.0)
    if len(errors) < 2:
        return float(errors[0]), math.nan
    return float(errors.mean()), float((errors - errors[0]).std(ddof=1))  # exactly 0 if all agree


def _set_against_reference(row: ComparisonRow, of_runs: dict[str, Vector]) -> None:
    if row.reference not in of_runs or not row.entries[row.reference].is_sample:
        return
    for variant, entry in row.entries.items():
        if variant != row.reference and entry.is_sample:
            entry.a12 = statistics.a12(of_runs[variant], of_runs[row.reference])
            if row.measure == "mean":
                p, is_behind = statistics.rank_sum(of_runs[row.reference], of_runs[variant])
                entry.verdict = "=" if p >= statistics.LEVEL else "−" if is_behind else "+"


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
    if row.measure in ("aocc", "mean"):
        bests = -values if row.measure == "aocc" else row.cell.sign * values
    order = statistics.standings(values, np.isfinite(values) & row.is_cost, bests)
    is_dropped = np.array([not entry.is_sample for entry in entries.values()])
    if not is_dropped.all():
        row.is_led_by_dropped = bool(order[~is_dropped].min() > 0)
    order = np.unique(order + len(order) * is_dropped, return_inverse=True)[1].astype(float)
    row.standings = dict(zip(entries, order.tolist(), strict=True))
    for entry in (entry for entry in entries.values() if not entry.is_sample):
        entry.mark = "dropped"
    if len(entries) > 1 and (bests.min() < math.inf or row.is_cost):
        _test_against_the_best(row, of_runs)


def _test_against_the_best(row: ComparisonRow, of_runs: dict[str, Vector]) -> None:
    if not (entries := {v: entry for v, entry in row.entries.items() if entry.is_sample}):
        return
    winner = min(entries, key=row.standings.__getitem__)
    others = [variant for variant in entries if variant != winner]
    tests = [statistics.rank_sum(of_runs[winner], of_runs[variant]) for variant in others]
    # The best was picked by these very runs, so the row as a whole must differ too.
    of_row = statistics.any_differ([of_runs[v] for v in entries]) if len(others) > 1 else 0.0
    row.has_too_few_runs = bool(others) and all(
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


def _costs(cell: Cell, runs: RunArray, measure: str, in_full: Any, dearest: float) -> Vector:
    """Each run's cost. In full, that is its budget, or else as much as the row's dearest run."""
    budget = cell.value(f"stop.{_spent_in(measure)}") or dearest
    costs: Vector = np.maximum(runs[_spent_in(measure)], in_full * float(budget))
    return costs


def _spent_in(measure: str) -> str:
    return measure if measure in COSTS else "evaluations"
