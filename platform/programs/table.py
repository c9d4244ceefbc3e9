"""A column of the table in a program's output, by its heading or its number."""

import math
import re
import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mulambda.platform.objectives.returned import MAX_NUMBERS
from mulambda.platform.programs.numbers import NUMBER, read_number
from mulambda.platform.programs.output_text import shortened
from mulambda.strategies.common.objective_errors import SetupError
from mulambda.strategies.compiled import Vector

Split = Callable[[str], list[str]]  # a line into its cells
_NUMBER = re.compile(NUMBER)
_COMMENT = re.compile(r"[#%!@]+\s*")
_RULER = re.compile(r"[-=_+|*:\s]*")
_UNIT = re.compile(r"[\[(].*[\])]|\D{0,4}|1|\S+/\S+")
_BRACKETS = str.maketrans("()", "  ")  # round a vector, as OpenFOAM prints it


def _split_at(delimiter: str) -> Split:
    # A delimiter within quotes or brackets belongs to a heading, as in "a[1,2]" or v(in,out).
    outside = re.compile(rf'{re.escape(delimiter)}(?=[^"]*(?:"[^"]*"[^"]*)*$)(?![^(\[]*[)\]])')

    def split(line: str) -> list[str]:
        line = line.strip(f" {delimiter}") if delimiter == "|" else line.removesuffix(delimiter)
        cells = outside.split(line) if re.search(r'["(\[]', line) else line.split(delimiter)
        return [cell.strip().strip('"') for cell in cells]

    return split


def _split_at_spaces(line: str) -> list[str]:
    return line.translate(_BRACKETS).split()


def _split_headings(line: str) -> list[str]:
    """A header's words. A unit in brackets belongs to the word before it."""
    words = re.split(r"\s+(?![\[(]\S*[\])](?:\s|$))(?=\S)", line.strip())
    return [word.strip('"') for word in words]


class _Splits(NamedTuple):
    """How a table's header and its rows fall into cells."""

    of_header: Split
    of_row: Split


_SPLITS = (
    *(_Splits(split, split) for split in map(_split_at, "\t;,|")),
    _Splits(_split_headings, _split_at_spaces),
    _Splits(re.compile(r"\s{2,}").split, _split_at_spaces),  # headings of several words
)


class Column(NamedTuple):
    values: Vector
    origin: str  # in words


@dataclass
class _Table:
    """The rows of one table so far, and the places of the wanted column in them."""

    split: Split
    width: int
    places: list[int]  # several, if a heading is repeated
    origin: str
    headings: list[str] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)
    has_names: bool = False  # its rows begin with a text

    def is_row(self, cells: list[str]) -> bool:
        if len(cells) != self.width:
            return False
        if self.has_names:  # a text in the place of a number must not end it in silence
            return cells != self.headings
        return _is_number(cells[0])

    def add(self, cells: list[str]) -> None:
        if len(self.rows) == MAX_NUMBERS:
            raise SetupError(f"A table has over {MAX_NUMBERS:,} rows, which is the limit.")
        self.rows.append([_number_in(cells[place]) for place in self.places])


def read_column(lines: Iterable[str], column: str | int) -> Column:
    """A column's numbers. Raises ValueError, with the end of a sentence.

    Comments, rulers, a row of units and a repeated header are passed over. Other text ends a table.
    """
    reader = _ColumnReader(column)
    for line in lines:
        reader.read(line.strip(" \f"))
    if not (tables := list(reader.tables.values())):
        if isinstance(column, int):
            raise ValueError("has no row of numbers")
        raise ValueError(f"has no table with the column {column}{reader.misfit}")
    first, *others = (values for table in tables for values in np.array(table.rows).T)
    if not all(np.array_equal(first, other, equal_nan=True) for other in others):
        raise ValueError(f"has several different columns named {column}")
    return Column(first, tables[0].origin)


