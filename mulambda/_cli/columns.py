"""A table as lines of text that fit the terminal."""

import textwrap

from rich.cells import cell_len
from rich.text import Text

from mulambda._api.printing import printable
from mulambda.experiments.outputs.tables.layout import Table, TableField

_MARKS = {"best": ("*", "bold green"), "tied": ("~", "green"), "": ("", "")}
_GAP = "  "
_LONGEST_HEADING, _LONGEST_NAME = 24, 32


def table_lines(table: Table, width: int) -> list[Text]:
    """Lay a table out as lines of text, in as many blocks of columns as the width needs."""
    rows = [*table.rows, *filter(None, [table.footer])]
    columns = [
        _format_column(name, [fields[i] for _, fields in rows])
        for i, name in enumerate(table.columns)
    ]
    spare = width - sum(len(_GAP) + column.width for column in columns)
    longest = max(cell_len(name) for name, _ in [*rows, (table.corner, 0)])
    side = min(longest, max(spare, min(_LONGEST_NAME, width // 2)))
    lines: list[Text] = []
    while columns:
        block = [columns.pop(0)]
        while columns and side + sum(len(_GAP) + c.width for c in (*block, columns[0])) <= width:
            block.append(columns.pop(0))
        depth = max(len(column.heading) for column in block)
        lines.append(Text())
        for level in range(-depth, 0):
            cells = [
                Text(c.heading[level] if -level <= len(c.heading) else "", "bold") for c in block
            ]
            lines.append(_format_line(table.corner if level == -1 else "", side, cells, block))
        rule = Text("─" * (side + sum(len(_GAP) + column.width for column in block)), "dim")
        for place, (name, _) in enumerate(rows):
            lines += [rule] if place in (0, len(table.rows)) else []
            *above, last = textwrap.wrap(printable(name), side) or [""]
            lines += [
                *map(Text, above),
                _format_line(last, side, [c.cells[place] for c in block], block),
            ]
    return lines


class _TextColumn:
    def __init__(self, heading: list[str], cells: list[Text]) -> None:
        self.heading, self.cells = heading, cells
        self.width = max(*map(cell_len, heading), *(cell.cell_len for cell in cells))


def _format_column(name: str, fields: list[TableField]) -> _TextColumn:
    """Format one column so that its numbers line up, with marks in front and notes behind."""
    notes = [" ".join(field.notes) for field in fields]
    room = max(map(len, notes))
    cells = []
    for field, note in zip(fields, notes, strict=True):
        mark, style = _MARKS[field.mark]
        cells.append(
            Text.assemble(
                (mark + printable(field.number), style), (f" {note:>{room}}" * bool(room), "dim")
            )
        )
    words = min(_LONGEST_HEADING, max(map(len, name.split()), default=1))
    width = max(words, *(cell.cell_len for cell in cells))
    return _TextColumn(textwrap.wrap(printable(name), width, break_on_hyphens=False) or [""], cells)


def _format_line(name: str, side: int, cells: list[Text], block: list[_TextColumn]) -> Text:
    line = Text(name + " " * (side - cell_len(name)))
    for cell, column in zip(cells, block, strict=True):
        line.append(_GAP + " " * (column.width - cell.cell_len)).append(cell)
    line.rstrip()
    return line
