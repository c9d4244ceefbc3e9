"""A comparison's caption: what its numbers are, and what makes it less fair than it looks."""

import math
from collections.abc import Iterator

from mulambda.experiments.results.comparison import Comparison, ComparisonRow
from mulambda.experiments.results.statistics import LEVEL
from mulambda.strategies.common.words import first_few

_UNLIKE = 1.25  # a ratio of two variants' costs of a miss


def caption_of(comparison: Comparison) -> str:
    sentences = list(_measure_sentences(comparison))
    by_value = (
        e for row in comparison.rows if row.measure == "value" for e in row.entries.values()
    )
    if any(not math.isfinite(entry.value) and not entry.broken for entry in by_value):
        sentences.append("– stands where half of the runs or more found no feasible point.")
    sentences += caveats(comparison)
    if comparison.baseline:
        sentences.append(f"× is the ratio to {comparison.baseline}.")
    if 1 < comparison.ranked_problems < len(comparison.problems):
        sentences.append(
            f"Ranks cover the {comparison.ranked_problems} problems that all variants ran."
        )
    if comparison.friedman_p is not None:
        sentences.append(f"Friedman's test of the ranks: p = {p_text(comparison.friedman_p)}.")
    return " ".join(sentences)


def caveats(comparison: Comparison) -> Iterator[str]:
    """Sentences on what makes a comparison less fair or less sure than it looks."""
    yield from _budget_caveats(comparison)
    rows = [row for row in comparison.rows if len(row.entries) > 1]
    if few := [row.problem for row in rows if row.has_too_few_runs]:
        where = "" if len(few) == len(rows) else f" on {first_few(few)}"
        yield f"The runs are too few for any difference{where} to be significant."
    if alike := {v: None for row in rows for v, e in row.entries.items() if e.repeats_itself}:
        yield f"On some problem, all runs of {first_few(list(alike))} are the same."
    spans = (row.cut_off_at for row in rows if not comparison.budget)
    if unequal := [(least, most) for least, most in spans if most > 2 * least]:
        least, most = unequal[0]
        yield f"The limit on generations gave unequal budgets: {least:,} to {most:,} evaluations."
    yield from _miss_caveats(comparison, rows)
    yield from _box_caveats(rows)
    if comparison.ranks and len(comparison.problems) < len(comparison.rows):
        yield "Ranks count each problem once, with its largest budget and hardest target."


def p_text(p: float) -> str:
    """A p-value in two digits, or in as many as show on which side of the level it lies."""
    texts = (f"{p:.{digits}g}" for digits in range(2, 18))
    return next(text for text in texts if float(text) != LEVEL or p == LEVEL)


def _measure_sentences(comparison: Comparison) -> Iterator[str]:
    measures = {row.measure for row in comparison.rows}
    counts = ["successes/runs"] if any(row.has_target for row in comparison.rows) else []
    if costs := measures - {"value"}:
        name = costs.pop()
        notes = ["ERT", *counts] if name == "evaluations" else counts
        yield f"Expected {name} to reach the target{_in_brackets(notes)}."
        if "value" in measures:
            yield "Where no run reached it, f is the median best value."
    else:
        budget = _budget_reached(comparison)
        within = f" within {budget:,} evaluations" if budget else ""
        yield f"Median best value{within}{_in_brackets(counts)}."


def _in_brackets(notes: list[str]) -> str:
    return f" ({'; '.join(notes)})" if notes else ""


def _budget_reached(comparison: Comparison) -> int | None:
    """The table's budget, unless all runs were cut off before it. Without one, that of all runs."""
    ends = {end for row in comparison.rows for end in row.budgets if end}
    if comparison.budget:
        return min(comparison.budget, max(ends, default=comparison.budget))
    cells = (entry.cell for row in comparison.rows for entry in row.entries.values())
    budgets = {cell.value("stop.evaluations") for cell in cells}
    return ends.pop() if len(ends) == 1 and budgets <= {*ends, None} else None


def _budget_caveats(comparison: Comparison) -> Iterator[str]:
    asked = comparison.settings.budget
    if not asked or not (used := _budget_reached(comparison)):
        return
    if used != comparison.budget:
        yield f"The runs were cut off after {used:,} evaluations, short of the {asked:,} asked for."
    elif used != asked:
        yield f"The budget of {asked:,} is rounded down to {used:,}, which the traces hold."
    if short := [row for row in comparison.rows if 0 < row.budgets[0] < used]:
        least = min(row.budgets[0] for row in short)
        where = first_few([row.problem for row in short])
        yield f"On {where}, some runs had a smaller budget, down to {least:,} evaluations."


def _miss_caveats(comparison: Comparison, rows: list[ComparisonRow]) -> Iterator[str]:
    rows = [row for row in rows if row.measure != "value"]
    if comparison.settings.misses == "budget":
        yield from ["A miss costs its whole budget."] if rows else []
        return
    for row in rows:
        entries = row.entries.items()
        costs = {v: e.miss_cost for v, e in entries if 0 < e.successes < e.runs}
        if costs and max(costs.values()) > _UNLIKE * min(costs.values()):
            early = min(costs, key=costs.__getitem__)
            late = max(costs, key=costs.__getitem__)
            yield (
                f"Misses are charged unlike: on {row.problem}, {early} gave up after "
                f"{_amount(costs[early])} {row.measure} on average, and {late} after "
                f"{_amount(costs[late])}. With table.misses=budget, each costs its whole budget."
            )
            return


def _box_caveats(rows: list[ComparisonRow]) -> Iterator[str]:
    faulty = [(e.box_fault, v, row.problem) for row in rows for v, e in row.entries.items()]
    for fault in dict.fromkeys(fault for fault, _, _ in faulty if fault):
        variants = list(dict.fromkeys(v for kind, v, _ in faulty if kind == fault))
        problems = list(dict.fromkeys(p for kind, _, p in faulty if kind == fault))
        verb = "searches" if len(variants) == 1 else "search"
        yield f"On {first_few(problems)}, {first_few(variants)} {verb} only a box {fault}."


def _amount(cost: float) -> str:
    return f"{cost:,.0f}" if cost >= 100 else f"{cost:.3g}"
