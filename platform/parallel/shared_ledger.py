"""The ledger of a run with several populations."""

import math
from functools import cached_property

import numpy as np

from mulambda.platform.parallel.model import Engine
from mulambda.platform.runs.advance import Epoch
from mulambda.strategies.common.settings import nan_if_none
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
from mulambda.strategies.search.generation_trace import Columns
from mulambda.strategies.search.history import History
from mulambda.strategies.search.ledger import CHECKPOINTS
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.search.search import Search
from mulambda.strategies.search.task import SearchTask

# Any other reason retires just one population.
_ENDS_ALL = (StopReason.TARGET, StopReason.SECONDS, StopReason.ERROR, StopReason.CALLBACK)


class SharedLedger:
    """The budget, best point and trace that several populations have in common.

    An epoch reserves its share of the budget when it starts, so those in flight cannot exceed it.
    """

    standard_error = math.nan
    indicator = None

    def __init__(self, engine: Engine, task: SearchTask, populations: int) -> None:
        self.evaluations = self.generations = 0
        self.best_f = math.inf
        self.best: Observation | None = None
        self.history = History()
        self.error: Exception | None = None
        self._engine = engine
        self._populations = populations
        self._budget = task.stop.evaluations or UNLIMITED
        self._target = nan_if_none(task.stop.target)
        self._levels = task.traced_targets
        self._epochs: dict[int, tuple[int, int]] = {}  # evaluations at the start, and reserved
        self._reserved = 0
        self._rows: list[tuple[int, float, float]] = []  # of the trace
        self._leader: Search | None = None  # the population with the best point
        self._step_size = math.nan  # its step size when it found that
        self.reason = self._last_retirement = StopReason.RUNNING

    @property
    def running(self) -> int:
        """The number of epochs under way."""
        return len(self._epochs)

    def start_epoch(self, population: int, search: Search, until_generation: int) -> bool:
        """Begin an epoch, unless the run is over or all of its budget is taken."""
        left = self._budget - self.evaluations
        share = min(-(-left // self._populations), left - self._reserved)
        if self.reason or search.reason or share <= 0:
            return False
        self._epochs[population] = (search.evaluations, share)
        self._reserved += share
        self._engine.start(population, search, Epoch(share, until_generation))
        return True

    def end_epochs(self, ended: dict[int, Search]) -> None:
        """Account for epochs that ran side by side."""
        epochs = []
        earlier_best = self.best_f
        ended = dict(sorted(ended.items()))  # ties must not depend on which ended first
        for population, search in ended.items():
            began, share = self._epochs.pop(population)
            self._reserved -= share
            if search.evaluations > began:
                epochs.append((search, began))
            self.history.merge(search.history)
            if search.best_f < self.best_f:
                self.best_f = search.best_f
                self.best = search.best
                self._step_size = search.step_size()
            if search.best_f == self.best_f:
                self._leader = search
        if self.reason:  # they came after the stop
            return
        if epochs:
            self._count(_SideBySide(epochs), earlier_best)
        self.generations = max(self.generations, *(search.generations for search in ended.values()))
        self.error = next((search.error for search in ended.values() if search.error), None)
        reasons = [search.reason for search in ended.values() if search.reason]
        self._last_retirement = reasons[-1] if reasons else self._last_retirement
        self.reason = next((r for r in _ENDS_ALL if r in reasons), StopReason.RUNNING)
        if self.best_f <= self._target:
            self.reason = StopReason.TARGET
        if not self.reason and self.evaluations >= self._budget:
            self.reason = StopReason.EVALUATIONS
        if self.reason:
            self._engine.halt(self.reason)

    def close(self) -> None:
        """End the run. If all populations have retired, the last one's reason is the run's."""
        self.reason = self.reason or self._last_retirement

    def warning(self) -> str:
        return self._leader.warning() if self._leader else ""

    def generation_trace(self, sign: float) -> Columns:
        return self._leader.generation_trace(sign) if self._leader else {}

    @property
    def trace_length(self) -> int:
        return len(self._rows)

    def trace(self) -> Matrix:
        earlier = [row for row in self._rows if row[0] < self.evaluations]
        return np.array([*earlier, (self.evaluations, self.best_f, self._step_size)])

    def _count(self, epochs: "_SideBySide", earlier_best: float) -> None:
        """Count the epochs up to any hit of the target, and trace their levels and checkpoints."""
        before = self.evaluations
        self.evaluations += epochs.total
        if self.best_f <= self._target:
            self.evaluations = before + int(epochs.spent_to_reach(np.array([self._target]))[0])
        ends = np.searchsorted(CHECKPOINTS, [before, self.evaluations], side="right")
        at = CHECKPOINTS[slice(*ends)] - before
        passed = self._levels[(self.best_f <= self._levels) & (self._levels < earlier_best)]
        if len(passed):
            at = np.union1d(at, epochs.spent_to_reach(passed))
        if len(at):
            _, values, steps = epochs.leading_rows(at).T
            counts = (before + at).tolist()
            self._rows += zip(counts, np.minimum(values, earlier_best), steps, strict=True)


class _SideBySide:
    """Epochs that are counted as if their populations had made one evaluation each at a time."""

    def __init__(self, epochs: list[tuple[Search, int]]) -> None:
        self._epochs = epochs  # each search, with its evaluations when the epoch began
        self._lengths = np.array([search.evaluations - began for search, began in epochs])
        self.total = int(self._lengths.sum())

    @cached_property
    def _traces(self) -> list[Matrix]:
        """Each population's trace, with its evaluations counted from the epoch's start."""
        empty = (-math.inf, math.inf, math.nan)
        return [
            np.vstack([empty, search.trace()]) - (began, 0, 0) for search, began in self._epochs
        ]

    def spent_to_reach(self, values: Vector) -> Vector:
        """The evaluations of all, by the time that the first one had reached each value."""
        turns = np.full(len(values), np.inf)
        for trace in self._traces:
            first = np.searchsorted(-trace[:, 1], -values)
            turns = np.minimum(turns, np.append(trace[:, 0], np.inf)[first])
        return self._spent_after(turns)

    def leading_rows(self, spent: Vector) -> Matrix:
        """The row of the best population, when all together had spent each of these counts."""
        corners = np.unique(np.append(0, self._lengths))
        turns = np.interp(spent, self._spent_after(corners), corners) + 1e-9
        rows = np.array(
            [trace[np.searchsorted(trace[:, 0], turns, side="right") - 1] for trace in self._traces]
        )
        leading: Matrix = rows[rows[..., 1].argmin(axis=0), range(len(spent))]
        return leading

    def _spent_after(self, turns: Vector) -> Vector:
        spent: Vector = np.minimum(turns[:, None], self._lengths).sum(axis=1)
        return spent
