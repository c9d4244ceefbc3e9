"""Tables of points, with any results: our own, those of other tools, and those that people type."""

import contextlib
import functools
import logging
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mulambda.experiments.files.exports import OWN
from mulambda.experiments.files.point_columns import (
    PointColumns,
    find_columns,
    is_header_of_points,
    variables_in,
)
from mulambda.experiments.files.sheet import Sheet, SheetRow, is_missing, read_sheet
from mulambda.experiments.files.text import to_number
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import counted, first_few
from mulambda.strategies.space.choices import choice_index, is_number
from mulambda.strategies.space.variables import Variable, Variables

_LOG = logging.getLogger("mulambda")
_UNFINISHED = re.compile(
    r"(trial(state|status)\.)?(pruned|fail(ed)?|error(ed)?|running|waiting|pending|paused|abandoned"
    r"|early[_ ]stopped|candidate|staged|stale|killed|cancell?ed|timeout)",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(?i)(min(imum)?|max(imum)?|average|avg|mean|median|sum|total|std(ev)?)[.:]?"
)
# A spreadsheet translates them.
_TRUTHS = dict.fromkeys(("true", "yes", "on", "wahr", "vrai", "verdadero", "vero"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "off", "falsch", "faux", "falso"), False)


@dataclass(frozen=True)
class PointRow:
    """One row of a table of points, in the user's units."""

    point: Any  # a list, or a dict by name
    value: float  # NaN if it has none
    outputs: dict[str, float]
    constraints: list[float]  # they hold where they are at most 0
    is_infeasible: bool  # by the table's own verdict
    error = ""

    @property
    def named_point(self) -> dict[str, Any]:
        if isinstance(self.point, dict):
            return self.point
        return {f"x{i}": value for i, value in enumerate(self.point, 1)}


@dataclass(frozen=True)
class PointTable:
    rows: list[PointRow]
    has_values: bool
    names_outputs: bool  # so its column of values is whatever was the objective then


def read_point_table(
    path: Path, n: int, variables: Variables | None, outputs: Sequence[str] = ()
) -> PointTable:
    """Read the finished rows of a table, and tell the user how. The first output is the value."""
    by_name = _by_name(n, variables)
    sheet = _sheet_of_points(path, by_name, list(by_name))
    columns = find_columns(sheet, list(by_name), outputs, is_vector=variables is None)
    return _finished_rows(sheet, columns, by_name, is_vector=variables is None)


def read_result_table(
    path: Path, n: int, variables: Variables | None, outputs: Sequence[str], contents: str | None
) -> PointTable:
    """Read a table whose values will be trusted, so that it must be of this very problem.

    It may lack a variable that says what it `was`.
    """
    by_name = _by_name(n, variables)
    required = [
        name for name, each in by_name.items() if not (each.when or "was" in each.model_fields_set)
    ]
    sheet = _sheet_of_points(path, by_name, required or list(by_name), contents)
    found = variables_in(sheet, list(by_name))
    names = [name for name in by_name if name in required or name in found]
    columns = find_columns(sheet, names, outputs, is_vector=variables is None)
    for name, column in found.items():
        if column not in columns.variables.values() and any(r.cells[column] for r in sheet.rows):
            raise InputError(f"{path} has the variable {name}, which the problem does not have.")
    problem = sheet.column("study", "problem") if columns.export is OWN else None
    if problem is not None and len({row.cells[problem] for row in sheet.rows}) > 1:
        raise InputError(
            f"{path} has rows of several problems. Keep those of one, or name their campaign."
        )
    _drop_other_choices(sheet, columns, by_name)
    return _finished_rows(sheet, columns, by_name, is_vector=variables is None)


def _drop_other_choices(sheet: Sheet, columns: PointColumns, by_name: dict[str, Variable]) -> None:
    """Take away the rows with a word that is not among today's choices."""
    for name, column in columns.variables.items():
        if not (holds_numbers(variable := by_name[name]) or variable.when):
            kept = []
            for row in sheet.rows:
                with contextlib.suppress(InputError):
                    value_in(sheet, row, column, variable)
                    kept.append(row)
            if not kept:  # the reader names the first
                return
            if count := len(sheet.rows) - len(kept):
                sheet.notes.append(f"{counted(count, 'row')} with another choice of {name}")
            sheet.rows = kept


