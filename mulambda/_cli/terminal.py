"""Results as the terminal shows them."""

import os
import sys
import textwrap
from collections import Counter
from pathlib import Path
from typing import TextIO

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from mulambda.experiments.campaign.outputs import Outputs
from mulambda.experiments.campaign.results import Results
from mulambda.experiments.labels import shown
from mulambda.experiments.tables.finding import finding
from mulambda.experiments.tables.layout import Field, Table

_MARKS = {"best": ("*", "bold green"), "tied": ("~", "green"), "": ("", "")}
_GAP = "  "
_LONGEST_HEADING, _LONGEST_NAME = 24, 32
_MOST_CELLS = 2000
_MOST_ERRORS = 3
_MOST_VARIABLES = 50


def say(text: str, stream: TextIO | None = None) -> None:
    """A reader that has gone, such as `head`, must not cost a campaign its runs or its report."""
    stream = stream or sys.stdout
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def near(path: Path) -> str:
    """A path as it is typed from here."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def show_plan(results: Results, notes: list[str]) -> None:
    labels, cells = results.labels, results.cells
    width = max(len(label) for label in labels.problem.values())
    for cell in cells:
        print(f"{labels.problem[cell.id]:{width}}  {cell.runs:>4} × {labels.variant[cell.id]}")
    counts = {
        "variant": len(set(labels.variant.values())),
        "problem": len(set(labels.problem.values())),
        "cell": len(cells),
        "run": sum(cell.runs for cell in cells),
    }
    say(", ".join(f"{count:,} {word}{'s' * (count != 1)}" for word, count in counts.items()))
    for note in notes:
        say(note, sys.stderr)


def show_results(outputs: Outputs) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    with console.capture() as captured:
        _print_tables(outputs, console)
    say(captured.get().rstrip("\n"))
    _show_best_points(outputs.results)
    _show_trouble(outputs.results)


def _print_tables(outputs: Outputs, console: Console) -> None:
    for table in outputs.tables:
        if len(table.rows) * len(table.columns) > _MOST_CELLS:
            console.print("\nThe table is too large to print: see table.md.")
        elif table.rows:
            for line in table_lines(table, console.width):
                console.print(line, soft_wrap=True)
            console.print(_wrapped(table.legend("* is", "~ is"), console.width), style="dim")
    console.print("\n" + _wrapped(finding(outputs.comparison), console.width), style="bold")


def _show_best_points(results: Results) -> None:
    for problem, record in results.best_points().items():
        say(f"\nBest of {problem} (stop_reason {record.stop_reason}): f = {record.best_f:.10g}")
        point = list(record.named_point().items())
        for name, value in point[:_MOST_VARIABLES]:
            say(f"  {name} = {shown(value)}")
        if len(point) > _MOST_VARIABLES:
            say("  … see best.csv")


def show_places(path: Path, *, tracked: bool) -> None:
    say(f"\nResults: {near(path)}\nReport:  {near(path / 'report.html')}")
    if tracked:
        say("MLflow:  mulambda ui")


def table_lines(table: Table, width: int) -> list[Text]:
    """As many blocks of columns as it takes to fit the width."""
    rows = [*table.rows, *filter(None, [table.footer])]
    side = min(
        _LONGEST_NAME, width // 2, max(cell_len(name) for name, _ in [*rows, (table.corner, 0)])
    )
    columns = [
        _column(name, [fields[i] for _, fields in rows]) for i, name in enumerate(table.columns)
    ]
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
            lines.append(_line(table.corner if level == -1 else "", side, cells, block))
        rule = Text("─" * (side + sum(len(_GAP) + column.width for column in block)), "dim")
        for place, (name, _) in enumerate(rows):
            lines += [rule] if place in (0, len(table.rows)) else []
            *above, last = textwrap.wrap(_printable(name), side) or [""]
            lines += [*map(Text, above), _line(last, side, [c.cells[place] for c in block], block)]
    return lines


class _Column:
    def __init__(self, heading: list[str], cells: list[Text]) -> None:
        self.heading, self.cells = heading, cells
        self.width = max(*map(cell_len, heading), *(cell.cell_len for cell in cells))


def _column(name: str, fields: list[Field]) -> _Column:
    """Numbers line up, with their marks in front and their notes behind."""
    notes = [" ".join(field.notes) for field in fields]
    room = max(map(len, notes))
    cells = []
    for field, note in zip(fields, notes, strict=True):
        mark, style = _MARKS[field.mark]
        cells.append(
            Text.assemble((mark + field.number, style), (f" {note:>{room}}" * bool(room), "dim"))
        )
    words = min(_LONGEST_HEADING, max(map(len, name.split()), default=1))
    width = max(words, *(cell.cell_len for cell in cells))
    return _Column(textwrap.wrap(_printable(name), width, break_on_hyphens=False) or [""], cells)


def _line(name: str, side: int, cells: list[Text], block: list[_Column]) -> Text:
    line = Text(name + " " * (side - cell_len(name)))
    for cell, column in zip(cells, block, strict=True):
        line.append(_GAP + " " * (column.width - cell.cell_len)).append(cell)
    line.rstrip()
    return line


def _printable(text: str) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(_printable(text), min(width, 100), break_on_hyphens=False)


def _show_trouble(results: Results) -> None:
    labels, seen = results.labels, Counter[str]()
    for cell, record in results.failed:
        seen[kind := record.error.partition("The point was")[0]] += 1
        if seen[kind] == 1 and len(seen) <= _MOST_ERRORS:
            where = f"{labels.variant[cell.id]} on {labels.problem[cell.id]}"
            say(f"\nRun {record.run} of {where} failed:\n{record.error}", sys.stderr)
    if seen.total() > 1:
        say(f"\n{seen.total():,} runs failed: see the error column of runs.csv.", sys.stderr)
    if erring := [record for _, record in results if record.errors and record.status != "failed"]:
        count = sum(record.errors for record in erring)
        first = erring[0].first_errors[0]
        say(f"\n{count:,} points were ranked last for errors. The first:\n{first}", sys.stderr)
    if results.missing:
        say(f"\n{results.missing:,} runs have not finished.", sys.stderr)
