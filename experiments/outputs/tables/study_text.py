"""A study of one problem in words and rows, for the terminal and the report alike."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.tables.fit_text import fit_remarks
from mulambda.experiments.outputs.tables.front_text import front_finding, front_remarks
from mulambda.experiments.outputs.tables.layout import Table, TableField, value_texts
from mulambda.experiments.results.study import ProblemStudy
from mulambda.experiments.results.trade_off import TradeOff
from mulambda.platform.objectives.named_outputs import as_float
from mulambda.platform.runs.status import violation_text
from mulambda.strategies.common.values import abridged
from mulambda.strategies.common.words import counted, first_few
from mulambda.strategies.search.result_warnings import WARNINGS

MOST_ROWS = 50
_MOST_NUMBERS = 6  # of an array


class OutputRow(NamedTuple):
    name: str
    value: str
    limit: str = ""
    margin: str = ""
    is_unmet: bool = False


def short_value(value: Any) -> str:
    value = abridged(value, _MOST_NUMBERS)
    return f"{value:.7g}" if isinstance(value, float) else format_value(value)[:200]


def output_rows(study: ProblemStudy) -> list[OutputRow]:
    """The outputs at the best point or the nearest, those with limits first."""
    outputs = study.shown_point[1] if study.shown_point else {}
    limits = study.named.limits if study.named else {}
    rows = []
    for name in sorted(outputs, key=lambda name: (name != study.objective, name not in limits)):
        row = OutputRow(name, short_value(outputs[name]))
        if limit := limits.get(name):
            margin = limit.margin(as_float(outputs[name]))
            has_size = limit.equals is None and any(0 < abs(end) < math.inf for end in limit.ends)
            share = abs(margin) / limit.size
            percent = f" ({share:.1%})" if share < 0.1 else f" ({share:.0%})"
            text = f"{margin:.3g}" + percent * (has_size and share < 10)
            row = row._replace(limit=str(limit), margin=text, is_unmet=not margin >= 0)
        rows.append(row)
    return rows


def remarks(study: ProblemStudy) -> Iterator[str]:
    """Sentences on what to know about the best point."""
    if study.front:
        yield from front_remarks(study)
        return
    if (best := study.best) and not math.isnan(error := best.standard_error):
        yield f"It is noisy: that is a mean of fresh values, with standard error {error:.2g}."
    if best and best.warning:
        yield WARNINGS.get(best.warning, best.warning)
    if study.fit:
        yield from fit_remarks(study)
    if study.fit and study.fit.uncertainty.on_bounds:
        return
    if at_bounds := [f"{name} ({side})" for name, side in study.at_bounds.items()]:
        yield f"At a bound, which may be holding the result back: {first_few(at_bounds, 12)}."


def counts_text(study: ProblemStudy) -> str:
    counts = study.counts
    kinds = [kind for kind in ("feasible", "infeasible", "failed") if counts[kind]]
    text = counted(study.evaluations, "evaluation") + f" in {study.runs:,} runs" * (study.runs > 1)
    if kinds not in ([], ["feasible"]):
        text += ": " + ", ".join(f"{counts[kind]:,} {kind}" for kind in kinds)
    if counts["refused"]:
        text += (
            f". Besides, {counted(counts['refused'], 'point')} went no further than the cheap test"
        )
    return f"{text}." + f" It began with {counted(study.known, 'known result')}." * bool(
        study.known
    )


def infeasibility_text(study: ProblemStudy) -> str:
    """Why a problem with values has no best point."""
    assert study.nearest is not None
    never = f" No point met the limit on {' or on '.join(study.never_met)}." * bool(study.never_met)
    broken = violation_text(study.named, study.nearest.evaluation)
    return f"No point of {study.label} is feasible: at the nearest, {broken}.{never}"


def study_finding(study: ProblemStudy) -> str:
    """A single problem's result in one sentence; empty if it has none."""
    if (best := study.best) is None:
        return infeasibility_text(study) if study.nearest else ""
    if study.front:
        return front_finding(study)
    limits = len(study.named.limits) if study.named else 0
    within = {0: "", 1: ", within its limit", 2: ", within both limits"}.get(
        limits, f", within all {limits} limits"
    )
    so_far = "" if best.stop_reason else " so far"
    return f"The best {study.objective} of {study.label}{so_far} is {best.best_f:.6g}{within}."


def trade_off_finding(trade_off: TradeOff) -> str:
    """The ends of a single curve in one sentence; empty if there is no such curve."""
    (curve, *others) = trade_off.curves.values()
    limit = trade_off.limit
    found = [(at, value) for at, value in curve.items() if not math.isnan(value)]
    if others or not found:
        return ""
    ends = dict.fromkeys(f"{value:.6g} at {limit}={at:g}" for at, value in (found[0], found[-1]))
    missed = [f"{at:g}" for at, value in curve.items() if math.isnan(value)]
    rest = f"; no feasible point was found at {first_few(missed)}" * bool(missed)
    return f"The best {trade_off.objective} is {' and '.join(ends)}{rest}."


def trade_off_table(trade_off: TradeOff) -> Table:
    ends = sorted({at for curve in trade_off.curves.values() for at in curve})
    columns = []
    for curve in trade_off.curves.values():
        texts = dict(zip(curve, value_texts(list(curve.values())), strict=True))
        columns.append([texts.get(at, "") for at in ends])  # empty where it was not run
    rows = [(f"{at:g}", [TableField(column[k]) for column in columns]) for k, at in enumerate(ends)]
    names = list(trade_off.curves) if len(columns) > 1 else [trade_off.objective]
    caption = f"The best {trade_off.objective} that each limit's runs found."
    caption += " – stands where none was feasible." * any("–" in column for column in columns)
    return Table(trade_off.limit, names, rows, caption)