def read_listed_points(
    path: Path, n: int, variables: Variables | None
) -> tuple[list[tuple[int, Any]], dict[str, list[str]]]:
    """Read a list in which every row counts: each point with its line, and the other columns."""
    by_name = _by_name(n, variables)
    sheet = _sheet_of_points(path, by_name, list(by_name))
    places = find_columns(sheet, list(by_name), (), is_vector=variables is None).variables
    numeric = [column for name, column in places.items() if holds_numbers(by_name[name])]
    sheet.learn_decimal_marks(numeric)
    _drop_units(sheet, numeric)
    if not sheet.rows:
        raise InputError(f"{path} has no points.")
    points = []
    for row in sheet.rows:
        active = _active_columns(sheet, row, places, variables)
        point = {name: value_in(sheet, row, c, by_name[name]) for name, c in active.items()}
        points.append((row.line, point if variables else list(point.values())))
    others = (c for c in range(sheet.width) if c not in places.values())
    labels = {
        unique_heading(sheet, column): [row.cells[column] for row in sheet.rows]
        for column in others
        if any(row.cells[column] for row in sheet.rows)
    }
    read = PointColumns(places, None, {}, []).described(sheet)
    kept = f", and {first_few(list(labels), 12)} as labels" * bool(labels)
    _LOG.warning("%s: read %s, with %s%s.", path, counted(len(points), "point"), read, kept)
    for note in sheet.notes:
        _LOG.warning("%s: passed over %s.", path, note)
    return points, labels


def unique_heading(sheet: Sheet, column: int) -> str:
    """A column's heading or, if that is empty or repeated, a name by its place."""
    heading = sheet.header[column] if sheet.header else ""
    is_unique = heading and sheet.header.count(heading) == 1
    return heading if is_unique else f"{heading or 'column'}_{column + 1}"


def _by_name(n: int, variables: Variables | None) -> dict[str, Variable]:
    return variables.by_name if variables else {f"x{i + 1}": Variable() for i in range(n)}


def _sheet_of_points(
    path: Path, by_name: dict[str, Variable], names: list[str], contents: str | None = None
) -> Sheet:
    texts = {str(choice) for variable in by_name.values() for choice in variable.choices}
    sheet = read_sheet(path, names, functools.partial(is_header_of_points, names), texts, contents)
    _drop_default_header(sheet)
    return sheet


def _finished_rows(
    sheet: Sheet, columns: PointColumns, by_name: dict[str, Variable], *, is_vector: bool
) -> PointTable:
    path = sheet.path
    numeric = [c for name, c in columns.variables.items() if holds_numbers(by_name[name])]
    results = [*columns.outputs.values(), *columns.constraints]
    results += [] if columns.value is None else [columns.value]
    sheet.learn_decimal_marks([*numeric, *results])
    _drop_units(sheet, [*numeric, *results])
    rows = []
    passed_over = Counter[str]()
    most_steps = max(_steps(sheet, row, columns) for row in sheet.rows) if sheet.rows else 0
    variables = Variables(by_name)
    for row in sheet.rows:
        places = _active_columns(sheet, row, columns.variables, variables)
        if columns.status is not None and _UNFINISHED.fullmatch(row.cells[columns.status]):
            passed_over[f"marked {row.cells[columns.status]}"] += 1
        elif _SUMMARY.fullmatch(row.cells[0]) and 0 not in columns.variables.values():
            passed_over[f"named {row.cells[0]}"] += 1
        elif _steps(sheet, row, columns) < most_steps:
            passed_over[f"that ended before iteration {most_steps:g}"] += 1
        elif any(_is_blank(row.cells[c], by_name[name]) for name, c in places.items()):
            passed_over["without a whole point"] += 1
        else:
            point = {name: value_in(sheet, row, c, by_name[name]) for name, c in places.items()}
            rows.append(
                _point_row(sheet, row, columns, list(point.values()) if is_vector else point)
            )
    _LOG.warning("%s: read %s, with %s.", path, counted(len(rows), "row"), columns.described(sheet))
    sheet.notes += [f"{counted(count, 'row')} {why}" for why, count in passed_over.items()]
    for note in sheet.notes:
        _LOG.warning("%s: passed over %s.", path, note)
    return PointTable(rows, columns.value is not None, columns.export is OWN)


