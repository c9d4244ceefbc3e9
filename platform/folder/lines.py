"""Files of JSON lines that are only appended to, and survive being cut at any byte."""

import contextlib
import json
import logging
import math
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import pydantic_core

_LOG = logging.getLogger("mulambda")
_SYNC_SECONDS = 1.0


def to_json(value: Any, indent: int | None = None) -> str:
    """Encode a value as strict JSON, with NaN and the infinities as strings that `float` reads."""
    try:
        separators = None if indent else (",", ":")
        return json.dumps(value, allow_nan=False, separators=separators, indent=indent)
    except ValueError:
        return to_json(_non_finite_as_text(value), indent)


def _non_finite_as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _non_finite_as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_non_finite_as_text(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def with_non_finite(values: dict[str, Any]) -> dict[str, Any]:
    """Values by name as they were before `to_json`."""
    return {k: float(v) if v in ("nan", "inf", "-inf") else v for k, v in values.items()}


def _from_json(line: bytes) -> Any:
    try:
        return pydantic_core.from_json(line)  # several times quicker on a trace's numbers
    except ValueError:  # it refuses a lone surrogate, which a file's name may hold
        return json.loads(line)


class JsonLinesReader:
    """Reads a file's whole JSON lines, and on later calls those that have been added since."""

    def __init__(self, path: Path) -> None:
        self._path, self._offset, self._line = path, 0, 0

    def new_lines(self) -> Iterator[dict[str, Any]]:
        if not self._path.exists():
            return
        with self._path.open("rb") as file:
            file.seek(self._offset)
            for line in file:
                if not line.endswith(b"\n"):  # cut short, or still being written
                    return
                self._offset, self._line = self._offset + len(line), self._line + 1
                try:
                    found = _from_json(line) if line.strip() else {}
                except ValueError:
                    found = None
                if not isinstance(found, dict):
                    self.warn_of_damaged_line()
                elif found:
                    yield found

    def warn_of_damaged_line(self) -> None:
        """Warn that the line just read is damaged and left out."""
        _LOG.warning("Line %d of %s is damaged, and is left out.", self._line, self._path)


class JsonLinesAppender:
    """Appends JSON lines to a file.

    Each write reaches the system at once, and the disk within a second of the next.
    """

    def __init__(self, path: Path) -> None:
        self._file = path.open("a+b", buffering=0)
        self._synced = -math.inf
        self._drop_half_line()

    def append(self, values: Iterable[Any]) -> None:
        data = memoryview("".join(f"{to_json(value)}\n" for value in values).encode())
        while data:
            data = data[self._file.write(data) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())

    def _drop_half_line(self) -> None:
        end = self._file.seek(0, os.SEEK_END)
        while end:
            start = self._file.seek(max(0, end - 65536))
            newline = self._file.read(end - start).rfind(b"\n")
            end = start + newline + 1
            if newline >= 0:
                break
        self._file.truncate(end)


@contextlib.contextmanager
def open_atomically(path: Path) -> Iterator[TextIO]:
    """Write a whole file, such that a reader sees the old one or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, text: str) -> None:
    with open_atomically(path) as file:
        file.write(text)
