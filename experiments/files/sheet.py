"""CSV files as spreadsheets, programs and people write them."""

import csv
import io
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mulambda.experiments.files.text import decimal_mark, read_text, to_number
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import counted
from mulambda.strategies.compiled import Matrix

_DELIMITERS = "\t;|, "
_MISSING = re.compile(r"|[-–—]|[-+]?nan|<na>|#?n/?a|null|none|fail(ed)?|error")
_NUMBER = re.compile(r"[-+−]?(?:[.,]*\d[\d.,]*(?:[eE][-+]?\d+)?|(?i:inf(?:inity)?))")
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/?[AV])")
_COMMENT_MARK = re.compile(r"(?:#+|%)\s*")
_ROWS_COMPARED = 200


class SheetRow(NamedTuple):
    line: int
    cells: list[str]  # without empty ones at its end, until a sheet pads it

    @property
    def is_marked(self) -> bool:
        """Whether it begins with #, as a comment does."""
        return self.cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(self.cells[0])


@dataclass
class Sheet:
    """A parsed CSV file: its header, and the rows below that."""

    path: Path
    header: list[str]  # as written; empty if the file starts with numbers
    rows: list[SheetRow]
    notes: list[str] = field(default_factory=list)  # on lines that were passed over
    marks: set[str] = field(default_factory=set)  # the decimal marks that its numbers prove

    @property
    def width(self) -> int:
        return len(self.header or self.rows[0].cells)

    def column(self, *names: str) -> int | None:
        """The place of the first of these names that the header has, in any letter case."""
        for name in names:
            places = self._places.get(normal_heading(name), [])
            if len(places) > 1:
                places = [place for place in places if self.header[place] == name]  # R beside r
                if len(places) != 1:
                    raise InputError(f"{self.path} has two columns named {name}: remove one.")
            if places:
                return places[0]
        return None

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places = defaultdict(list)
        for place, heading in enumerate(self.header):
            places[normal_heading(heading)].append(place)
        return places

    def learn_decimal_marks(self, columns: Iterable[int]) -> None:
        """Note the decimal marks in the columns that hold numbers. A text may have any commas."""
        cells = (row.cells[column] for column in columns for row in self.rows)
        self.marks = set(filter(None, map(decimal_mark, cells)))

    def number(self, row: SheetRow, column: int, *, finite: bool = True) -> float:
        """The number in one cell of a row. A missing one or #DIV/0! is NaN, if allowed."""
        cell = row.cells[column]
        try:
            if not finite and (is_missing(cell) or cell.startswith("#")):
                return math.nan
            value = to_number(cell, self.marks)
            if finite and not math.isfinite(value):
                raise ValueError("is not finite")
        except ValueError as error:
            raise InputError(f"{self.path}, line {row.line}: '{cell}' {error}.") from None
        return value

    def numbers(self, columns: Sequence[int]) -> Matrix:
        return np.array([[self.number(row, column) for column in columns] for row in self.rows])

    def is_row_count(self, column: int) -> bool:
        """Whether a column numbers several rows from 0 or 1, in any order."""
        cells = {row.cells[column] for row in self.rows}
        counts = ({str(first + k) for k in range(len(self.rows))} for first in (0, 1))
        return len(cells) > 1 and cells in counts


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no number, as programs, spreadsheets and people do."""
    return bool(_MISSING.fullmatch(cell.lower()))


def normal_heading(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def read_sheet(
    path: Path,
    names: Sequence[str],
    is_header: Callable[[set[str]], bool] | None = None,
    texts: Collection[str] = (),
    contents: str | None = None,
) -> Sheet:
    """Read a CSV file in any usual dialect, which should have a column for each name.

    The header is the line that has the names, or whose headings `is_header` accepts. Failing that,
    it is the line above the first numbers. A line that begins with one of `texts` is no comment.
    With `contents`, the path is only a name for messages.
    """
    text = read_text(path) if contents is None else contents
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        text = "\n" + text[declared.end() :]
    is_header = is_header or set(map(normal_heading, names)).issubset
    layouts = (
        _find_layout(_parse_rows(text, delimiter, path), delimiter, len(names), is_header)
        for delimiter in (declared[1] if declared else _DELIMITERS)
    )
    layout = max(filter(None, layouts), key=_Layout.merit, default=None)
    if layout is None:
        raise InputError(f"{path} has no header with the columns {', '.join(names[:8])}.")
    sheet = Sheet(path, layout.header, _without_comments(layout, texts))
    if not sheet.rows:
        raise InputError(f"{path} has no rows below its header.")
    _pad_rows(sheet, may_be_short=layout.delimiter != " ")
    kept = {row.line for row in sheet.rows}
    if wide := [r.line for r in layout.rows if r.line not in kept and _numbers_in(r) >= len(names)]:
        sheet.notes.append(f"{counted(len(wide), 'line')} with # in front, from line {wide[0]}")
    sheet.learn_decimal_marks(range(sheet.width))
    return sheet


class _Layout(NamedTuple):
    """A file as it splits at one delimiter."""

    delimiter: str
    header: list[str]
    rows: list[SheetRow]
    has_names: bool

    def merit(self) -> tuple[bool, bool, int]:
        """One column splits alike at any delimiter, so the widest table shows the true one."""
        rows = [row for row in self.rows[:_ROWS_COMPARED] if not row.is_marked] or self.rows
        width = max((len(row.cells) for row in rows), default=0)
        return self.has_names, width > 1, len(self.header) or width


def _find_layout(
    rows: list[SheetRow], delimiter: str, least: int, is_header: Callable[[set[str]], bool]
) -> _Layout | None:
    numeric = (k for k, row in enumerate(rows) if _is_numeric_row(row, least))
    first_numbers = next(numeric, len(rows))
    above = range(first_numbers)
    named = [k for k in above if is_header(set(map(normal_heading, _headings(rows, k))))]
    # A comment may mention the names too, but a true header is as wide as the line below it.
    named = [k for k in named if not rows[k].is_marked] or [k for k in named if _fits(rows, k)]
    if named:
        return _Layout(delimiter, _headings(rows, named[0]), rows[named[0] + 1 :], True)
    if first_numbers == len(rows):
        return None
    width = len(rows[first_numbers].cells)
    plain = [k for k in above if not rows[k].is_marked]
    wide = [k for k in plain[-2:] if len(rows[k].cells) >= width]
    if len(wide) == 2 and not are_units(rows[wide[1]].cells):
        wide.pop(0)
    if not wide and first_numbers and _fits(rows, first_numbers - 1):
        wide = [first_numbers - 1]
    if wide:
        return _Layout(delimiter, _headings(rows, wide[0]), rows[wide[0] + 1 :], False)
    return _Layout(delimiter, [], rows[first_numbers:], False)


def are_units(cells: list[str]) -> bool:
    """Whether each of these cells is in brackets or empty, as in a row of units."""
    return all(re.fullmatch(r"[\[(].*[\])]|-?|1", cell) for cell in cells)


def _fits(rows: list[SheetRow], index: int) -> bool:
    below = (row for row in rows[index + 1 : index + _ROWS_COMPARED] if not row.is_marked)
    widths = (len(row.cells) for row in rows[index + 1 : index + 2])
    widest = max((len(row.cells) for row in below), default=max(widths, default=0))
    return len(_own_headings(rows[index])) == widest


def _own_headings(row: SheetRow) -> list[str]:
    first, *others = row.cells
    if mark := _COMMENT_MARK.match(first):
        first = first[mark.end() :]
    return [first, *others]


def _headings(rows: list[SheetRow], index: int) -> list[str]:
    """A line's headings. Under a line that is wider, as pandas' levels are, each has both parts."""
    own = _own_headings(rows[index])
    upper = rows[index - 1].cells if index and not rows[index - 1].is_marked else []
    if len(upper) <= len(own) or "" not in own[1:]:
        return own
    own += [""] * (len(upper) - len(own))
    return ["_".join(filter(None, parts)) for parts in zip(upper, own, strict=True)]


def _without_comments(layout: _Layout, texts: Collection[str]) -> list[SheetRow]:
    """The rows but for comments. `#3` is a cell too, in a column that holds no numbers."""
    plain = [row for row in layout.rows if not row.is_marked]
    firsts = [row.cells[0] for row in plain if not is_missing(row.cells[0])]
    holds_numbers = bool(firsts) and all(map(_NUMBER.fullmatch, firsts))
    width = len(layout.header)

    def is_comment(row: SheetRow) -> bool:
        is_cell = re.fullmatch(r"#\d+", row.cells[0]) and 1 < len(row.cells) <= width
        return row.is_marked and row.cells[0] not in texts and (holds_numbers or not is_cell)

    return [row for row in layout.rows if not is_comment(row)]


def _pad_rows(sheet: Sheet, *, may_be_short: bool) -> None:
    """Between spaces an empty cell leaves no trace, so nobody knows which one a short row lacks."""
    width = sheet.width
    for line, cells in sheet.rows:
        if len(cells) > width or (len(cells) < width and not may_be_short):
            raise InputError(
                f"{sheet.path}, line {line}: {counted(len(cells), 'value')}, but {width} columns."
            )
        cells += [""] * (width - len(cells))


def _parse_rows(text: str, delimiter: str, path: Path) -> list[SheetRow]:
    if delimiter == " ":
        text = re.sub(r"(?m)^([#%]+) +", r"\1", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            cells = [re.sub(r"^'(?=[=+\-@])", "", cell.strip()) for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(SheetRow(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None
    return rows


def _numbers_in(row: SheetRow) -> int:
    return sum(bool(_NUMBER.fullmatch(cell.lstrip("# "))) for cell in row.cells)


def _is_numeric_row(row: SheetRow, least: int) -> bool:
    given = [cell for cell in row.cells if not is_missing(cell)]
    return len(given) >= least and all(map(_NUMBER.fullmatch, given))
