"""A slow run's results in the order they arrived, from which it can be continued."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mulambda.platform.folder.lines import JsonLinesAppender, JsonLinesReader
from mulambda.platform.objectives.evaluation import Evaluation
from mulambda.strategies.common.clock import run_clock


@dataclass(slots=True)
class JournalEntry:
    """One line of a journal: a trial with its evaluation or, without a trial, lost calls."""

    evaluation: Evaluation
    population: int = 0
    trial: int | None = None
    asked: int = 0  # the trials that its population had handed out by then
    x: list[float] | None = None
    late: bool = False  # it arrived after its population had stopped

    @classmethod
    def from_line(cls, line: dict[str, Any]) -> "JournalEntry":
        constraints = line.get("constraints")
        evaluation = Evaluation(
            float(line.get("value", math.nan)),
            constraints and [float(g) for g in constraints],
            line.get("calls", 1),
            line.get("error"),
        )
        return cls(evaluation, **{key: line[key] for key in cls.__slots__[1:] if key in line})

    def to_line(self) -> dict[str, Any]:
        line = {key: getattr(self, key) for key in ("population", "trial", "asked", "x")}
        line |= {key: getattr(self.evaluation, key) for key in ("value", "constraints", "error")}
        line |= {"late": self.late or None, "calls": self.evaluation.calls}
        return {key: value for key, value in line.items() if value is not None}


class Journal:
    """The file of a slow run's evaluations, from which the run resumes.

    A line with `workers` begins an attempt; only the last attempt is replayed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.earlier: list[JournalEntry] = []
        self.entries: list[JournalEntry] = []
        self.workers, self.seconds = 0, 0.0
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

    def begin(self, workers: int) -> None:
        """Start an attempt, whose strategy is sized for this many workers."""
        self._new_attempt(workers)
        self._append([{"workers": workers}])

    def write(self, entries: list[JournalEntry], node: str, busy: float) -> None:
        """Add one task's entries, each with its share of the worker's seconds."""
        if entries:
            seconds = round(self.seconds + run_clock() - self.began, 3)
            spent = {"seconds": seconds, "node": node, "busy": round(busy / len(entries), 6)}
            self._append([entry.to_line() | spent for entry in entries])

    def note_workers(self, count: int) -> None:
        if count > self.most_workers:
            self.most_workers = count
            self._append([{"most_workers": count}])

    def feasible_points(self) -> Iterator[tuple[list[float], float]]:
        """The feasible points of all attempts, each with its minimised value."""
        for entry in self.earlier + self.entries:
            if entry.x is not None and entry.evaluation.feasible:
                yield entry.x, entry.evaluation.value

    def close(self) -> None:
        if self._appender:
            self._appender.close()
            self._appender = None

    def _new_attempt(self, workers: int) -> None:
        self.most_workers = max(self.most_workers, workers)
        self.workers, self.earlier, self.entries = workers, self.earlier + self.entries, []

    def _append(self, lines: list[dict[str, Any]]) -> None:
        if self._appender is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._appender = JsonLinesAppender(self.path)
        self._appender.append(lines)
