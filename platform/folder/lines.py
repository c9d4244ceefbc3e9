"""Files of JSON lines that are only appended to, and survive being cut at any byte."""

import contextlib
import json
import logging
import math
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pydantic_core

_LOG = logging.getLogger("mulambda")
_SYNC_SECONDS = 1.0


def to_json(value: Any, indent: int | None = None) -> str:
    """Encode a value as strict JSON, with NaN and the infinities as strings that `float` reads."""
    try:
        separators = None if indent else (",", ":")
        return json.dumps(
            value, allow_nan=False, separators=separators, indent=indent, default=_as_list
        )
    except ValueError:
        return to_json(_non_finite_as_text(value), indent)


def to_json_line(value: Any) -> bytes:
    """Like `to_json`, with the end of a line, and several times quicker on plain numbers."""
    with contextlib.suppress(ValueError):
        text = pydantic_core.to_json(value, inf_nan_mode="constants", fallback=_as_list)
        if text.isascii() and b"NaN" not in text and b"Infinity" not in text:
            return text + b"\n"
    return f"{to_json(value)}\n".encode()


def _as_list(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        raise TypeError(f"Object of type {type(value).__name__} is not JSON serializable")
    return value.tolist()


def _non_finite_as_text(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return _non_finite_as_text(value.tolist())
    if isinstance(value, dict):
        return {key: _non_finite_as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_non_finite_as_text(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def outputs_from_json(saved: dict[str, Any]) -> dict[str, Any]:
    """Outputs by name as they were before `to_json`."""
    return {name: _output_from_json(value) for name, value in saved.items()}


def _output_from_json(value: Any) -> Any:
    if isinstance(value, list):
        array = np.array(value)
        return np.array(value, float) if array.dtype.kind == "U" else array
    return float(value) if value in ("nan", "inf", "-inf") else value


def from_json(line: bytes) -> Any:
    try:
        return pydantic_core.from_json(line)  # several times quicker on a trace's numbers
    except ValueError:  # it refuses a lone surrogate, which a file's name may hold
        return json.loads(line)


class JsonLinesReader:
    """Reads a file's whole JSON lines, and on later calls those that have been added since."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.offset = self.line = 0  # how far it has got, in bytes and in lines
        self.damaged: list[int] = []

    def new_lines(self) -> Iterator[dict[str, Any]]:
        return filter(None, map(self.parse, self.new_texts()))

    def new_texts(self) -> Iterator[bytes]:
        if not self._path.exists():
            return
        with self._path.open("rb") as file:
            file.seek(self.offset)
            for text in file:
                if not text.endswith(b"\n"):  # cut short, or still being written
                    return
                self.offset = self.offset + len(text)
                self.line = self.line + 1
                yield text

    def parse(self, text: bytes) -> dict[str, Any]:
        """The contents of the line just read; nothing if it is blank or damaged."""
        with contextlib.suppress(ValueError):
            if isinstance(found := {} if text.isspace() else from_json(text), dict):
                return found
        self.warn_of_damaged_line()
        return {}

    def warn_of_damaged_line(self, number: int = 0) -> None:
        """Warn that a line is damaged and left out: by default, the one just read."""
        self.damaged.append(number or self.line)
        _LOG.warning("Line %d of %s is damaged, and is left out.", self.damaged[-1], self._path)


class JsonLinesAppender:
    """Appends JSON lines to a file.

    Each write reaches the system at once, and the disk within a second of the next.
    """

    def __init__(self, path: Path) -> None:
        self._file = path.open("a+b", buffering=0)
        self._synced = -math.inf
        self._drop_half_line()

    def append(self, values: Iterable[Any]) -> None:
        self.append_text(b"".join(map(to_json_line, values)))

    def append_text(self, text: bytes) -> None:
        data = memoryview(text)
        while data:
            data = data[self._file.write(data) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        if self._file.closed:  # by a call that Ctrl-C has cut short
            return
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
def replacing(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """Write a whole file, such that a reader sees the old one or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft), draft):  # nobody knows the draft
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_atomically(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))
