"""A compiled strategy as a search's source of points, and the fused loop."""

import math
from collections.abc import Sequence

import numpy as np

from mulambda.strategies.common.interrupts import deferring_ctrl_c
from mulambda.strategies.compiled import Indices, Matrix, Vector, kernel, virtual
from mulambda.strategies.compiled.vectors import all_finite
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.contract.strategy import WAIT, Strategy
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.search.source import StrategySource, Tickets


class CompiledSource(StrategySource):
    """The source of a compiled `Strategy`, whose slots are its tickets.

    Ask/tell and the fused loop share `_next_slot` and `_tell`, so they give the same run.
    """

    strategy: Strategy
    _outbox: Matrix  # the points of the last `ask`
    _slots: Indices  # and their slots
    _inbox: Vector  # values for `_tell_inbox`

    takes_values = True

    def __init__(self, strategy: Strategy, ledger: Ledger) -> None:
        super().__init__(ledger, strategy.box, strategy.sigma0, steady=strategy.steady)
        self.strategy = strategy
        self._reserve(1)

    @property
    def generations(self) -> int:
        return self.strategy.generations

    @generations.setter
    def generations(self, count: int) -> None:
        self.strategy.generations = count

    @property
    def batch(self) -> int:
        return self.strategy.batch

    @property
    def capacity(self) -> int:
        return len(self.strategy.scores)

    @property
    def parent_scores(self) -> Vector:
        return self.strategy.values

    @property
    def accepted(self) -> int:
        return self.strategy.accepted

    def points_to_ask(self) -> int:
        return self.strategy.points_to_ask()

    def ask(self, count: int) -> tuple[Tickets, Matrix]:
        if self.steady:
            count = min(count, self.ledger.room())
            self.strategy.ensure_free_slots(count)
        else:
            count = min(count, len(self.strategy.scores))
        if count > len(self._slots):
            self._reserve(count)
        count = self._fill_outbox(count)
        return self._slots[:count].tolist(), self._outbox[:count].copy()

    def tell(self, ticket: int, observation: Observation, score: float) -> None:
        evaluation = observation.evaluation
        if evaluation.refused:
            self._tell_refused(ticket, score)
            return
        self._tell(ticket, evaluation.feasible_value, score)
        if self.ledger.has_improved:  # the point in the slot may not be the one that was evaluated
            self.ledger.best_x[:] = observation.x

    def tell_value(self, ticket: int, value: float) -> None:
        self._tell(ticket, value, value)

    def tell_values(self, values: Sequence[float]) -> None:
        self._inbox[: len(values)] = values
        self._tell_inbox(len(values))

    def run(self, function: Function, count: int, until_generation: int) -> bool:
        self.fused("_run", function)(count, until_generation)
        return True

    def failed_point(self) -> tuple[Tickets, Matrix]:
        return self._slots[:1].tolist(), self._outbox[:1].copy()

    def add(self, known: Observation, score: float) -> None:
        if known.origin == "outside":  # it would have to be moved within the bounds
            return
        evaluation = known.evaluation
        is_best = evaluation.feasible and evaluation.value <= self.ledger.best_f
        self.strategy.add_result(self.to_inner(known.x), score, is_best=is_best)

    def take_repair(self, ticket: int, x: Vector) -> None:
        if not self.strategy.keeps_drawn:  # its update holds only for its own distribution
            self.strategy.replace_point(ticket, self.to_inner(x))

    def take_other_point(self, ticket: int, x: Vector) -> None:
        self.take_repair(ticket, x)

    def fit_workers(self, workers: int) -> None:
        self.strategy.fit_workers(workers)

    def fit_rules(self) -> None:
        strategy = self.strategy
        population = max(strategy.batch, len(strategy.values))
        self.ledger.fit_rules(population, strategy.n, strategy.sigma0, restarts=strategy.restarts)

    def evaluates_first(self, x: Vector) -> bool:
        return self.strategy.evaluates_first(self.to_inner(x))

    def is_between_generations(self) -> bool:
        return self.strategy.points_to_ask() == self.strategy.batch

    def step_shape(self) -> StepShape:
        return self.strategy.step_shape()

    def centre(self) -> Vector | None:
        return self.strategy.search_centre()

    def last_generation(self) -> tuple[Matrix, Vector]:
        return self.strategy.last_generation()

    def population(self) -> tuple[Matrix, Vector]:
        return self.strategy.population()

    def widen(self) -> None:
        self.strategy.widen(most=self.ledger.room() // 12)

    def restart(self, *, open_ended: bool) -> bool:
        strategy = self.strategy
        ledger = self.ledger
        halt = strategy.halt
        strategy.halt = StopReason.RUNNING
        if halt == StopReason.ERROR:
            name = type(strategy).__name__
            most = len(strategy.scores)
            raise ValueError(f"{name} set batch to {strategy.batch}; it must be 1 to {most}.")
        if halt == ledger.reason:
            with deferring_ctrl_c():
                if strategy.restart(ledger.evaluations, open_ended=open_ended):
                    ledger.reason = StopReason.RUNNING
        return not ledger.reason

    def _reserve(self, count: int) -> None:
        """Make room to ask for this many points at once."""
        self._outbox = np.zeros((count, len(self._outer)))
        self._inbox = np.zeros(count)
        self._slots = np.zeros(count, np.int64)  # last, since its length says what room there is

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
    def _fill_outbox(self, count: int) -> int:
        """Put up to `count` points in the outbox, and say how many there are."""
        strategy = self.strategy
        for k in range(count):
            slot = self._next_slot()
            if slot == WAIT:
                return k
            self._slots[k] = slot
            strategy.box.to_outer(strategy.points[slot], self._outbox[k])
        return count

    @virtual  # built once, not into each of its callers
    def _tell(self, slot: int, value: float, score: float) -> None:
        ledger = self.ledger
        strategy = self.strategy
        score = score if score == score else math.inf
        samples = ledger.trace_length
        ledger.count(value, score, math.nan)
        if ledger.has_improved:
            strategy.box.to_outer(strategy.points[slot], ledger.best_x)
        self._observe(slot, score)
        if ledger.trace_length > samples:  # a step size takes too long to find for every result
            ledger.trace[samples, 2] = strategy.step_size()

    @kernel
    def _tell_refused(self, slot: int, score: float) -> None:
        self.ledger.count_refused()
        self._observe(slot, score)

    @kernel
    def _observe(self, slot: int, score: float) -> None:
        ledger = self.ledger
        strategy = self.strategy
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
    def _tell_inbox(self, count: int) -> None:
        """Tell the inbox's values in order, up to a stop."""
        for k in range(count):
            if self.ledger.reason == StopReason.RUNNING:
                self._tell(self._slots[k], self._inbox[k], self._inbox[k])

    @kernel
    def _run(self, function: Function, count: int, until_generation: int) -> None:
        """The fused loop: ask, evaluate and tell. A failed point is left in the outbox."""
        ledger = self.ledger
        strategy = self.strategy
        box = strategy.box
        for _ in range(count):
            slot = self._next_slot() if strategy.generations < until_generation else WAIT
            if slot == WAIT:
                return
            x = strategy.points[slot]
            if not box.plain:
                box.to_outer(x, self._outbox[0])
                x = self._outbox[0]
            value = function.value(x, ledger.stream + ledger.asked - 1)
            if function.failed:
                self._slots[0] = slot
                box.to_outer(strategy.points[slot], self._outbox[0])
                return
            self._tell(slot, value, value)
