"""Giving a task to a second worker: if the first is far overdue, or its node may be at fault."""

import dataclasses
import math
import re
import time
from abc import abstractmethod
from collections import Counter, defaultdict, deque
from collections.abc import Collection
from dataclasses import dataclass, field

from mulambda.platform.workers.base import Task, Workers
from mulambda.strategies.common.objective_errors import FILES_NOTE, POINT_NOTE
from mulambda.strategies.common.words import last_line

_SHORTEST_WAIT = 4.0  # seconds, below which no task is overdue
_OVERDUE_FACTOR = 4  # times the longest of the recent tasks
_RECENT_TASKS = 100
_CHECK_SECONDS = 0.2
_GRACE_SECONDS = 30.0  # for a worker that was overtaken, before it is replaced
_STRIKES = 3  # failures that another node did not repeat, after which a node is retired


class NodeWorkers(Workers):
    """Workers on several nodes, any of which may fall silent or be broken."""

    @abstractmethod
    def submit(self, task: Task, avoiding: Collection[str] = ()) -> None:
        """Give a task to an idle worker, on another node than these if there is one."""

    @abstractmethod
    def nodes(self, *, idle: bool = False) -> set[str]:
        """The nodes that have a worker, or an idle one."""

    @abstractmethod
    def suspect(self, node: str) -> None:
        """Give a node's idle workers nothing until they have shown that they are alive."""

    @abstractmethod
    def set_spare(self, count: int) -> None:
        """Get this many workers beyond the need, since as many are held up."""

    @abstractmethod
    def abandon(self, task: Task) -> None:
        """End the worker that has this task, which then never finishes."""

    @abstractmethod
    def retire(self, node: str, cause: str) -> None:
        """Give a node no more work."""


@dataclass(eq=False)
class _Attempts:
    """The copies of one task."""

    task: Task
    running: dict[Task, float] = field(default_factory=dict)  # each with its start
    failed: list[Task] = field(default_factory=list)
    is_suspected: bool = False  # it is overdue, and waits for an idle worker

    @property
    def nodes(self) -> set[str]:
        return {copy.node for copy in (*self.running, *self.failed)}


