"""CSV files as spreadsheets and people write them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mulambda.experiments.files.text import decimal_mark, read_text, to_number
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.compiled import Matrix

SheetRow = tuple[int, list[str]]  # its line number, and its cells
_MISSING = re.compile(r"|[-–—]|[-+]?nan|<na>|#?n/?a|null|none|fail(ed)?|error")


@dataclass(frozen=True)
class Sheet:
    """A parsed CSV file: its header in lower case, and the rows below that."""

    path: Path
    header: list[str]  # empty if the file starts with numbers
    rows: list[SheetRow]
    marks: set[str]
    written: list[str]  # the header in its own letter case

    def column(self, *names: str) -> int | None:
        """The place of the first of these names that the header has."""
        for given in names:
            if self.header.count(name := _normalise_heading(given)) > 1:
                if self.written.count(given) == 1 and len({*self.written}) == len(self.written):
                    return self.written.index(given)  # such as R beside r
                raise InputError(f"{self.path} has two columns named {name}: remove one.")
            if name in self.header:
                return self.header.index(name)
        return None

    def number(self, row: SheetRow, column: int, *, finite: bool = True) -> float:
        """The number in one cell of a row. A missing one or #DIV/0! is NaN, if allowed."""
        line, cells = row
        try:
            if not finite and (is_missing(cells[column]) or cells[column].startswith("#")):
                return math.nan
            value = to_number(cells[column], self.marks)
            if finite and not math.isfinite(value):
                raise ValueError("is not finite")
        except ValueError as error:
            raise InputError(f"{self.path}, line {line}: '{cells[column]}' {error}.") from None
        return value

    def numbers(self, columns: Sequence[int]) -> Matrix:
        return np.array([[self.number(row, column) for column in columns] for row in self.rows])


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no number, as programs, spreadsheets and people do."""
    return bool(_MISSING.fullmatch(cell.lower()))


def read_sheet(path: Path, names: Sequence[str], further_names: Sequence[str] = ()) -> Sheet:
    """Read a CSV file in any usual dialect.

    The header is the first row with all the names, else the row above the first numbers, or the
    one above that if it alone has one of the further names.
    """
    text, wanted = read_text(path), set(map(_normalise_heading, names))
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        text = "\n" + text[declared.end() :]
    found = []
    for delimiter in declared[1] if declared else "\t;|, ":
        rows = _parse_rows(text, delimiter, path)
        named = next(
            (
                i
                for i, (_, cells) in enumerate(rows)
                if wanted <= set(map(_normalise_heading, cells))
            ),
            None,
        )
        numeric = next(
            (i for i, (_, cells) in enumerate(rows) if _is_numeric_row(cells, len(names))), None
        )
        if named is not None:
            found.append((0, delimiter, rows[named][1], rows[named + 1 :]))
        elif numeric is not None:
            has_name = [
                any(_normalise_heading(cell) in further_names for cell in cells)
                for _, cells in rows[max(0, numeric - 2) : numeric]
            ]
            numeric -= has_name == [True, False]  # a row of units lies between
            above = rows[numeric - 1][1] if numeric else []
            header = above if len(above) >= len(rows[numeric][1]) else []
            found.append((1, delimiter, header, rows[numeric:]))
    if not found:
        raise InputError(f"{path} has no header with the columns {', '.join(names[:8])}.")
    # One column splits alike at any delimiter, and the widest header shows the true one.
    _, delimiter, header, rows = min(found, key=lambda each: (each[0], -len(each[2])))
    if not rows:
        raise InputError(f"{path} has no rows below its header.")
    width = len(header or rows[0][1])
    for line, cells in rows:
        if len(cells) > width:
            raise InputError(f"{path}, line {line}: {len(cells)} values, but {width} columns.")
        cells += [""] * (width - len(cells))
    marks = {mark for _, cells in rows for cell in cells if (mark := decimal_mark(cell))}
    return Sheet(path, [_normalise_heading(name) for name in header], rows, marks, header)


def _parse_rows(text: str, delimiter: str, path: Path) -> list[SheetRow]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            cells = [re.sub(r"^'(?=[=+\-@])", "", cell.strip()) for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not re.match(
                r"#(?![A-Z/0]+[!?]$|N/A$)", cells[0]
            ):  # but #DIV/0! is a value
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None
    return rows


def _is_numeric_row(cells: list[str], least: int) -> bool:
    given = [cell for cell in cells if not is_missing(cell)]
    numeric = all(re.fullmatch(r"[-+−]?[\d.,]+([eE][-+]?\d+)?", cell) for cell in given)
    return len(given) >= least and numeric


def _normalise_heading(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())
