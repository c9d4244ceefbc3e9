"""The plan of a study by hand: as `ask` writes it, and as a spreadsheet saves it with results."""

import contextlib
import logging
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mulambda.experiments.files.point_table import holds_numbers, unique_heading, value_in
from mulambda.experiments.files.sheet import Sheet, SheetRow, is_missing, read_sheet
from mulambda.experiments.files.text import read_text, to_number
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.contract.evaluation import OutputValues
from mulambda.strategies.space.variables import Variable

_LOG = logging.getLogger("mulambda")
TRIAL = "trial"
NEW = "new"  # in place of a trial's number
_FAILED = re.compile(r"fail(ed|ure)?|error|[-+]?nan", re.IGNORECASE)


@dataclass(frozen=True)
class PlanRow:
    """A row that has some result."""

    place: str  # the file and the line, for messages
    trial: int | None  # None for a point of the user's own
    point: dict[str, Any]  # of the variables that the row has a value for
    outputs: OutputValues
    has_failed: bool
    is_new: bool  # it says so, and is thus no correction


def read_plan(
    path: Path, variables: dict[str, Variable], results: Sequence[str]
) -> tuple[list[PlanRow], list[str]]:
    """The rows that have results, and the names of the further columns, which become outputs."""
    if TRIAL not in (text := read_text(path)).lower():
        raise InputError(f"{path} has no column {TRIAL}: use the file that `mulambda ask` wrote.")
    names = [TRIAL, *results[:1]]
    sheet = read_sheet(path, names, lambda headings: TRIAL in headings, contents=text)
    if (trial := sheet.column(TRIAL)) is None:
        raise InputError(f"{path} has no column {TRIAL}.")
    for row in sheet.rows:  # that sign keeps a spreadsheet from taking a text for a formula
        row.cells[:] = (re.sub(r"^'(?=[-=+@])", "", cell) for cell in row.cells)
    taken = {trial}
    places = _columns(sheet, variables, "x.", taken)
    needed = _columns(sheet, results, "output.", taken)
    others = {unique_heading(sheet, c): c for c in range(sheet.width) if c not in taken}
    others = {name: c for name, c in others.items() if sheet.header[c]}
    if not needed and not others:
        raise InputError(f"{path} has no column {results[0]}, and so no results.")
    numeric = (column for name, column in places.items() if holds_numbers(variables[name]))
    sheet.learn_decimal_marks([*numeric, *needed.values()])
    for note in sheet.notes:
        _LOG.warning("%s: passed over %s.", path, note)
    rows = []
    for row in sheet.rows:
        has_failed = any(_FAILED.fullmatch(row.cells[column]) for column in needed.values())
        outputs: OutputValues = {
            name: _result(sheet, row, column)
            for name, column in needed.items()
            if not (is_missing(row.cells[column]) or _FAILED.fullmatch(row.cells[column]))
        }
        remarks = {name: _remark(sheet, row.cells[c]) for name, c in others.items() if row.cells[c]}
        if has_failed or outputs or remarks:
            given = {name: column for name, column in places.items() if row.cells[column]}
            point = {name: value_in(sheet, row, c, variables[name]) for name, c in given.items()}
            place = f"{path}, line {row.line}"
            rows.append(
                PlanRow(
                    place,
                    _trial(sheet, row, trial),
                    point,
                    outputs | remarks,
                    has_failed,
                    row.cells[trial].lower() == NEW,
                )
            )
    return rows, list(others)


def _columns(sheet: Sheet, names: Collection[str], prefix: str, taken: set[int]) -> dict[str, int]:
    found = {name: sheet.column(prefix + name, name) for name in names}
    columns = {name: c for name, c in found.items() if c is not None and c not in taken}
    taken.update(columns.values())
    return columns


def _trial(sheet: Sheet, row: SheetRow, column: int) -> int | None:
    if row.cells[column].lower() in ("", NEW):
        return None
    if not (number := sheet.number(row, column)).is_integer():
        raise InputError(f"{sheet.path}, line {row.line}: '{row.cells[column]}' is no trial.")
    return int(number)


def _result(sheet: Sheet, row: SheetRow, column: int) -> float:
    try:
        return sheet.number(row, column)
    except InputError as error:
        raise InputError(f"{error} Write a number, failed, or nothing.") from None


def _remark(sheet: Sheet, cell: str) -> float | str:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := to_number(cell, sheet.marks)):
            return number
    return cell