class ReissuingWorkers(Workers):
    """Other workers, whose stragglers and bad nodes hold no task up and spoil no result.

    The first good answer to a task counts. The task says how many more copies were made.
    """

    def __init__(self, inner: NodeWorkers) -> None:
        self._inner = inner
        self._open: dict[Task, _Attempts] = {}  # by each copy that is running
        self._to_redo: list[_Attempts] = []  # on another node
        self._overtaken: dict[Task, float] = {}  # each with the time to give it up
        self._seconds: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_RECENT_TASKS))
        self._failures_in_a_row, self._strikes = Counter[str](), Counter[str]()  # by node
        self._true_failures = Counter[str]()  # that another node repeated, by the shared value
        self._proven: set[str] = set()  # the nodes that have ever done a task well
        self._checked = 0.0

    @property
    def size(self) -> int:
        return self._inner.size

    @property
    def idle(self) -> int:
        return self._inner.idle

    @property
    def task_seconds(self) -> float:
        return self._inner.task_seconds

    def clock(self) -> float:
        return self._inner.clock()

    def by_node(self) -> dict[str, int]:
        return self._inner.by_node()

    def need(self, count: int) -> None:
        self._inner.need(count)

    def submit(self, task: Task) -> None:
        self._start_copy(_Attempts(task))

    def next_finished(self) -> Task | None:
        if time.monotonic() - self._checked > _CHECK_SECONDS:
            self._reissue_overdue()
        copy = self._inner.next_finished()
        finished = self._take(copy) if copy else None
        return self._redo_elsewhere(may_finish=finished is None) or finished

    def _start_copy(self, attempts: _Attempts) -> None:
        attempts.task.copies += bool(attempts.running or attempts.failed)
        copy = dataclasses.replace(attempts.task)
        tried = attempts.nodes
        self._inner.submit(copy, tried)
        attempts.running[copy] = time.monotonic()
        self._open[copy] = attempts

    def _take(self, copy: Task) -> Task | None:
        """Take a copy's answer, and return its task if that is now finished."""
        if (attempts := self._open.pop(copy, None)) is None:
            self._overtaken.pop(copy, None)
            return None
        began = attempts.running.pop(copy)
        if not copy.failure:
            self._seconds[copy.shared.key].append(time.monotonic() - began)
            self._note_success(copy, attempts.failed)
            return self._finish(attempts, copy)
        attempts.failed.append(copy)
        self._failures_in_a_row[copy.node] += 1
        if copy.lost and attempts.running:
            return None
        if not attempts.running and self._node_may_be_at_fault(attempts):
            self._to_redo.append(attempts)
            return None
        if len(attempts.failed) > 1:
            self._true_failures[copy.shared.key] += 1
            for node in attempts.nodes:
                self._failures_in_a_row[node] = 0
        return self._finish(attempts, copy)

    def _node_may_be_at_fault(self, attempts: _Attempts) -> bool:
        task = attempts.task
        node = attempts.failed[-1].node
        is_repeated = len(attempts.failed) > 1 and node in self._proven
        if is_repeated or task.copies >= task.most_copies:
            return False
        # An objective that is known to fail by itself is not asked twice each time.
        known = self._true_failures[task.shared.key]
        is_suspect = known < _STRIKES or self._failures_in_a_row[node] > known
        return is_suspect and bool(self._inner.nodes() - attempts.nodes)

    def _note_success(self, copy: Task, failed: list[Task]) -> None:
        self._proven.add(copy.node)
        self._failures_in_a_row[copy.node] = self._strikes[copy.node] = 0
        for other in (o for o in failed if o.node != copy.node and not o.node_is_silent):
            self._strikes[other.node] += 1
            if self._strikes[other.node] >= _STRIKES:
                cause = _cause_of(other.failure)
                self._inner.retire(other.node, f"what fails there works on others ({cause})")

    def _finish(self, attempts: _Attempts, copy: Task) -> Task:
        for other in attempts.running:
            del self._open[other]
            self._overtaken[other] = time.monotonic() + _GRACE_SECONDS
        return attempts.task.take_answer(copy)

    def _redo_elsewhere(self, *, may_finish: bool) -> Task | None:
        """Start failed tasks on other nodes. Return one for which there is no other any more."""
        for attempts in list(self._to_redo):
            if self._inner.nodes(idle=True) - attempts.nodes:
                self._to_redo.remove(attempts)
                self._start_copy(attempts)
            elif may_finish and not self._inner.nodes() - attempts.nodes:
                self._to_redo.remove(attempts)
                return self._finish(attempts, attempts.failed[-1])
        return None

    def _reissue_overdue(self) -> None:
        self._checked = now = time.monotonic()
        for copy in [copy for copy, last in self._overtaken.items() if now > last]:
            del self._overtaken[copy]
            self._inner.abandon(copy)
        keys = {copy.shared.key for copy in self._open} & self._seconds.keys()
        limits = {k: max(_SHORTEST_WAIT, _OVERDUE_FACTOR * max(self._seconds[k])) for k in keys}
        overdue = [
            attempts
            for attempts in dict.fromkeys(self._open.values())
            if attempts.task.copies < attempts.task.most_copies
            and now - max(attempts.running.values())
            > limits.get(attempts.task.shared.key, math.inf)
        ]
        for attempts in overdue:
            if not attempts.is_suspected:
                attempts.is_suspected = True
                for node in attempts.nodes:
                    self._inner.suspect(node)
        for attempts in overdue[: self._inner.idle]:
            attempts.is_suspected = False
            self._start_copy(attempts)
        stuck = sum(len(attempts.running) - 1 for attempts in set(self._open.values()))
        self._inner.set_spare(stuck + len(self._overtaken) + sum(a.is_suspected for a in overdue))


def _cause_of(failure: str) -> str:
    """The line that names an error, or the last words of a program or of a dead worker."""
    said = re.split(rf"\n(?:{POINT_NOTE}|{FILES_NOTE})", failure)[0]
    if "ended with:" in said:  # a program often says more after the cause
        return " ".join(said.split())[-300:]
    return last_line(said).strip()[:200]
