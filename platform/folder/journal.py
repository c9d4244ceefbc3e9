"""A slow run's results in the order they arrived, from which it can be continued."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.platform.folder.lines import JsonLinesAppender, JsonLinesReader, with_non_finite
from mulambda.strategies.common.clock import run_clock
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.search.history import History, Observation

_OF_EVALUATION = ("value", "constraints", "error", "outputs")


@dataclass(slots=True)
class JournalEntry:
    """One line of a journal: a trial with its evaluation or, without a trial, lost calls."""

    evaluation: Evaluation
    population: int = 0
    trial: int | None = None
    asked: int = 0  # the trials that its population had handed out by then
    x: list[float] | None = None
    late: bool = False  # it arrived after its population had stopped
    fatal_trial: int | None = None  # whose error ended the run, so that a resume tries it again
    seconds: float = 0.0  # since the run began
    node: str = ""
    busy: float = math.nan  # the worker's seconds. Format 1 has neither these nor the node

    @classmethod
    def from_line(cls, line: dict[str, Any]) -> "JournalEntry":
        constraints = line.get("constraints")
        outputs = line.get("outputs")
        evaluation = Evaluation(
            float(line.get("value", math.nan)),
            constraints and [float(g) for g in constraints],
            line.get("calls", 1),
            line.get("error"),
            outputs=outputs and with_non_finite(outputs),
            refused=line.get("spared", False),
        )
        return cls(evaluation, **{key: line[key] for key in cls.__slots__[1:] if key in line})

    @property
    def observation(self) -> Observation:
        """Its point and result. An entry of lost calls has none."""
        return Observation(np.array(self.x, float), self.evaluation)

    def to_line(self) -> dict[str, Any]:
        evaluation = self.evaluation
        line = {key: getattr(self, key) for key in self.__slots__[1:]}
        line |= {key: getattr(evaluation, key) for key in _OF_EVALUATION}
        line |= {"late": self.late or None, "spared": evaluation.refused or None}
        line["calls"] = evaluation.calls
        return {key: value for key, value in line.items() if value is not None}


def read_points(path: Path) -> Iterator[JournalEntry]:
    """A journal's entries that have a point, from all attempts, without holding them in memory."""
    return (
        JournalEntry.from_line(line) for line in JsonLinesReader(path).new_lines() if "x" in line
    )


def read_history(path: Path) -> History:
    """What a journal's results show, over all of its attempts."""
    return History(entry.observation for entry in read_points(path))


class Journal:
    """The file of a slow run's evaluations, from which the run resumes.

    A line with `workers` begins an attempt; only the last attempt is replayed.
    """

    def __init__(
        self, path: Path, on_write: Callable[[list[JournalEntry]], None] | None = None
    ) -> None:
        self.path = path
        self._on_write = on_write
        self.earlier: list[JournalEntry] = []
        self.entries: list[JournalEntry] = []
        self.workers = 0
        self.seconds = 0.0
        self.most_workers = 0  # that the run has had at once
        self.busy_by_node: dict[str, float] = defaultdict(float)  # before it was opened
        for line in JsonLinesReader(path).new_lines():
            if "workers" in line:
                self._new_attempt(line["workers"])
            elif "most_workers" in line:
                self.most_workers = line["most_workers"]
            else:
                self.entries.append(JournalEntry.from_line(line))
                self.seconds = line.get("seconds", 0.0)
                if "node" in line:
                    self.busy_by_node[line["node"]] += line["busy"]
        self.began = run_clock()  # when its run goes on, which sets it again
        self._appender: JsonLinesAppender | None = None
        self._append([])  # once it is open, its lines follow a folder that is moved

    def begin(self, workers: int) -> None:
        """Start an attempt, whose strategy is sized for this many workers."""
        self._new_attempt(workers)
        self._append([{"workers": workers}])

    def write(self, entries: list[JournalEntry], node: str, busy: float) -> None:
        """Add one task's entries, each with its share of the worker's seconds."""
        if entries:
            seconds = round(self.seconds + run_clock() - self.began, 3)
            paid = [entry for entry in entries if not entry.evaluation.refused] or entries
            for entry in entries:
                entry.seconds = seconds
                entry.node = node
                entry.busy = 0.0
            for entry in paid:
                entry.busy = round(busy / len(paid), 6)
            self._append([entry.to_line() for entry in entries])
            if self._on_write:
                self._on_write(entries)

    def note_workers(self, count: int) -> None:
        if count > self.most_workers:
            self.most_workers = count
            self._append([{"most_workers": count}])

    def close(self) -> None:
        if self._appender:
            self._appender.close()
            self._appender = None

    def _new_attempt(self, workers: int) -> None:
        self.most_workers = max(self.most_workers, workers)
        self.workers = workers
        self.earlier = self.earlier + self.entries
        self.entries = []

    def _append(self, lines: list[dict[str, Any]]) -> None:
        if self._appender is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._appender = JsonLinesAppender(self.path)
        self._appender.append(lines)
