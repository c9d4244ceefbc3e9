"""The ledger: a run's counts, best point, trace and stop rules, round any strategy."""

import math

import numpy as np

from mulambda.strategies.common.settings import nan_if_none
from mulambda.strategies.compiled import Indices, Matrix, Struct, Vector, kernel, virtual
from mulambda.strategies.compiled.vectors import all_finite, argmax, argmin
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.stop import UNLIMITED, StopReason, StopSettings
from mulambda.strategies.contract.strategy import WAIT, Strategy
from mulambda.strategies.space.space import REAL, Space

_PER_DECADE = (10, 11, 12, 14, 16, 18, 20, 22, 25, 28, 30, 35, 40, 45, 50, 55, 60, 70, 80, 90)
# The evaluation counts at which the trace is sampled: round numbers, about 12% apart.
CHECKPOINTS = np.array(
    [*range(1, 10), *(step * 10**power for power in range(11) for step in _PER_DECADE), UNLIMITED]
)

_RECENT = 32  # a power of two
MOST_SPARED = 10_000  # points in a row, after which there is no hope of another evaluation


class Ledger(Struct):
    """Wraps a strategy with the budget, the best point, the trace and the stop rules.

    Ask/tell and the fused loop share `_ask` and `tell`, so they give the same run.
    """

    strategy: Strategy
    reason: StopReason
    asked: int
    stream: int  # added to trial numbers, so that each island meets noise of its own
    evaluations: int
    spared: int  # points that the objective never saw. `budget` grows by one for each
    best_f: float
    best_x: Vector
    start: Vector  # NaN if it was drawn
    first_value: float
    recent_values: Vector
    budget: int
    target: float
    last_generation: int
    stagnation: int
    f_spread: float
    min_step: float
    flat_limit: int
    outbox: Matrix  # the points of the last `ask`
    slots: Indices  # and their slots
    inbox: Vector  # values for `tell_outbox`
    trace: Matrix  # evaluations, best value, step size
    trace_length: int
    _levels: Vector  # falling values whose first hit also enters the trace
    _next_level: int
    _next_checkpoint: int
    _reason_at_budget: StopReason
    _best_score: float
    _improved_at: int
    _last_score: float
    _equal_scores: int
    _at_any_scale: bool  # steps must also be small beside the best point before they have converged
    _is_noisy: bool
    _inner: Vector  # Python cannot pass arrays to a kernel
    _outer: Vector
    _spared_in_a_row: int
    _last_spared_at: int
    _patience: int  # results without a finite value, after which there is no hope of one

    def __init__(self, rules: StopSettings, space: Space, levels: Vector) -> None:
        self._rules, self.best_x = rules, np.full(space.dimension, np.nan)
        self.best_f = self._best_score = math.inf
        self.budget, self._reason_at_budget = rules.evaluations or UNLIMITED, StopReason.EVALUATIONS
        self.last_generation = rules.generations or UNLIMITED
        self.target, self.f_spread = nan_if_none(rules.target), nan_if_none(rules.f_spread)
        self._inner = np.empty(0)
        self._outer = np.empty(space.dimension)
        self.start = self.best_x.copy() if (start := space.start_point) is None else start
        self.recent_values = np.full(_RECENT, np.nan)
        self._levels = np.array([*levels, math.nan])
        self.trace = np.zeros((len(CHECKPOINTS) + len(levels), 3))

    def adopt(self, strategy: Strategy, *, at_any_scale: bool = False) -> None:
        """Go on with this strategy, and with the default stop rules that suit it."""
        rules, self.strategy = self._rules, strategy
        self.stagnation, self.flat_limit = rules.stagnation or UNLIMITED, UNLIMITED
        self.min_step = nan_if_none(rules.min_step)
        population = max(strategy.batch, len(strategy.values))
        self._patience = self.evaluations + 200 + 10 * population
        # Neither f's scale nor its offset matters to these.
        if rules.open_ended and strategy.batch and not strategy.restarts:
            self.stagnation = rules.stagnation or 1000 + int(200 * (population + strategy.n**1.5))
            self.min_step = rules.min_step or 1e-12 * strategy.sigma0
            self.flat_limit = self._patience + 10 * strategy.n
            self._at_any_scale = at_any_scale and rules.min_step is None
        if self._is_noisy:
            self.distrust_single_values()
        self.reserve(len(strategy.scores))

    def is_stalled(self) -> bool:
        """Whether the best value has long stopped improving."""
        return self.results_since_progress() >= self._patience

    def note_progress(self) -> None:
        """Count the present as an improvement, for the rule of stagnation."""
        self._improved_at = self.evaluations

    def results_since_progress(self) -> int:
        return self.evaluations - self._improved_at

    def distrust_single_values(self) -> None:
        """Drop the stop rules that one lucky draw would mislead."""
        self._is_noisy, self.target = True, math.nan
        self.stagnation = self.flat_limit = UNLIMITED

    def end_after(self, count: int, reason: StopReason) -> None:
        """Put a stop off for up to this many more points, and let no other come between."""
        self.budget, self._reason_at_budget = min(self.budget, self.asked + count), reason
        self.last_generation, self.min_step, self.f_spread = UNLIMITED, math.nan, math.nan
        self.reason = self.strategy.halt = StopReason.RUNNING

    def reserve(self, count: int) -> None:
        """Make room to ask for this many points at once."""
        self.outbox, self.inbox = np.zeros((count, len(self.best_x))), np.zeros(count)
        self.slots = np.zeros(count, np.int64)  # last, since its length says what room there is

    @kernel
    def _ask(self) -> int:
        if self.reason != StopReason.RUNNING or self.asked >= self.budget:
            return WAIT
        slot = self.strategy.propose()
        if slot == WAIT:
            return WAIT
        if not all_finite(self.strategy.points[slot]):
            # Results in flight still count, just as they would have one by one.
            self.budget, self._reason_at_budget = self.asked, StopReason.DIVERGED
            if self.evaluations + self.spared == self.asked:
                self.reason = StopReason.DIVERGED
            return WAIT
        self.asked += 1
        return slot

    @kernel
    def ask(self, count: int) -> int:
        """Put up to `count` points in the outbox, and say how many there are."""
        strategy = self.strategy
        for k in range(count):
            slot = self._ask()
            if slot == WAIT:
                return k
            self.slots[k] = slot
            strategy.box.to_outer(strategy.points[slot], self.outbox[k])
        return count

    @kernel
    def ask_generation(self, most: int) -> int:
        """Put the rest of the generation in the outbox; in a steady state, one point."""
        return self.ask(
            min(most, len(self.slots), 1 if self.strategy.steady else self.strategy.points_to_ask())
        )

    @virtual  # built once, not into each of its callers
    def tell(self, slot: int, value: float, score: float) -> None:
        """Count one result. `value`, NaN if infeasible, may be the best; `score` is for ranking."""
        strategy = self.strategy
        score = score if score == score else math.inf
        if self.evaluations == 0:
            self.first_value = value
        self.recent_values[self.evaluations & (_RECENT - 1)] = value
        self.evaluations += 1
        if value < self.best_f:
            self.best_f, self._improved_at = value, self.evaluations
            strategy.box.to_outer(strategy.points[slot], self.best_x)
        if score < self._best_score:
            self._best_score, self._improved_at = score, self.evaluations
        self._equal_scores = self._equal_scores + 1 if score == self._last_score else 0
        self._last_score = score
        before = strategy.generations
        strategy.observe(slot, score)
        if self.evaluations == CHECKPOINTS[self._next_checkpoint] or (
            value <= self._levels[self._next_level]
        ):
            self._sample_trace()
        self.reason = self._reason_after_result(value)
        if self.reason == StopReason.RUNNING and strategy.generations != before:
            self.reason = self._reason_after_generation()

    @kernel
    def tell_spared(self, slot: int, score: float) -> None:
        """Take the score of a point that was not evaluated, and so is not counted."""
        strategy, before = self.strategy, self.strategy.generations
        self.spared += 1
        self.budget += self.budget < UNLIMITED
        is_next = self._last_spared_at == self.evaluations
        self._spared_in_a_row = self._spared_in_a_row + 1 if is_next else 1
        self._last_spared_at = self.evaluations
        strategy.observe(slot, score if score == score else math.inf)
        if self._spared_in_a_row >= MOST_SPARED:
            self.reason = StopReason.STAGNATION if self.evaluations else StopReason.NO_VALUE
        elif strategy.generations != before:
            self.reason = self._reason_after_generation()

    @kernel
    def record_late_result(self, slot: int, value: float) -> None:
        """Keep a result that came after the stop, if it is the best."""
        if value < self.best_f:
            self.best_f = value
            self.strategy.box.to_outer(self.strategy.points[slot], self.best_x)

    @kernel
    def tell_outbox(self, count: int) -> None:
        """Tell the inbox's values in order, up to a stop."""
        for k in range(count):
            if self.reason == StopReason.RUNNING:
                self.tell(self.slots[k], self.inbox[k], self.inbox[k])

    @kernel
    def run(self, function: Function, count: int, until_generation: int) -> None:
        """The fused loop: ask, evaluate and tell. A failed point is left in the outbox."""
        strategy, box = self.strategy, self.strategy.box
        for _ in range(count):
            slot = self._ask() if strategy.generations < until_generation else WAIT
            if slot == WAIT:
                return
            x = strategy.points[slot]
            if not box.plain:
                box.to_outer(x, self.outbox[0])
                x = self.outbox[0]
            value = function.value(x, self.stream + self.asked - 1)
            if function.failed:
                self.slots[0] = slot
                box.to_outer(strategy.points[slot], self.outbox[0])
                return
            self.tell(slot, value, value)

    @kernel
    def run_one(self, function: Function) -> int:
        """`run` for one point: 1 if all goes on, 0 after a stop or a failure, −1 if none came."""
        asked = self.asked
        self.run(function, 1, UNLIMITED)
        if self.asked == asked:
            return -1
        return 1 if self.reason == StopReason.RUNNING and not function.failed else 0

    @kernel
    def step_size(self) -> float:
        return self.strategy.step_size()

    def to_outer(self, point: Vector) -> Vector:
        """A point of the strategy's, as the objective would get it."""
        if len(point) != len(self._inner):  # setting a field takes longer than the conversion
            self._inner = np.empty(len(point))
        self._inner[:] = point
        self._convert()
        return self._outer.copy()

    @kernel
    def _convert(self) -> None:
        self.strategy.box.to_outer(self._inner, self._outer)

    @kernel
    def magnitude(self) -> float:
        """The least size of a real variable at the best point, in the strategy's units.

        One that nears 0 counts with the way that it has come, up to 1.
        """
        box, least = self.strategy.box, math.inf
        for i in range(len(box.free)):
            x, start = self.best_x[box.free[i]], self.start[box.free[i]]
            way = abs(x - start) if start == start else 1.0
            if box.kinds[i] == REAL and (way > 0 or x != 0):
                least = min(least, max(abs(x), min(way, 1.0)) / box.scales[i])
        return 0.0 if least == math.inf and box.kinds[0] == REAL else least  # all are still 0

    @kernel
    def _sample_trace(self) -> None:
        row = self.trace[self.trace_length]
        row[0], row[1], row[2] = self.evaluations, self.best_f, self.strategy.step_size()
        self.trace_length += 1
        if self.evaluations == CHECKPOINTS[self._next_checkpoint]:
            self._next_checkpoint += 1
        while self.best_f <= self._levels[self._next_level]:
            self._next_level += 1

    @kernel
    def _reason_after_result(self, value: float) -> StopReason:
        if value <= self.target:
            return StopReason.TARGET
        if value == -math.inf:
            return StopReason.DIVERGED
        if self.evaluations + self.spared >= self.budget:
            return self._reason_at_budget
        if self._best_score == math.inf and self.evaluations >= self._patience:
            return StopReason.NO_VALUE
        if self.evaluations - self._improved_at >= self.stagnation:
            return StopReason.STAGNATION
        return StopReason.FLAT if self._equal_scores >= self.flat_limit else StopReason.RUNNING

    @kernel
    def _reason_after_generation(self) -> StopReason:
        strategy, values = self.strategy, self.strategy.values
        if strategy.generations >= self.last_generation:
            return StopReason.GENERATIONS
        if self.f_spread >= 0 and len(values) > 1:
            spread = values[argmax(values)] - values[argmin(values)]
            if spread <= self.f_spread:
                return StopReason.F_SPREAD
        step = strategy.step_size() if self.min_step > 0 else math.inf
        is_small = step < self.min_step
        if is_small and self._at_any_scale:
            is_small = step < 1e-9 * self.magnitude()
        if is_small:
            return StopReason.MIN_STEP
        return strategy.halt
