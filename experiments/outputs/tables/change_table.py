"""Two campaigns side by side, as a table and as a sentence."""

import math

from mulambda.experiments.outputs.tables.captions import measure_name
from mulambda.experiments.outputs.tables.layout import (
    Table,
    TableField,
    cost_text,
    ratio_text,
    value_texts,
)
from mulambda.experiments.results.changes import Change
from mulambda.experiments.results.statistics import are_too_few
from mulambda.strategies.common.words import counted


def change_table(changes: list[Change], most: int | None = None) -> Table:
    """The significant changes, the worse ones first."""
    found = [c for verdict in ("worse", "better") for c in changes if c.verdict == verdict]
    rows = [(f"{c.variant} on {c.row.problem}", _fields(c)) for c in found[:most]]
    part = f"The first {len(rows)} of {len(found):,} changes. " * (len(rows) < len(found))
    shown = "Expected cost of reaching the target, or f, the median best value"
    if changes and changes[0].row.measure in ("aocc", "mean"):
        shown = f"The {measure_name(changes[0].row.measure)}"
    caption = (
        f"{part}{shown}. Rank-sum tests "
        f"at 5%, with Holm's correction over {counted(len(changes), 'pair')}."
    )
    return Table("variant", ["old", "new", "new/old", "p", "verdict"], rows, caption)


def _fields(change: Change) -> list[TableField]:
    entries = (change.old, change.new)
    old, new = values = [entry.value for entry in entries]
    texts = list(map(cost_text, values))
    if change.row.measure in ("aocc", "mean"):
        texts = value_texts(values)
    elif change.row.measure == "value" or old == new == math.inf:
        old, new = values = [entry.median_best for entry in entries]
        texts = [f"f={text}" for text in value_texts(values)]
    counts = [(f"({e.successes}/{e.runs})",) * change.row.has_target for e in entries]
    ratio = new / old if 0 < old < math.inf and 0 < new < math.inf else math.nan
    return [
        *(
            TableField("failed") if entry.broken else TableField(text, count)
            for entry, text, count in zip(entries, texts, counts, strict=True)
        ),
        TableField(ratio_text(ratio) if ratio > 0 else "–"),
        TableField("–" if change.old.broken or change.new.broken else f"{change.p_value:.1g}"),
        TableField(change.verdict),
    ]


def change_finding(changes: list[Change]) -> str:
    if not changes:
        return "The two campaigns have no cell whose settings all agree, the seed included."
    better, worse = (sum(c.verdict == verdict for c in changes) for verdict in ("better", "worse"))
    cells = f"{counted(len(changes), 'cell')} that both have"
    if better or worse:
        return (
            f"Of the {cells}, the new campaign is significantly better in {better or 'none'} and "
            f"worse in {worse or 'none'}."
        )
    is_hopeless = all(are_too_few(c.old.runs, c.new.runs, len(changes)) for c in changes)
    few = ", but with so few runs they hardly could" * is_hopeless
    return f"The campaigns do not differ significantly in the {cells}{few}."
