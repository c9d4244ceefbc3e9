"""A compiled strategy as a search's source of points, and the fused loop."""

import math

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Struct, Vector, kernel, virtual
from mulambda.strategies.compiled.vectors import all_finite
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
from mulambda.strategies.contract.strategy import WAIT, Strategy
from mulambda.strategies.search.ledger import Ledger


class CompiledSource(Struct):
    """Hands out a compiled strategy's points, and counts them and their results in the ledger.

    Ask/tell and the fused loop share `_next_slot` and `_tell`, so they give the same run.
    """

    ledger: Ledger
    strategy: Strategy
    outbox: Matrix  # the points of the last `ask`
    slots: Indices  # and their slots
    inbox: Vector  # values for `tell_outbox`
    _inner: Vector  # Python cannot pass arrays to a kernel
    _outer: Vector

    def __init__(self, strategy: Strategy, ledger: Ledger) -> None:
        self.strategy = strategy
        self.ledger = ledger
        self._inner = np.empty(strategy.n)
        self._outer = np.empty(len(ledger.best_x))
        self.reserve(len(strategy.scores))

    def fit_rules(self) -> None:
        """Give the ledger the default stop rules that suit this strategy."""
        strategy = self.strategy
        population = max(strategy.batch, len(strategy.values))
        restarts = strategy.restarts or not strategy.batch
        self.ledger.fit_rules(population, strategy.n, strategy.sigma0, restarts=restarts)
        self.reserve(len(strategy.scores))

    def reserve(self, count: int) -> None:
        """Make room to ask for this many points at once."""
        self.outbox = np.zeros((count, len(self._outer)))
        self.inbox = np.zeros(count)
        self.slots = np.zeros(count, np.int64)  # last, since its length says what room there is

    def to_outer(self, point: Vector) -> Vector:
        """A point of the strategy's, as the objective would get it."""
        self._inner[:] = point
        self._convert()
        return self._outer.copy()

    @kernel
    def _convert(self) -> None:
        self.strategy.box.to_outer(self._inner, self._outer)

    @kernel
    def step_size(self) -> float:
        return self.strategy.step_size()

    @kernel
    def _next_slot(self) -> int:
        if self.ledger.room() <= 0:
            return WAIT
        slot = self.strategy.propose()
        if slot == WAIT:
            return WAIT
        if not all_finite(self.strategy.points[slot]):
            self.ledger.refuse_point()
            return WAIT
        self.ledger.asked += 1
        return slot

    @kernel
    def fill_outbox(self, count: int) -> int:
        """Put up to `count` points in the outbox, and say how many there are."""
        strategy = self.strategy
        for k in range(count):
            slot = self._next_slot()
            if slot == WAIT:
                return k
            self.slots[k] = slot
            strategy.box.to_outer(strategy.points[slot], self.outbox[k])
        return count

    @virtual  # built once, not into each of its callers
    def _tell(self, slot: int, value: float, score: float) -> None:
        ledger, strategy = self.ledger, self.strategy
        score = score if score == score else math.inf
        samples = ledger.trace_length
        ledger.count(value, score, math.nan)
        if ledger.has_improved:
            strategy.box.to_outer(strategy.points[slot], ledger.best_x)
        self._observe(slot, score)
        if ledger.trace_length > samples:  # a step size takes too long to find for every result
            ledger.trace[samples, 2] = strategy.step_size()

    @kernel
    def _tell_spared(self, slot: int, score: float) -> None:
        self.ledger.count_spared()
        self._observe(slot, score if score == score else math.inf)

    @kernel
    def _observe(self, slot: int, score: float) -> None:
        ledger, strategy = self.ledger, self.strategy
        before = strategy.generations
        strategy.observe(slot, score)
        if strategy.generations == before:
            return
        step = strategy.step_size() if ledger.min_step > 0 else math.inf
        spread = ledger.spread_of(strategy.values)
        ledger.end_generation(strategy.generations, spread, step, strategy.box)
        if ledger.reason == StopReason.RUNNING:
            ledger.reason = strategy.halt

    @kernel
    def tell_outbox(self, count: int) -> None:
        """Tell the inbox's values in order, up to a stop."""
        for k in range(count):
            if self.ledger.reason == StopReason.RUNNING:
                self._tell(self.slots[k], self.inbox[k], self.inbox[k])

    @kernel
    def run(self, function: Function, count: int, until_generation: int) -> None:
        """The fused loop: ask, evaluate and tell. A failed point is left in the outbox."""
        ledger, strategy = self.ledger, self.strategy
        box = strategy.box
        for _ in range(count):
            slot = self._next_slot() if strategy.generations < until_generation else WAIT
            if slot == WAIT:
                return
            x = strategy.points[slot]
            if not box.plain:
                box.to_outer(x, self.outbox[0])
                x = self.outbox[0]
            value = function.value(x, ledger.stream + ledger.asked - 1)
            if function.failed:
                self.slots[0] = slot
                box.to_outer(strategy.points[slot], self.outbox[0])
                return
            self._tell(slot, value, value)

    @kernel
    def run_one(self, function: Function) -> int:
        """`run` for one point: 1 if all goes on, 0 after a stop or a failure, −1 if none came."""
        ledger = self.ledger
        asked = ledger.asked
        self.run(function, 1, UNLIMITED)
        if ledger.asked == asked:
            return -1
        return 1 if ledger.reason == StopReason.RUNNING and not function.failed else 0
