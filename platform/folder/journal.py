"""A slow run's results in the order they arrived, from which it can be continued."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.platform.folder.lines import (
    JsonLinesAppender,
    JsonLinesReader,
    from_json,
    outputs_from_json,
    replacing,
    to_json_line,
)
from mulambda.strategies.common.clock import run_clock
from mulambda.strategies.contract.evaluation import Evaluation, PlacedOutputs
from mulambda.strategies.search.front import Front
from mulambda.strategies.search.history import History
from mulambda.strategies.search.observation import Observation

_OF_EVALUATION = ("value", "constraints", "error", "outputs", "objectives")


@dataclass(slots=True)
class JournalEntry:
    """One line of a journal: a trial with its evaluation or, without a trial, lost calls."""

    evaluation: Evaluation
    population: int = 0
    trial: int | None = None
    asked: int = 0  # the trials that its population had handed out by then
    x: list[float] | None = None
    late: bool = False  # it arrived after its population had stopped
    fatal_trial: int | None = None  # in place of `trial`, for a call that does not count
    retry: bool = False  # such a call is to be made again, before any other
    seconds: float = 0.0  # since the run began
    node: str = ""
    busy: float = math.nan  # the worker's seconds. Format 1 has neither these nor the node

    @classmethod
    def from_line(cls, line: dict[str, Any]) -> "JournalEntry":
        constraints = line.get("constraints")
        outputs = line.get("outputs") and outputs_from_json(line["outputs"])
        evaluation = Evaluation(
            float(line.get("value", math.nan)),
            constraints and [float(g) for g in constraints],
            line.get("calls", 1),
            line.get("error"),
            outputs=PlacedOutputs(outputs or ()) if line.get("by_place") else outputs,
            refused=line.get("spared", False),
            objectives=tuple(line.get("objectives", ())) or None,
        )
        return cls(evaluation, **{key: line[key] for key in cls.__slots__[1:] if key in line})

    @property
    def observation(self) -> Observation:
        """Its point and result. An entry of lost calls has none."""
        return Observation(np.array(self.x, float), self.evaluation)

    @property
    def is_result(self) -> bool:
        """Whether the objective was called, and its answer counts."""
        return self.trial is not None and not self.evaluation.refused

    def to_line(self) -> dict[str, Any]:
        evaluation = self.evaluation
        line = {key: getattr(self, key) for key in self.__slots__[1:]}
        line |= {key: getattr(evaluation, key) for key in _OF_EVALUATION}
        line |= {"late": self.late or None, "retry": self.retry or None}
        line["by_place"] = isinstance(evaluation.outputs, PlacedOutputs) or None
        line["spared"] = evaluation.refused or None
        line["calls"] = evaluation.calls
        return {key: value for key, value in line.items() if value is not None}


def read_points(path: Path) -> Iterator[JournalEntry]:
    """A journal's entries that have a point, from all attempts, without holding them in memory."""
    return (
        JournalEntry.from_line(line) for line in JsonLinesReader(path).new_lines() if "x" in line
    )


def read_history(path: Path, front: Front | None = None) -> History:
    """What a journal's results show, over all of its attempts."""
    return History((entry.observation for entry in read_points(path)), front)


def read_note(path: Path, name: str) -> Any:
    """The latest value of a journal's note; None if it has none."""
    start = b'{"note":%s' % to_json_line(name).rstrip()
    reader = JsonLinesReader(path)
    notes = [reader.parse(text) for text in reader.new_texts() if text.startswith(start)]
    return notes[-1].get("value") if notes else None


class Journal:
    """The file of a slow run's evaluations, from which the run resumes.

    A line with `workers` begins an attempt; only the last attempt is replayed. A line with `note`
    keeps something that the run has read or handed out, so that no other file is needed for it.
    """

    def __init__(
        self, path: Path, on_write: Callable[[list[JournalEntry]], None] | None = None
    ) -> None:
        self.path = path
        self._on_write = on_write
        self.earlier: list[JournalEntry] = []
        self.entries: list[JournalEntry] = []
        self.notes: dict[str, Any] = {}
        self.workers = 0
        self.first_trial = 0  # the number of the last attempt's first trial
        self.seconds = 0.0
        self.most_workers = 0  # that the run has had at once
        self.busy_by_node: dict[str, float] = defaultdict(float)  # before it was opened
        for line in JsonLinesReader(path).new_lines():
            if "workers" in line:
                self._new_attempt(line["workers"], line.get("first_trial", 0))
            elif "note" in line:
                self.notes[line["note"]] = line["value"]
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

    def begin(self, workers: int, least_trial: int = 0) -> None:
        """Start an attempt, whose strategy is sized for this many workers."""
        used = (each.fatal_trial if each.trial is None else each.trial for each in self.entries)
        first = max(least_trial, self.first_trial, *(n + 1 for n in used if n is not None))
        self._new_attempt(workers, first)
        self._append([{"workers": workers, "first_trial": first}])

    def note(self, name: str, value: Any) -> None:
        line = {"note": name, "value": value}
        if (saved := from_json(to_json_line(line))["value"]) != self.notes.get(name):
            self.notes[name] = saved
            self._append([line])

    def withdraw(self, entries: Collection[JournalEntry], *, retry: bool = False) -> None:
        """Keep these results as calls that do not count, so that a replay passes over them."""
        keys = {(each.population, each.trial, tuple(each.x or ())) for each in entries}

        def withdrawn(line: dict[str, Any]) -> dict[str, Any] | None:
            if (line.get("population"), line.get("trial"), tuple(line.get("x", ()))) not in keys:
                return None
            line["fatal_trial"] = line.pop("trial")
            return line | {"retry": True} if retry else line

        self._rewrite(withdrawn)
        for each in entries:
            each.fatal_trial = each.trial
            each.trial = None
            each.retry = retry

    def correct(self, corrections: Collection[JournalEntry]) -> bool:
        """Put these results in place of those of the same trials, and say whether it has any.

        A note keeps what each had before.
        """
        by_trial = {each.trial: each for each in corrections}
        changed = {e.trial: e for e in (*self.earlier, *self.entries) if e.trial in by_trial}
        for trial, entry in changed.items():
            self.note(f"before correction {len(self.notes)}", entry.to_line())
            entry.x = by_trial[trial].x
            entry.evaluation = by_trial[trial].evaluation
        if changed:
            lines = {trial: entry.to_line() for trial, entry in changed.items()}
            self._rewrite(lambda line: lines.get(line.get("trial")))
        return bool(changed)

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

    def _new_attempt(self, workers: int, first_trial: int) -> None:
        self.first_trial = first_trial
        self.most_workers = max(self.most_workers, workers)
        self.workers = workers
        self.earlier = self.earlier + self.entries
        self.entries = []

    def _rewrite(self, changed: Callable[[dict[str, Any]], dict[str, Any] | None]) -> None:
        """Replace each line for which the function gives another."""
        reader = JsonLinesReader(self.path)
        with replacing(self.path) as file:
            for text in reader.new_texts():
                line = changed(reader.parse(text))
                file.write(text if line is None else to_json_line(line))
        self.close()
        self._append([])

    def _append(self, lines: list[dict[str, Any]]) -> None:
        if self._appender is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._appender = JsonLinesAppender(self.path)
        self._appender.append(lines)
