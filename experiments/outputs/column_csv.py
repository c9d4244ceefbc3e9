"""Writing CSV text a column at a time, which pyarrow does many times faster than Python."""

import functools
import re
from collections.abc import Sequence
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mulambda.experiments.outputs.row_csv import safe_csv_value


class Repeated(NamedTuple):
    """A column in which each value stands for several rows."""

    values: Sequence[Any]
    counts: Sequence[int]


Column: TypeAlias = NDArray[Any] | Repeated | list[Any]  # an array holds int64 or float64
_NEEDS_QUOTES = re.compile(b'[,"\r\n]')
_BATCH_FIELDS = 2**20


def write_columns(file: IO[bytes], columns: Sequence[Column], *, shows_nan: bool = False) -> None:
    """Append these columns' rows to a file. NaN leaves its field empty, unless it `shows_nan`."""
    import pyarrow as pa
    from pyarrow import csv

    arrays, has_quotes = [], False
    for column in columns:  # from buffers, since `pa.array` would import pandas
        if isinstance(column, np.ndarray) and _would_read_as_integers(column):
            column = column.tolist()
        if isinstance(column, np.ndarray):
            kind, rows = pa.from_numpy_dtype(column.dtype), len(column)
            known = None if shows_nan else np.packbits(column == column, bitorder="little")
            buffers: list[Any] = [known, np.ascontiguousarray(column)]
        else:
            ends, text, needs_quotes = _texts_of(column)
            kind, rows, buffers = pa.large_string(), len(ends) - 1, [None, ends, text]
            has_quotes |= needs_quotes
        wrapped = [None if each is None else pa.py_buffer(each) for each in buffers]
        arrays.append(pa.Array.from_buffers(kind, rows, wrapped))
    # pyarrow puts quotes round all texts, or round none.
    style = "needed" if has_quotes else "none"
    batch = max(1, min(8192, _BATCH_FIELDS // len(arrays)))  # it reserves room for a whole batch
    options = csv.WriteOptions(include_header=False, quoting_style=style, batch_size=batch)
    csv.write_csv(pa.Table.from_arrays(arrays, [""] * len(arrays)), file, options)


def _would_read_as_integers(column: NDArray[Any]) -> bool:
    """Whether all of its reals are whole: pyarrow writes those without a decimal point."""
    return column.dtype.kind == "f" and bool((np.rint(column) == column).all())


def _texts_of(column: Repeated | list[Any]) -> tuple[NDArray[np.int64], bytes, bool]:
    """Where each field ends in their joined text, that text, and whether any needs quotes."""
    if isinstance(column, Repeated):
        texts, counts = list(map(_text_of, column.values)), column.counts
        joined = b"".join(text * count for text, count in zip(texts, counts, strict=True))
        lengths, sample = np.repeat(list(map(len, texts)), counts), b"".join(texts)
    else:
        word = functools.cache(_text_of)  # most columns have few different ones
        texts = [word(v) if isinstance(v, str | bool) else _text_of(v) for v in column]
        lengths, joined = np.array(list(map(len, texts))), (sample := b"".join(texts))
    ends = np.zeros(len(lengths) + 1, np.int64)
    ends[1:] = lengths.cumsum()
    return ends, joined, bool(_NEEDS_QUOTES.search(sample))


def _text_of(value: Any) -> bytes:
    return b"" if value is None else str(safe_csv_value(value)).encode(errors="backslashreplace")
