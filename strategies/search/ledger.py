"""The ledger: a run's counts, trace and stop rules."""

import math

import numpy as np

from mulambda.strategies.common.settings import nan_if_none
from mulambda.strategies.compiled import Matrix, Struct, Vector, kernel
from mulambda.strategies.compiled.vectors import argmax, argmin
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.search.task import SearchTask
from mulambda.strategies.space.box import Box
from mulambda.strategies.space.space import REAL

_PER_DECADE = (10, 11, 12, 14, 16, 18, 20, 22, 25, 28, 30, 35, 40, 45, 50, 55, 60, 70, 80, 90)
# The evaluation counts at which the trace is sampled: round numbers, about 12% apart.
CHECKPOINTS = np.array(
    [*range(1, 10), *(step * 10**power for power in range(11) for step in _PER_DECADE), UNLIMITED]
)

_RECENT = 32  # a power of two
MOST_REFUSED = 10_000  # points in a row, after which there is no hope of another evaluation


class Ledger(Struct):
    """Counts a search's points and results, and says when and why the search stops.

    It knows nothing of where points come from. It is compiled, so that the fused loop can count.
    """

    reason: StopReason
    asked: int
    stream: int  # added to trial numbers, so that each island meets noise of its own
    evaluations: int
    refused: int  # points that the objective never saw. `budget` grows by one for each
    best_f: float
    best_x: Vector  # written by whoever counts a result that turns out `has_improved`
    has_improved: bool  # the latest result has lowered `best_f`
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
    _refused_in_a_row: int
    _last_refused_at: int
    _patience: int  # results without a finite value, after which there is no hope of one

    def __init__(self, task: SearchTask) -> None:
        rules = task.stop
        self._is_of_a_front = task.indicator is not None  # whose results all have the value 0
        if self._is_of_a_front:
            rules = rules.model_copy(update={"target": None, "stagnation": None})  # see `FrontStop`
        self._rules = rules
        self._finds_scale = task.settings.find_scale
        self._is_noisy = False
        self.best_f = self._best_score = math.inf
        self.best_x = np.full(task.space.dimension, np.nan)
        start = task.space.start_point
        self.start = self.best_x.copy() if start is None else start
        self.recent_values = np.full(_RECENT, np.nan)
        self.budget = rules.evaluations or UNLIMITED
        self._reason_at_budget = StopReason.EVALUATIONS
        self.last_generation = rules.generations or UNLIMITED
        self.target = nan_if_none(rules.target)
        self.f_spread = nan_if_none(rules.f_spread)
        self.min_step = nan_if_none(rules.min_step)
        self.stagnation = rules.stagnation or UNLIMITED
        self.flat_limit = self._patience = UNLIMITED
        self._levels = np.append(task.traced_targets, math.nan)
        self.trace = np.zeros((len(CHECKPOINTS) + len(task.traced_targets), 3))

    def fit_rules(self, population: int, n: int, sigma0: float, *, restarts: bool) -> None:
        """Set the default stop rules that suit a strategy. One that restarts never converges."""
        rules = self._rules
        self._patience = self.evaluations + 200 + 10 * population
        # Neither f's scale nor its offset matters to these.
        if rules.open_ended and not restarts and not self._is_of_a_front:
            self.stagnation = rules.stagnation or 1000 + int(200 * (population + n**1.5))
            self.min_step = rules.min_step or 1e-12 * sigma0
            self.flat_limit = self._patience + 10 * n
            self._at_any_scale = self._finds_scale and rules.min_step is None
        if self._is_noisy:
            self.distrust_single_values()

    def halt(self, reason: StopReason) -> None:
        """Stop for a reason from outside, unless the search has stopped already."""
        self.reason = self.reason or reason

    def in_flight(self) -> int:
        """The number of points whose results are still to come, until the stop."""
        return self.asked - self.evaluations - self.refused

    def admit(self, points: Matrix) -> int:
        """Count points from Python as asked for, and say how many of them may be evaluated."""
        count = 0
        for point in points[: self.room()]:
            if not np.isfinite(point).all():
                self.refuse_point()
                break
            self.asked += 1
            count += 1
        return count

    def record(self, observation: Observation, score: float, step: float) -> None:
        """Count a result from Python."""
        if observation.evaluation.refused:
            self.count_refused()
            return
        self.count(observation.evaluation.feasible_value, score, step)
        if self.has_improved:
            self.best_x[:] = observation.x

    def forget_refused(self) -> None:
        """Count the point that was just refused as never asked for."""
        self.asked -= 1
        self.refused -= 1
        self.budget -= self.budget < UNLIMITED

    def trace_until_now(self, step: float) -> Matrix:
        """A copy of the trace that ends with the present."""
        length = self.trace_length
        if not length or self.trace[length - 1, 0] == self.evaluations:
            length -= 1
        rows = self.trace[: length + 1].copy()
        rows[-1:] = (self.evaluations, self.best_f, step)
        return rows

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
        self._is_noisy = True
        self.target = math.nan
        self.stagnation = self.flat_limit = UNLIMITED

    def pass_target(self) -> None:
        """Go on beyond the target, and only trace its first hit."""
        if not math.isnan(self.target):
            self._levels = np.append(
                self._levels[self._levels > self.target], [self.target, np.nan]
            )
            self.trace = np.vstack([self.trace, np.zeros(3)])
            self.target = math.nan

    def end_after(self, count: int, reason: StopReason) -> None:
        """Put a stop off for up to this many more points, and let no other come between."""
        self.budget = min(self.budget, self.asked + count)
        self._reason_at_budget = reason
        self.last_generation = UNLIMITED
        self.min_step = self.f_spread = math.nan
        self.reason = StopReason.RUNNING

    @kernel
    def room(self) -> int:
        """The number of points that may still be asked for."""
        return self.budget - self.asked if self.reason == StopReason.RUNNING else 0

    @kernel
    def refuse_point(self) -> None:
        """End the run at a point that is not finite. Results in flight still count."""
        self.budget = self.asked
        self._reason_at_budget = StopReason.DIVERGED
        if self.evaluations + self.refused == self.asked:
            self.reason = StopReason.DIVERGED

    @kernel
    def count(self, value: float, score: float, step: float) -> None:
        """Count one result. `value` is NaN if infeasible; `score` ranks it, and is never NaN."""
        if self.evaluations == 0:
            self.first_value = value
        self.recent_values[self.evaluations & (_RECENT - 1)] = value
        self.evaluations += 1
        self.has_improved = value < self.best_f
        if self.has_improved:
            self.best_f = value
            self._improved_at = self.evaluations
        if score < self._best_score:
            self._best_score = score
            self._improved_at = self.evaluations
        self._equal_scores = self._equal_scores + 1 if score == self._last_score else 0
        self._last_score = score
        is_checkpoint = self.evaluations == CHECKPOINTS[self._next_checkpoint]
        if is_checkpoint or value <= self._levels[self._next_level]:
            self._sample_trace(step)
        self.reason = self._reason_after_result(value)

    @kernel
    def count_refused(self) -> None:
        """Count a point that was not evaluated, and so costs none of the budget."""
        self.refused += 1
        self.budget += self.budget < UNLIMITED
        is_next = self._last_refused_at == self.evaluations
        self._refused_in_a_row = self._refused_in_a_row + 1 if is_next else 1
        self._last_refused_at = self.evaluations
        if self._refused_in_a_row >= MOST_REFUSED:
            has_begun = self.evaluations > 0 or self.best_f < math.inf
            self.reason = StopReason.STAGNATION if has_begun else StopReason.NO_VALUE

    @kernel
    def end_generation(self, generations: int, spread: float, step: float, box: Box) -> None:
        """Apply the stop rules of a generation. `spread` is what `spread_of` gave."""
        if self.reason != StopReason.RUNNING:
            return
        if generations >= self.last_generation:
            self.reason = StopReason.GENERATIONS
        elif spread <= self.f_spread:
            self.reason = StopReason.F_SPREAD
        elif step < self.min_step and (not self._at_any_scale or step < 1e-9 * self.magnitude(box)):
            self.reason = StopReason.MIN_STEP

    @kernel
    def spread_of(self, scores: Vector) -> float:
        """The gap from the best parent to the worst; NaN if no stop rule reads it."""
        if self.f_spread >= 0 and len(scores) > 1:
            return float(scores[argmax(scores)] - scores[argmin(scores)])
        return math.nan

    @kernel
    def magnitude(self, box: Box) -> float:
        """The least size of a real variable at the best point, in a strategy's units.

        A variable that nears 0 counts with the way that it has come, up to 1.
        """
        least = math.inf
        for i in range(len(box.free)):
            x = self.best_x[box.free[i]]
            start = self.start[box.free[i]]
            way = abs(x - start) if start == start else 1.0
            if box.kinds[i] == REAL and (way > 0 or x != 0):
                least = min(least, max(abs(x), min(way, 1.0)) / box.scales[i])
        return 0.0 if least == math.inf and box.kinds[0] == REAL else least  # all are still 0

    @kernel
    def _sample_trace(self, step: float) -> None:
        row = self.trace[self.trace_length]
        row[0] = self.evaluations
        row[1] = self.best_f
        row[2] = step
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
        if self.evaluations + self.refused >= self.budget:
            return self._reason_at_budget
        if self._best_score == math.inf and self.evaluations >= self._patience:
            return StopReason.NO_VALUE
        if self.evaluations - self._improved_at >= self.stagnation:
            return StopReason.STAGNATION
        return StopReason.FLAT if self._equal_scores >= self.flat_limit else StopReason.RUNNING
