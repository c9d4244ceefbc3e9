"""The ledger of a run with several populations."""

import math

import numpy as np

from mulambda.platform.parallel.model import Engine
from mulambda.platform.runs.advance import Epoch
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.contract.stop import UNLIMITED, StopReason, StopSettings
from mulambda.strategies.search.generation_trace import Columns
from mulambda.strategies.search.history import History, Observation
from mulambda.strategies.search.ledger import CHECKPOINTS
from mulambda.strategies.search.search import Search

# Any other reason retires just one population.
_ENDS_ALL = (StopReason.TARGET, StopReason.SECONDS, StopReason.ERROR, StopReason.CALLBACK)


class SharedLedger:
    """The budget, best point and trace that several populations have in common.

    An epoch reserves its share of the budget when it starts, so those in flight cannot exceed it.
    """

    standard_error = math.nan

    def __init__(self, engine: Engine, rules: StopSettings, populations: int) -> None:
        self.evaluations = self.generations = 0
        self.best_f = math.inf
        self.best: Observation | None = None
        self.history = History()
        self.error: Exception | None = None
        self._engine = engine
        self._populations = populations
        self._budget = rules.evaluations or UNLIMITED
        self._epochs: dict[int, tuple[int, int]] = {}  # evaluations at the start, and reserved
        self._reserved = 0
        self._checkpoints: list[tuple[int, float, float]] = []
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
        spent = {}
        began = {}
        earlier = self.evaluations, self.best_f
        ended = dict(sorted(ended.items()))  # ties must not depend on which ended first
        for population, search in ended.items():
            began[population], share = self._epochs.pop(population)
            self._reserved -= share
            spent[population] = search.evaluations - began[population]
            self.history.merge(search.history)
            if search.best_f < self.best_f:
                self.best_f = search.best_f
                self.best = search.best
                self._step_size = search.step_size()
            if search.best_f == self.best_f:
                self._leader = search
        if self.reason:  # they came after the stop
            return
        # When one hit the target, the others had got no further than it had.
        hits = [spent[key] for key, search in ended.items() if search.reason == StopReason.TARGET]
        self.evaluations += sum(min([count, *hits]) for count in spent.values())
        self.generations = max(self.generations, *(search.generations for search in ended.values()))
        self._trace_epochs(*earlier, [(ended[key], began[key]) for key in ended if spent[key]])
        self.error = next((search.error for search in ended.values() if search.error), None)
        reasons = [search.reason for search in ended.values() if search.reason]
        self._last_retirement = reasons[-1] if reasons else self._last_retirement
        self.reason = next((r for r in _ENDS_ALL if r in reasons), StopReason.RUNNING)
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

    def trace(self) -> Matrix:
        earlier = [row for row in self._checkpoints if row[0] < self.evaluations]
        return np.array([*earlier, (self.evaluations, self.best_f, self._step_size)])

    def _trace_epochs(self, before: int, best: float, epochs: list[tuple[Search, int]]) -> None:
        """Sample the checkpoints that these epochs passed, as if they had all kept pace."""
        after = self.evaluations
        at = CHECKPOINTS[slice(*np.searchsorted(CHECKPOINTS, [before, after], side="right"))]
        if not len(at) or not epochs:
            return
        progress = (at - before) / (after - before)
        rows = []
        for search, began in epochs:
            trace = np.vstack([(0, math.inf, math.nan), search.trace()])
            own = began + progress * (search.evaluations - began)
            rows.append(trace[np.searchsorted(trace[:, 0], own + 1e-9, side="right") - 1])
        leading = np.array(rows)[np.argmin([row[:, 1] for row in rows], axis=0), range(len(at))]
        values = np.minimum(leading[:, 1], best)
        self._checkpoints += zip(at.tolist(), values, leading[:, 2], strict=True)
