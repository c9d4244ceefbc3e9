"""A slow run's results in the order they arrived, from which it can be continued."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mulambda.platform.folder.lines import Appender, Reader


@dataclass(slots=True)
class Entry:
    """One result, as minimised; or, without a trial, calls that gave none."""

    population: int = 0
    trial: int | None = None
    asked: int = 0  # the trials that its population had handed out by then
    x: list[float] | None = None
    value: float = math.nan
    constraints: list[float] | None = None
    error: str | None = None
    late: bool | None = None  # it arrived after its population had stopped
    calls: int = 1
    seconds: float = 0.0

    @classmethod
    def from_line(cls, line: dict[str, Any]) -> "Entry":
        entry = cls(**{key: line[key] for key in cls.__slots__ if key in line})
        entry.value = float(entry.value)
        entry.constraints = entry.constraints and [float(g) for g in entry.constraints]
        return entry

    @property
    def feasible(self) -> bool:
        """Whether it has a value that could be the best."""
        return self.value < math.inf and all(g <= 0 for g in self.constraints or ())


class Journal:
    """A line with `workers` begins an attempt; only the last attempt is replayed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.earlier: list[Entry] = []
        self.entries: list[Entry] = []
        self.workers, self.seconds = 0, 0.0
        for line in Reader(path).new_lines():
            if "workers" in line:
                self._new_attempt(line["workers"])
            else:
                self.entries.append(Entry.from_line(line))
                self.seconds = self.entries[-1].seconds
        self.began = time.monotonic()  # when its run goes on, which sets it again
        self._appender: Appender | None = None

    def begin(self, workers: int) -> None:
        """Start an attempt, whose strategy is sized for this many workers."""
        self._new_attempt(workers)
        self._append([{"workers": workers}])

    def write(self, entries: list[Entry]) -> None:
        seconds = round(self.seconds + time.monotonic() - self.began, 3)
        fields = ({key: getattr(entry, key) for key in Entry.__slots__} for entry in entries)
        lines = ({key: value for key, value in f.items() if value is not None} for f in fields)
        self._append([line | {"seconds": seconds} for line in lines])

    def close(self) -> None:
        if self._appender:
            self._appender.close()
            self._appender = None

    def _new_attempt(self, workers: int) -> None:
        self.workers, self.earlier, self.entries = workers, self.earlier + self.entries, []

    def _append(self, lines: list[dict[str, Any]]) -> None:
        if self._appender is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._appender = Appender(self.path)
        self._appender.append(lines)
