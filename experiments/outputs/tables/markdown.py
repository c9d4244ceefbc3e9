"""table.md."""

import re

from mulambda.experiments.outputs.tables.layout import Table, TableField

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
_EMPHASIS = {"best": "**", "tied": "*", "": ""}


def escape_markdown(text: str) -> str:
    """Escape text for Markdown. An underscore inside a word has no meaning, and is left alone."""
    text = re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    return re.sub("[&<>]", lambda found: _ENTITIES[found[0]], text)


def markdown_table(header: list[str], lines: list[list[str]], alignment: str = "") -> str:
    """A table of cells that are Markdown already; `alignment` has an l or an r for each column."""
    rule = ["--:" if side == "r" else "---" for side in alignment.ljust(len(header), "l")]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (header, rule, *lines))


def render(tables: list[Table]) -> str:
    return "\n".join(map(_render_table, tables))


def _render_table(table: Table) -> str:
    rows = [*table.rows, *filter(None, [table.footer])]
    lines = [[escape_markdown(name), *map(_render_field, fields)] for name, fields in rows]
    header = [table.corner, *map(escape_markdown, table.columns)]
    caption = escape_markdown(table.legend("Bold is", "italic is"))
    return f"{markdown_table(header, lines, 'l' + 'r' * len(table.columns))}\n{caption}\n"


def _render_field(field: TableField) -> str:
    emphasis = _EMPHASIS[field.mark]
    return " ".join([emphasis + escape_markdown(field.number) + emphasis, *field.notes])
