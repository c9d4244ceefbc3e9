"""A comparison's caption: what its numbers are, and what makes it less fair than it looks."""

import math
from collections import defaultdict
from collections.abc import Iterator

from mulambda.experiments.outputs.tables.view_text import (
    area_sentence,
    budget_caveats,
    budget_words,
    import_caveats,
    rounding_caveats,
    target_words,
)
from mulambda.experiments.problems.registry import has_known_front
from mulambda.experiments.results.comparison import COSTS, Comparison, ComparisonRow
from mulambda.experiments.results.statistics import LEVEL
from mulambda.strategies.common.words import counted, first_few, point_text

_UNLIKE = 1.25  # a ratio of two variants' costs of a miss
_MEASURE_NAMES = {"value": "median best value", "mean": "mean", "aocc": "mean AOCC"}


def measure_name(measure: str) -> str:
    return _MEASURE_NAMES.get(measure, f"expected {measure}")


def caption_of(comparison: Comparison) -> str:
    settings = comparison.settings
    sentences = list(_measure_sentences(comparison))
    by_value = (e for row in comparison.rows if not row.is_cost for e in row.entries.values())
    if any(not math.isfinite(entry.value) and not entry.broken for entry in by_value):
        runs = "some run" if settings.style == "cec" else "half of the runs or more"
        sentences.append(f"– stands where {runs} found no feasible point.")
    sentences += _front_sentences(comparison)
    sentences += caveats(comparison)
    sentences += _reference_sentences(comparison)
    if 1 < comparison.ranked_problems < len(comparison.problems):
        sentences.append(
            f"Ranks cover the {comparison.ranked_problems} problems that all variants ran."
        )
    if comparison.friedman_p is not None:
        sentences.append(f"Friedman's test of the ranks: p = {p_text(comparison.friedman_p)}.")
    return " ".join(sentences)


def caveats(comparison: Comparison) -> Iterator[str]:
    """Sentences on what makes a comparison less fair or less sure than it looks."""
    if dropped := comparison.dropped:
        first = min(dropped.values())
        last = max(dropped.values())
        yield (
            f"A race dropped {len(dropped):,} of {counted(len(comparison.variants), 'variant')}, "
            f"after {first if first == last else f'{first} to {last}'} runs. Those rank behind all "
            "that are left, and marks and tests pass over them."
        )
    if led := [row.problem for row in comparison.rows if row.is_led_by_dropped]:
        yield f"On {first_few(led)}, the few runs of a dropped variant did best."
    yield from budget_caveats(comparison)
    yield from rounding_caveats(comparison)
    yield from import_caveats(comparison)
    rows = [row for row in comparison.rows if len(row.entries) > 1]
    if few := [row.problem for row in rows if row.has_too_few_runs]:
        where = "" if len(few) == len(rows) else f" on {first_few(few)}"
        yield f"The runs are too few for any difference{where} to be significant."
    if alike := {v: None for row in rows for v, e in row.entries.items() if e.repeats_itself}:
        yield f"On some problem, all runs of {first_few(list(alike))} are the same."
    spans = (row.cut_off_at for row in rows if not comparison.settings.budget)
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
    settings = comparison.settings
    rows = comparison.rows
    measures = {row.measure for row in rows}
    counts = ["successes/runs"] if any(row.has_target for row in rows) else []
    within = budget_words(comparison)
    target = target_words(settings)
    if costs := measures & set(COSTS):
        name = costs.pop()
        notes = ["ERT", *counts] if name == "evaluations" else counts
        within = within if settings.budget else ""
        yield f"Expected {name} to reach {target}{within}{_in_brackets(notes)}."
        if any(not entry.successes for row in rows for entry in row.entries.values()):
            yield "Where no run reached it, f is the median best value."
    elif "aocc" in measures:
        yield area_sentence(comparison, _in_brackets(counts))
    elif "mean" in measures:
        unknown = [row.problem for row in rows if row.cell.optimum is None]
        shown = "best value" if len(unknown) == len(rows) else "error f − f*"
        yield f"Mean ± standard deviation of the {shown}{within}."
        if 0 < len(unknown) < len(rows):
            yield f"On {first_few(unknown)}, f* is not known, and is taken as 0."
        if maximised := [row.problem for row in rows if row.cell.sign < 0]:
            yield f"On {first_few(maximised)}, larger is better."
        if counts:
            yield f"A value beyond {target} counts as that."
    else:
        yield f"Median best value{within}{_in_brackets(counts)}."
        if settings.has_targets:
            yield f"A success is to reach {target}."


def _front_sentences(comparison: Comparison) -> Iterator[str]:
    """What the value of a run with several objectives is."""
    by_point = defaultdict(list)
    for row in (row for row in comparison.rows if row.reference_point):
        by_point[point_text(row.reference_point)].append(row.problem)
    for point, problems in by_point.items():
        where = "" if len(problems) == len(comparison.rows) else f" on {first_few(problems)}"
        yield f"A run's value{where} is its front's hypervolume up to {point}; larger is better."
    if any(has_known_front(row.cell.problem) for row in comparison.rows):
        yield (
            "A run's value on a benchmark with several objectives is its gap to the best "
            "hypervolume known, with each objective scaled from the ideal point (0) to the "
            "reference point (1). That is the nadir on bbob-biobj, and else a tenth beyond it."
        )


def _reference_sentences(comparison: Comparison) -> Iterator[str]:
    style = comparison.settings.style
    if style == "cec":
        if len(comparison.variants) > 1 and comparison.rows:
            yield (
                f"+, = and − say that a variant is better than, like or worse than "
                f"{comparison.rows[0].reference}, by a rank-sum test at 5% without correction."
            )
        return
    if comparison.baseline:
        yield f"× is the ratio to {comparison.baseline}."
    if style == "a12":
        rival = comparison.baseline or "the row's best variant"
        yield f"A is Vargha and Delaney's A12: the chance that a run beats one of {rival}."


def _in_brackets(notes: list[str]) -> str:
    return f" ({'; '.join(notes)})" if notes else ""


def _miss_caveats(comparison: Comparison, rows: list[ComparisonRow]) -> Iterator[str]:
    rows = [row for row in rows if row.is_cost]
    if comparison.settings.misses == "budget":
        yield from ["A miss costs its whole budget."] if rows else []
        return
    for row in rows:
        entries = ((v, entry) for v, entry in row.entries.items() if entry.is_sample)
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
