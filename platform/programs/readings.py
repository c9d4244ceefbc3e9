"""The values that were found for one output, and taking one value from them."""

import collections
import reprlib
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from mulambda.platform.objectives.returned import MAX_NUMBERS
from mulambda.platform.programs.numbers import leading_value
from mulambda.platform.programs.output_source import STDOUT, OutputSource
from mulambda.platform.programs.output_text import shortened
from mulambda.strategies.common.words import counted


class Reading(NamedTuple):
    """A value of an output, with the line that it stands in."""

    value: Any  # a number, a truth value or an array; from JSON also a text or None
    line: str
    is_readable: bool = True  # if not, the value is the text that could be misread
    among: int = 1  # the matches that it was taken from, if they were counted

    @classmethod
    def of_text(cls, text: str, line: str) -> Self:
        """The reading of a text that should begin with a number."""
        value = leading_value(text)
        return cls.unreadable(text, line) if value is None else cls(value, line)

    @classmethod
    def unreadable(cls, text: str, line: str) -> Self:
        return cls(text.strip(), line, is_readable=False)

    def described(self, name: str, source: OutputSource) -> str:
        """The output's value beside its line, for the user to check."""
        value = f"{self.value:.12g}" if isinstance(self.value, float) else self.value
        if source.take == "all":
            value = f"{self.value[0]:.6g}, …, {self.value[-1]:.6g}"
        how = f" ({source.take} of {self.among:,})" if self.among > 1 else ""
        where = "" if source.file == STDOUT else f"{source.file}: "
        return f"{name} = {value}{how}  from  {where}{shortened(self.line)}"


def take_one(readings: Iterator[Reading], source: OutputSource) -> Reading:
    """The value or array that `take` asks for. Raises ValueError, with the end of a sentence."""
    if source.take == "all":
        taken = _as_array(readings, source)
    elif source.needs_all:
        taken = _from_all(readings, source)
    elif source.take == "first":
        taken = next(readings, None)
    else:
        taken = next(iter(collections.deque(readings, maxlen=1)), None)
    if taken is None:
        raise ValueError("was not found")
    if not taken.is_readable:
        raise _no_number(taken)
    return taken


def _as_array(readings: Iterator[Reading], source: OutputSource) -> Reading | None:
    values: list[float] = []
    line = ""
    for reading in readings:
        if not isinstance(reading.value, int | float):
            raise _no_number(reading)
        if len(values) == MAX_NUMBERS:
            raise ValueError(f"has over {MAX_NUMBERS:,} values, which is the limit,")
        values.append(reading.value)
        line = reading.line
    if not values:
        return None
    _check_count(len(values), source)
    return Reading(np.array(values, float), line, among=len(values))


def _from_all(readings: Iterator[Reading], source: OutputSource) -> Reading | None:
    taken = None
    count = 0
    for reading in readings:
        if not isinstance(reading.value, int | float):
            raise _no_number(reading)
        count += 1
        value = abs(reading.value) if source.take == "max_abs" else reading.value
        if taken is not None and source.take in ("sum", "mean"):
            value += taken.value
        elif taken is not None and not _replaces(value, taken.value, source.take):
            continue
        taken = reading._replace(value=value)
    if taken is None:
        return None
    _check_count(count, source)
    value = taken.value / count if source.take == "mean" else taken.value
    return taken._replace(value=value, among=count)


def _check_count(count: int, source: OutputSource) -> None:
    if source.count not in (None, count):
        raise ValueError(f"has {counted(count, 'value')}, and not {source.count:,},")


def _replaces(value: float, so_far: float, take: str) -> bool:
    """Whether a later value is the one to take. NaN is both least and largest, so that it shows."""
    if take in ("first", "last"):
        return take == "last"
    return value != value or (value < so_far if take == "min" else value > so_far)


def _no_number(reading: Reading) -> ValueError:
    return ValueError(f"is {reprlib.repr(reading.value)}, which is no plain number,")
