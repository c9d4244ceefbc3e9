"""activity.jsonl: how far a campaign had got over time, and what each node did."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from mulambda.platform.folder.lines import JsonLinesAppender, JsonLinesReader

_LEAST_PAUSE = 1.0
_RESOLUTION = 1000  # lines are this share of the time so far apart, which keeps the file small


class ActivityWriter:
    """Appends a line when work begins, now and then, when the nodes change, and at the end."""

    def __init__(self, path: Path, done: int) -> None:
        self._file, self._done = JsonLinesAppender(path), float(done)
        self._began = self._looked = self._written = time.monotonic()
        self._workers: Mapping[str, int] | None = None
        self._work: dict[str, list[float]] = {}  # by node: busy seconds and tasks
        self._write({"driver": [os.uname().nodename, os.getpid()]})

    def add_task(self, node: str, seconds: float) -> None:
        work = self._work.setdefault(node, [0.0, 0])
        work[:] = round(work[0] + seconds, 6), work[1] + 1

    def update(self, done: float, workers_by_node: Callable[[], Mapping[str, int]]) -> None:
        """Note the runs that are done, with a share for each that is under way."""
        self._done = done
        if self._workers is not None and time.monotonic() - self._looked < _LEAST_PAUSE:
            return
        self._looked = now = time.monotonic()
        if (workers := workers_by_node()) != self._workers:
            self._workers = workers
            self._write({"workers": workers})
        elif self._work and now - self._written > (now - self._began) / _RESOLUTION:
            self._write({})

    def close(self, done: int) -> None:
        self._done = max(self._done, done)
        try:
            self._write({"ended": True})
        finally:
            self._file.close()

    def _write(self, more: dict[str, Any]) -> None:
        line = {"time": round(time.time(), 3), "done": round(self._done, 6), "work": self._work}
        self._file.append([line | more])
        self._work, self._written = {}, time.monotonic()


@dataclass(frozen=True)
class NodeEvent:
    at: float
    node: str
    has_joined: bool  # else it was lost, or retired


class Activity:
    """What the file says so far. Its clock leaves out the pauses between resumes."""

    def __init__(self, path: Path) -> None:
        self._reader = JsonLinesReader(path)
        self.spans: dict[str, list[tuple[float, float, float]]] = defaultdict(
            list
        )  # from, to, busy
        self.workers: Mapping[str, int] = {}  # that each node holds now
        self.most_workers: dict[str, int] = {}
        self.events: list[NodeEvent] = []
        self.seconds = self.done = 0.0  # as of the last line
        self._time = 0.0
        self._driver: tuple[str, int] | None = None  # until it has ended
        self._first: tuple[float, float] | None = None  # seconds and runs when it had workers
        self.read_on()

    def read_on(self) -> None:
        for line in self._reader.new_lines():
            try:
                self._take(line)
            except (AttributeError, KeyError, TypeError, ValueError):
                self._reader.warn_of_damaged_line()

    @property
    def is_running(self) -> bool:
        """Whether a driver is at work. One on another host that was killed still seems to be."""
        if self._driver is None:
            return False
        host, process = self._driver
        if host != os.uname().nodename:
            return True
        try:
            found = psutil.Process(process)
            return found.status() != psutil.STATUS_ZOMBIE and found.create_time() < self._time + 2
        except psutil.Error:
            return False

    @property
    def quiet_seconds(self) -> float:
        """The time since its last line."""
        return max(0.0, time.time() - self._time)

    def seconds_left(self, total: int) -> float | None:
        """By the pace since work last began; None until there is one."""
        if self._first is None or self.done <= self._first[1]:
            return None
        pace = (self.seconds - self._first[0]) / (self.done - self._first[1])
        return max(0.0, pace * (total - self.done) - self.quiet_seconds)

    def _take(self, line: dict[str, Any]) -> None:
        now, self.done, before = float(line["time"]), float(line["done"]), self.seconds
        if "driver" in line:
            self._driver, self._first = (str(line["driver"][0]), int(line["driver"][1])), None
        else:
            self.seconds += max(0.0, now - self._time)
        self._time = now
        for node, (busy, tasks) in line["work"].items():  # a long task began before the last line
            began = max(0.0, min(before, self.seconds - busy / max(1, tasks)))
            self.spans[node].append((began, self.seconds, float(busy)))
        if "workers" in line:
            self._take_workers({node: int(count) for node, count in line["workers"].items()})
        if line.get("ended"):
            self._driver = None

    def _take_workers(self, workers: dict[str, int]) -> None:
        changed = sorted(workers.keys() ^ self.workers.keys()) if self._first else []
        self.events += [NodeEvent(self.seconds, node, node in workers) for node in changed]
        self.workers, self._first = workers, self._first or (self.seconds, self.done)
        for node, count in workers.items():
            self.most_workers[node] = max(count, self.most_workers.get(node, 0))
