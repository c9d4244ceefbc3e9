"""table.md."""

import re

from mulambda.experiments.outputs.tables.layout import Field, Table

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
_EMPHASIS = {"best": "**", "tied": "*", "": ""}


def escaped(text: str) -> str:
    """Text that stays text. An underscore inside a word has no meaning, and is left alone."""
    text = re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    return re.sub("[&<>]", lambda found: _ENTITIES[found[0]], text)


def grid(header: list[str], lines: list[list[str]], alignment: str = "") -> str:
    """A table of cells that are Markdown already; `alignment` has an l or an r for each column."""
    rule = ["--:" if side == "r" else "---" for side in alignment.ljust(len(header), "l")]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (header, rule, *lines))


def render(tables: list[Table]) -> str:
    return "\n".join(map(_table, tables))


def _table(table: Table) -> str:
    rows = [*table.rows, *filter(None, [table.footer])]
    lines = [[escaped(name), *map(_field, fields)] for name, fields in rows]
    header = [table.corner, *map(escaped, table.columns)]
    caption = escaped(table.legend("Bold is", "italic is"))
    return f"{grid(header, lines, 'l' + 'r' * len(table.columns))}\n{caption}\n"


def _field(field: Field) -> str:
    emphasis = _EMPHASIS[field.mark]
    return " ".join([emphasis + field.number + emphasis, *field.notes])
