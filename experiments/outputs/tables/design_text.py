"""A design's results as tables and a sentence."""

import math
from collections.abc import Iterator

from mulambda.experiments.outputs.tables.layout import Table, TableField
from mulambda.experiments.results.design import DesignResults, OutputEffects
from mulambda.strategies.common.words import counted

_MOST_SHOWN = 12  # outputs


def design_finding(design: DesignResults) -> str:
    count = len(design.rows)
    text = f"The design has {counted(count, 'point')}"
    text += f", of which {design.failed:,} failed" * bool(design.failed)
    if design.meeting():
        text += f"; the limits are met at {design.meeting_all:,} ({design.meeting_all / count:.1%})"
    return f"{text}."


def design_tables(design: DesignResults) -> Iterator[tuple[str, Table]]:
    """Its tables, each with a title."""
    if design.effects:
        yield "Effects", _effects_table(design)
    if design.meeting():
        yield "Limits", _limits_table(design)


def _effects_table(design: DesignResults) -> Table:
    shown = dict(list(design.effects.items())[:_MOST_SHOWN])
    rows = [
        (str(term), [_effect_field(found, index) for found in shown.values()])
        for index, term in enumerate(design.terms)
    ]
    caption = f"The change of each output of {design.label} when one variable changes"
    footer = None
    if design.is_one_at_a_time:
        caption += ", and the others stay."
    else:
        caption += (
            ", by a linear fit, ± its standard error. Where the fit explains little of the "
            "variance, an output is curved, noisy, or depends on several variables together."
        )
        shares = (found.explained for found in shown.values())
        footer = "explained", [TableField("–" if math.isnan(s) else f"{s:.0%}") for s in shares]
    if any(field.number == "–" for _, fields in rows for field in fields):
        caption += " – stands where the points do not show the effect."
    return Table("change", list(shown), rows, caption, footer)


def _effect_field(found: OutputEffects, index: int) -> TableField:
    effect = float(found.effects[index])
    error = float(found.standard_errors[index])
    if math.isnan(effect):
        return TableField("–")
    notes = (f"± {error:.2g}",) if error > 1e-9 * abs(effect) + 1e-300 and effect else ()
    return TableField(f"{effect:+.3g}" if effect else "0", notes, order=effect)


def _limits_table(design: DesignResults) -> Table:
    assert design.named is not None
    count = len(design.rows)

    def fields(met: int) -> list[TableField]:
        return [TableField(f"{met:,}", order=met), TableField(f"{met / count:.1%}", order=met)]

    limits = design.named.limits
    rows = [(f"{name} {limits[name]}", fields(met)) for name, met in design.meeting().items()]
    caption = f"How many of the design's {counted(count, 'point')} meet each limit."
    caption += " A point without that output does not." * bool(design.failed)
    footer = ("all together", fields(design.meeting_all)) if len(rows) > 1 else None
    return Table("limit", ["points", "share"], rows, caption, footer)
