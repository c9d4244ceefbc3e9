"""The writer of every CSV file, with values that are safe in a spreadsheet."""

import contextlib
import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mulambda.platform.folder.lines import replacing
from mulambda.strategies.common.values import abridged

CsvTable: TypeAlias = tuple[list[str], Iterable[list[Any]]]  # a header, and rows


class Repeated(NamedTuple):
    """A column in which each value stands for several rows."""

    values: Sequence[Any]
    counts: Sequence[int]


Column: TypeAlias = NDArray[Any] | Repeated | list[Any]  # an array holds int64 or float64
_NEEDS_QUOTES = re.compile(b'[,"\r\n]')
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")
_BATCH_FIELDS = 2**20


class CsvWriter:
    """Appends rows to an open file. None and NaN leave their fields empty."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    @classmethod
    @contextlib.contextmanager
    def replacing(cls, path: Path, header: list[str]) -> Iterator["CsvWriter"]:
        """The writer of a whole file, of which a reader sees the old form or the new."""
        with replacing(path) as file:
            writer = cls(file)
            writer.add_rows([header])
            yield writer

    def add_rows(self, rows: Iterable[Sequence[Any]]) -> None:
        for row in rows:
            self._file.write(b",".join(map(_field_of, row)) + b"\n")

    def add_columns(self, columns: Sequence[Column], *, shows_nan: bool = False) -> None:
        """Add many rows at once, which pyarrow does many times faster than Python."""
        import pyarrow as pa
        from pyarrow import csv

        arrays = []
        has_quotes = False
        for column in columns:  # from buffers, since `pa.array` would import pandas
            if isinstance(column, np.ndarray) and _would_read_as_integers(column):
                column = column.tolist()
            if isinstance(column, np.ndarray):
                kind = pa.from_numpy_dtype(column.dtype)
                rows = len(column)
                known = None if shows_nan else np.packbits(column == column, bitorder="little")
                buffers: list[Any] = [known, np.ascontiguousarray(column)]
            else:
                ends, text, needs_quotes = _texts_of(column)
                kind = pa.large_string()
                rows = len(ends) - 1
                buffers = [None, ends, text]
                has_quotes |= needs_quotes
            wrapped = [None if each is None else pa.py_buffer(each) for each in buffers]
            arrays.append(pa.Array.from_buffers(kind, rows, wrapped))
        style = "needed" if has_quotes else "none"  # pyarrow quotes all texts, or none
        batch = max(1, min(8192, _BATCH_FIELDS // len(arrays)))  # it reserves room for a whole one
        options = csv.WriteOptions(include_header=False, quoting_style=style, batch_size=batch)
        csv.write_csv(pa.Table.from_arrays(arrays, [""] * len(arrays)), self._file, options)


def write_csv(path: Path, table: CsvTable) -> None:
    header, rows = table
    with CsvWriter.replacing(path, header) as writer:
        writer.add_rows(rows)


def _would_read_as_integers(column: NDArray[Any]) -> bool:
    """Whether all of its reals are whole: pyarrow writes those without a decimal point."""
    return column.dtype.kind == "f" and bool((np.rint(column) == column).all())


def _texts_of(column: Repeated | list[Any]) -> tuple[NDArray[np.int64], bytes, bool]:
    """Where each field ends in their joined text, that text, and whether any needs quotes."""
    if isinstance(column, Repeated):
        texts = list(map(_text_of, column.values))
        counts = column.counts
        joined = b"".join(text * count for text, count in zip(texts, counts, strict=True))
        lengths = np.repeat(list(map(len, texts)), counts)
        sample = b"".join(texts)
    else:
        word = functools.cache(_text_of)  # most columns have few different ones
        texts = [word(v) if isinstance(v, str | bool) else _text_of(v) for v in column]
        lengths = np.array(list(map(len, texts)))
        joined = (sample := b"".join(texts))
    ends = np.zeros(len(lengths) + 1, np.int64)
    ends[1:] = lengths.cumsum()
    return ends, joined, bool(_NEEDS_QUOTES.search(sample))


def _field_of(value: Any) -> bytes:
    text = _text_of(value)
    if _NEEDS_QUOTES.search(text):
        return b'"' + text.replace(b'"', b'""') + b'"'
    return text


def _text_of(value: Any) -> bytes:
    """A value as it goes into a file: no NaN, and no text that a spreadsheet would run."""
    if not isinstance(value := abridged(value), str):
        is_missing = value is None or value != value
        return b"" if is_missing else str(value).encode(errors="backslashreplace")
    is_formula = value[:1] in ("\t", "\r") or value.lstrip()[:1] in tuple("=+-@")
    if not value.isprintable():  # a lone carriage return would begin a row
        value = _CONTROL.sub(" ", re.sub(r"\r\n?", "\n", value))
    return (f"'{value}" if is_formula else value).encode(errors="backslashreplace")
