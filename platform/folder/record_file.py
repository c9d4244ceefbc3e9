"""records.jsonl, read by cell without being held in memory."""

import contextlib
import copy
import functools
import os
import time
import weakref
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from mulambda.platform.folder.cache import FolderCache
from mulambda.platform.folder.cell_index import FAILED, MISSING, CellIndex, Stretch
from mulambda.platform.folder.lines import JsonLinesAppender, JsonLinesReader, from_json
from mulambda.platform.folder.record import RecordLine, from_line
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.interrupts import deferring_ctrl_c

LARGE = 2**21  # bytes. A smaller file is held in memory, and its campaign needs no cache
_DAMAGE = (AttributeError, KeyError, TypeError, ValueError)
_INDEX, _SECONDS_BETWEEN_SAVES = "index", 60.0
_TAIL_BYTES = 2**18


class RecordFile:
    """A campaign's records as they were when it last read on, with an index of each cell's."""

    def __init__(self, path: Path, cache: FolderCache) -> None:
        self.cells: dict[str, CellIndex] = defaultdict(CellIndex)
        self.checksum = 0  # of all that it has read
        self._path, self._cache, self._reader = path, cache, JsonLinesReader(path)
        self._contents: bytearray | _OpenFile = bytearray()
        self._appender: JsonLinesAppender | None = None
        self._saved = time.monotonic()
        is_current = self._load_index()
        for _ in self.read_on():
            pass
        if not is_current:
            self._save_index()

    @property
    def cache(self) -> FolderCache | None:
        """The folder's cache, if there are enough records for it to pay."""
        return self._cache if self._reader.offset > LARGE else None

    def read_on(self) -> Iterator[RunResult]:
        """Take in the lines that have been added, and yield the records that count."""
        reader = self._reader
        for text in reader.new_texts():
            self._take(text)
            try:
                record = from_line(line) if (line := reader.parse(text)) else None
            except _DAMAGE:
                reader.warn_of_damaged_line()
                continue
            start = reader.offset - len(text)
            if record and self.cells[record.cell].add(record.run, record.failed, start, text):
                yield record

    def append(self, lines: Sequence[RecordLine]) -> None:
        """Add records. The folder must have been locked before it was read."""
        self._appender = self._appender or JsonLinesAppender(self._path)
        reader, text = self._reader, b"".join(line.text for line in lines)
        with deferring_ctrl_c():  # the index is saved after one too
            self._appender.append_text(text)
            for line in lines:
                self.cells[line.cell].add(line.run, line.failed, reader.offset, line.text)
                reader.offset += len(line.text)
            reader.line += len(lines)
            self._take(text)
        if time.monotonic() - self._saved > _SECONDS_BETWEEN_SAVES:
            self._save_index()

    def close(self) -> None:
        """End the appending. It can still be read."""
        appender, self._appender = self._appender or JsonLinesAppender(self._path), None
        appender.close()
        self._save_index()

    def of(self, cell: str, *, failed: bool = False) -> Iterator[RunResult]:
        """A cell's records by run, or only those that `failed`."""
        index, lines_in = self.cells[cell], functools.lru_cache(2)(self._lines_in)
        for stretch, runs in index.in_order() if index.failed or not failed else ():
            wanted = [run for run in runs if index.state(run) == FAILED] if failed else runs
            yield from self._records_in(lines_in, stretch, cell, wanted)

    def record(self, cell: str, run: int) -> RunResult | None:
        if (index := self.cells[cell]).state(run) == MISSING:
            return None
        return next(self._records_in(self._lines_in, index.stretch_of(run), cell, [run]))

    def latest(self) -> Iterator[RunResult]:
        """The records at the end of the file."""
        start = max(0, (end := self._reader.offset) - _TAIL_BYTES)
        for text in self._contents[start:end].split(b"\n"):
            with contextlib.suppress(*_DAMAGE):
                yield from_line(from_json(bytes(text)))

    def snapshot(self) -> "RecordFile":
        """A copy that later records do not change."""
        other = copy.copy(self)
        other.cells = defaultdict(CellIndex, {key: each.copy() for key, each in self.cells.items()})
        other._reader = copy.copy(self._reader)
        return other

    def _lines_in(self, stretch: Stretch) -> list[bytes]:
        return bytes(self._contents[stretch.start : stretch.end]).split(b"\n")

    def _records_in(
        self,
        lines_in: Callable[[Stretch], list[bytes]],
        stretch: Stretch,
        cell: str,
        runs: Sequence[int],
    ) -> Iterator[RunResult]:
        texts = lines_in(stretch) if runs else []
        for run in runs:
            try:
                record = from_line(from_json(texts[run - stretch.first_run]))
            except (IndexError, *_DAMAGE):
                record = RunResult()
            if record.run != run or record.cell != cell:
                raise InputError(f"{self._path} was rewritten while it was open: open it again.")
            yield record

    def _take(self, text: bytes) -> None:
        self.checksum = zlib.crc32(text, self.checksum)
        if isinstance(self._contents, bytearray):
            self._contents += text
            if len(self._contents) > LARGE:
                self._contents = _OpenFile(self._path)

    def _stamp(self) -> list[int]:
        status = self._path.stat()
        return [status.st_size, status.st_mtime_ns]

    def _save_index(self) -> None:
        self._saved = time.monotonic()
        if self.cache and self._path.exists():
            cells = {key: index.saved() for key, index in self.cells.items()}
            place = [self._reader.offset, self._reader.line, self._reader.damaged]
            self.cache.put(_INDEX, None, [self._stamp(), self.checksum, place, cells])

    def _load_index(self) -> bool:
        """Go on from a saved index if the file begins as it did, and say whether it is the same."""
        if not (self._path.exists() and (saved := self._cache.value(_INDEX))):
            return False
        (stamp, checksum, (offset, line, damaged), cells), file = saved, _OpenFile(self._path)
        is_same = bool(stamp == self._stamp() and stamp[0] == offset)
        if is_same or file.checksum(offset) == checksum:
            self.cells |= {key: CellIndex.from_saved(each) for key, each in cells.items()}
            self._reader.offset, self._reader.line = offset, line
            self._contents, self.checksum = file, checksum
            for number in damaged:
                self._reader.warn_of_damaged_line(number)
        return is_same


class _OpenFile:
    """A file's bytes by slices, which can be read even after its folder has gone."""

    def __init__(self, path: Path) -> None:
        try:
            self._path, self._descriptor = path, os.open(path, os.O_RDONLY)
        except FileNotFoundError:
            raise InputError(f"{path} is gone, and a large campaign is read from it.") from None
        weakref.finalize(self, os.close, self._descriptor)

    def __getitem__(self, part: slice) -> bytes:
        return os.pread(self._descriptor, part.stop - part.start, part.start)

    def checksum(self, length: int) -> int:
        """That of its first bytes."""
        checksum = 0
        for start in range(0, length, LARGE):
            checksum = zlib.crc32(self[start : min(start + LARGE, length)], checksum)
        return checksum

    def __reduce__(self) -> tuple[Any, ...]:
        return _OpenFile, (self._path,)