class _ColumnReader:
    """Follows the lines of a text, and collects the tables that have a column."""

    def __init__(self, column: str | int) -> None:
        self._column = column
        self.tables: dict[tuple[str, ...], _Table] = {}  # by their headings
        self._above: list[str] = []  # the lines of text since the last row
        self._table: _Table | None = None  # that of the last row, if it has the column
        self._has_ended = False  # a text has followed the last row
        self._gap = 0  # the lines since that row
        self.misfit = ""  # in words: a row below the heading that could not be read by it

    def read(self, line: str) -> None:
        self._gap += 1
        if _RULER.fullmatch(line):
            return
        is_comment = bool(_COMMENT.match(line))
        if not is_comment and (self._opens_table(line) or self._goes_on(line)):
            self._above = []
            self._gap = 0
            self._has_ended = False
            return
        self._above = [*self._above[-20:], line]
        self._has_ended |= not is_comment

    def _opens_table(self, line: str) -> bool:
        """Take a line as the first row of a table or of its next page, if it is one."""
        if isinstance(self._column, int):
            table = None if self.tables else self._numbered_table(line, self._column)
        else:
            table = self._headed_table(line, self._column)
        if table:
            self._table = table
            table.add(table.split(line))
        return table is not None

    def _goes_on(self, line: str) -> bool:
        """Take a line as the next row. One that only looks like it could hide or add values."""
        if (table := self._table) is None:
            return False
        cells = table.split(line)
        is_new_text = self._gap > 1 and _is_text(cells)
        if is_new_text or not table.is_row(cells):
            if _is_damaged_row(line) and not self._has_ended:
                raise ValueError(f"has a row without {table.width} cells, '{shortened(line)}',")
            return False
        # One line between rows is more likely a warning than another table's header.
        headers = self._headers_of(line) if table.headings and self._gap > 2 else []
        if any(self._has_ended or other[0] == table.headings[0] for other, _, _ in headers):
            self._table = None
            return True
        if self._has_ended or headers:
            raise ValueError(f"has more rows after the line '{shortened(self._above[-1])}'")
        table.add(cells)
        return True

    def _numbered_table(self, line: str, number: int) -> _Table | None:
        for splits in _SPLITS:
            cells = splits.of_row(line)
            is_its_own = len(cells) > 1 or splits.of_row is _split_at_spaces
            if cells and is_its_own and all(map(_is_number, cells)):
                if number > len(cells):
                    raise ValueError(f"has no column {number} in the row '{shortened(line)}'")
                origin = f"column {number}, from the row: {shortened(line)}"
                return self.tables.setdefault(
                    (), _Table(splits.of_row, len(cells), [number - 1], origin)
                )
        return None

    def _headed_table(self, line: str, heading: str) -> _Table | None:
        if not any(heading.lower() in above.lower() for above in self._above):
            return None
        for headings, split, header in self._headers_of(line):
            places = [k for k, each in enumerate(headings) if each == heading]
            places = places or [
                k for k, each in enumerate(headings) if each.lower() == heading.lower()
            ]
            cells = split(line)
            if places and (_is_number(cells[0]) or _is_number(cells[places[0]])):
                origin = f"column {places[0] + 1} of: {shortened(header)}"
                table = _Table(split, len(cells), places, origin, headings)
                table.has_names = not _is_number(cells[0])
                return self.tables.setdefault(tuple(headings), table)
        if heading.lower() in self._above[-1].lower() and _is_damaged_row(line):
            self.misfit = self.misfit or (
                f", since the row '{shortened(line)}' is not one plain number for each heading of "
                f"'{shortened(self._above[-1])}' (a column's number needs no header),"
            )
        return None

    def _headers_of(self, row: str) -> list[tuple[list[str], Split, str]]:
        """Each reading of a line above as this row's header: its headings, the split, the line."""
        found = []
        for of_header, of_row in _SPLITS:
            width = len(of_row(row))
            if width == 1 and of_row is not _split_at_spaces:
                continue
            for line in reversed(self._above):
                mark = _COMMENT.match(line)
                cells = of_header(line[mark.end() :] if mark else line)
                is_prose = of_row is _split_at_spaces and re.search(r"\w:( |$)|[a-z]{5}\.$", line)
                if len(cells) == width and _is_text(cells) and not is_prose:
                    found.append((cells, of_row, line))
                if not (mark or all(map(_UNIT.fullmatch, cells))):
                    break
        return found


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_text(cells: list[str]) -> bool:
    return not any(map(_is_number, cells))


def _is_damaged_row(line: str) -> bool:
    """Whether a line begins with a number, and has more digits than letters."""
    letters = re.findall(r"[^\W\deEdD]", line)
    return bool(_NUMBER.match(line)) and len(letters) < len(re.findall(r"\d", line))


def _number_in(cell: str) -> float:
    if not cell:
        return math.nan
    if not _is_number(cell):
        raise ValueError(f"has {reprlib.repr(cell)} in its column, which is no plain number,")
    try:
        return float(cell)
    except ValueError:  # in one of Fortran's forms
        return read_number(cell)