def _active_columns(
    sheet: Sheet, row: SheetRow, places: dict[str, int], variables: Variables | None
) -> dict[str, int]:
    """The columns of a row's variables, but for the blank ones of those that are inactive."""
    if not (variables and variables.conditions):
        return places
    point = {}
    for name, column in places.items():
        with contextlib.suppress(InputError):  # if the cell is needed, it is read again
            point[name] = value_in(sheet, row, column, variables.by_name[name])
    earlier = {name: each.was for name, each in variables.by_name.items() if name not in places}
    inactive = variables.inactive(earlier | point)
    blank = {name for name in inactive if name in places and is_missing(row.cells[places[name]])}
    return {name: column for name, column in places.items() if name not in blank}


def _drop_default_header(sheet: Sheet) -> None:
    """Take away pandas' headings 0, 1, 2, …, which name nothing, and any index beside them."""
    first = sheet.header or sheet.rows[0].cells
    has_index = not first[0] and len(first) > 1
    numbers = first[has_index:]
    if numbers != [str(k) for k in range(len(numbers))] or len(sheet.rows) < 2 - bool(sheet.header):
        return
    if not sheet.header:
        sheet.notes.append(f"line {sheet.rows.pop(0).line} as pandas' header 0, 1, …")
    sheet.header = []
    sheet.rows = [SheetRow(line, cells[has_index:]) for line, cells in sheet.rows]


def _drop_units(sheet: Sheet, columns: list[int]) -> None:
    """Take away a first row that has words in place of all numbers. A unit may be 1, or 1/s."""
    cells = [sheet.rows[0].cells[column] for column in columns]
    words = [cell for cell in cells if not is_missing(cell) and cell != "1"]
    has_number = any(re.match(r"[-+−]?(inf|[\d.,]+(?![\d.,]*[/^]))", word) for word in words)
    if sheet.header and words and not has_number and not set(map(str.lower, words)) & {*_TRUTHS}:
        sheet.notes.append(f"line {sheet.rows.pop(0).line} as a row of units")


def holds_numbers(variable: Variable) -> bool:
    return all(type(choice) in (int, float, type(None)) for choice in variable.choices)


def _is_blank(cell: str, variable: Variable) -> bool:
    if not variable.choices:
        return is_missing(cell)
    is_choice = any(
        choice is None or (isinstance(choice, str) and not choice) for choice in variable.choices
    )
    return not cell and not is_choice


def _steps(sheet: Sheet, row: SheetRow, columns: PointColumns) -> float:
    if columns.steps is None or is_missing(row.cells[columns.steps]):
        return 0
    return sheet.number(row, columns.steps)


def _point_row(sheet: Sheet, row: SheetRow, columns: PointColumns, point: Any) -> PointRow:
    def result(column: int) -> float:
        truth = _TRUTHS.get(row.cells[column].lower())
        return sheet.number(row, column, finite=False) if truth is None else float(truth)

    verdict = "" if columns.feasible is None else row.cells[columns.feasible].lower()
    return PointRow(
        point=point,
        value=math.nan if columns.value is None else result(columns.value),
        outputs={name: result(column) for name, column in columns.outputs.items()},
        constraints=[result(column) for column in columns.constraints if row.cells[column]],
        is_infeasible=verdict == "0" or _TRUTHS.get(verdict) is False,
    )


def value_in(sheet: Sheet, row: SheetRow, column: int, variable: Variable) -> Any:
    """A variable's value in one cell of a row."""
    if variable.choices:
        return _choice(sheet, row, column, variable.choices)
    return sheet.number(row, column)


def _choice(sheet: Sheet, row: SheetRow, column: int, choices: Sequence[Any]) -> Any:
    """The choice that a cell names: by its very text, or as a number, a truth value or None."""
    cell = row.cells[column]
    readings: list[Any] = [] if is_number(cell) and cell not in map(str, choices) else [cell]
    with contextlib.suppress(ValueError):
        readings.append(to_number(cell, sheet.marks))
    if cell.lower() in _TRUTHS or cell in ("0", "1"):
        readings.append(_TRUTHS.get(cell.lower(), cell == "1"))
    if is_missing(cell):
        readings.append(None)
    for reading in readings:
        with contextlib.suppress(ValueError):
            return choices[choice_index(choices, reading)]
    raise InputError(
        f"{sheet.path}, line {row.line}: '{cell}' is not one of {list(map(str, choices))}."
    )
