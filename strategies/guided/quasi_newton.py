"""The descent with which `auto` begins on many variables: BFGS on measured slopes."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mulambda.strategies.common.blas_threads import one_blas_thread
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.guided.domain import Domain, first_point
from mulambda.strategies.guided.line_search import LineSearch
from mulambda.strategies.guided.progress import PRECISION
from mulambda.strategies.guided.sampler import MixedDistribution
from mulambda.strategies.python.proposer import KnownRow, Proposer, ToldRows
from mulambda.strategies.python.task import OptimizerTask

# Lengths are in units of the first steps.
_FINE = 1e-4  # of the last step: the distance over which a slope is measured
_FINEST = 1e-8
_NARROWING = 0.1  # from one cycle's width to the next one's
_LEAST_CURVATURE = 0.1  # of the median variable's
_FRUITFUL = 0.01  # of the whole descent: a cycle's gain
_AFTER_A_STALL = 0.1  # the steps with which CMA-ES goes on
_MOST_FRUITLESS = 2  # cycles in a row
_MOST_SPARES = 4  # for each point that was needed


class _Try(NamedTuple):
    """A point that is out, and what it is for."""

    point: Vector
    round: int
    place: float  # its index among the differences, or its length along the line
    is_needed: bool


class QuasiNewton(Proposer):
    """BFGS with Oren and Luenberger's scaling, on differences, in *cycles*.

    A cycle begins with central differences over some width, which pass over ripples and rounding
    and show each variable's curvature. Short forward differences follow while their steps gain.
    The descent ends once it has converged, or narrower cycles gain little either.

    The points of a *round* (the differences, or one length) can be evaluated at once. A worker that
    would wait for the round's end gets a *spare* point: another length, or one changed variable.
    """

    proposes_start = restarts = True
    best_reason = StopReason.MIN_STEP

    def __init__(self, task: OptimizerTask, start: Start) -> None:
        self.has_ended = self._is_noisy = False
        self.first_step_size = task.sigma0
        self._task = task
        self._domain = Domain(task, None)
        self._best: Vector = self._domain.inside(first_point(task, start)[None])[0]
        self._point = self._best  # of the latest differences
        self._best_value = self._value = self._first_value = math.inf
        self._cycle_value = math.inf  # when the cycle began
        self._width = 1.0
        self._fruitless = 0  # cycles in a row
        self._reach = 1.0  # the length of the last step
        self._hessian: Matrix = np.zeros((0, 0))  # each cycle begins with a new one
        self._gradient = self._step = self._direction = np.zeros(task.n)
        self._line: LineSearch | None = None
        self._length = 1.0
        self._offsets = self._changes = np.zeros(0)  # of the differences
        self._waiting = deque[_Try]()
        self._out: dict[int, _Try] = {}
        self._proposed = self._spares = self._round = self._missing = 0
        self._begin_round([self._point], [0])

    @property
    def step_size(self) -> float:
        return self._task.sigma0 * self._reach

    @property
    def centre(self) -> Vector:
        return self._best

    def unfinished(self) -> MixedDistribution | None:
        """The distribution with which CMA-ES goes on, unless the descent has converged."""
        if self.has_converged:
            return None
        reach = 1.0 if self._is_noisy or not self._descended > 0 else _AFTER_A_STALL
        return MixedDistribution(self._domain, self._best, reach * self._task.steps)

    def ask(self) -> Matrix:
        return self.more(1 if self._task.workers else max(1, len(self._waiting)))

    def more(self, count: int) -> Matrix:
        tries = [self._waiting.popleft() if self._waiting else self._spare() for _ in range(count)]
        self._out.update(enumerate(tries, self._proposed))
        self._proposed += count
        self.has_ended |= self._spares > _MOST_SPARES * (self._proposed - self._spares + 100)
        return np.array([each.point for each in tries])

    def tell(self, rows: ToldRows) -> None:
        self.has_ended |= rows.constraints.size > 0
        for number, value in zip(rows.numbers.tolist(), rows.scores.tolist(), strict=True):
            tried = self._out.pop(number)
            self._note(tried.point, value)
            if tried.round != self._round:
                continue
            self._missing -= tried.is_needed
            if self._line:
                self._line.add(tried.place, value)
            elif len(self._changes):
                self._changes[int(tried.place)] = value - self._value
        if not (self._missing or self.has_ended):
            with one_blas_thread, np.errstate(all="ignore"):
                self._go_on()

    def add(self, known: KnownRow) -> None:
        if not known.is_outside:
            self._note(known.point, known.value)

    def take_other_point(self, number: int, point: Vector) -> None:
        self._out[number] = self._out[number]._replace(point=point)

    def allow_for_noise(self) -> None:
        self.has_ended = True
        self.has_converged = False
        self._is_noisy = True

    def _note(self, point: Vector, value: float) -> None:
        if value < self._best_value:
            self._best = point
            self._best_value = value

    def _spare(self) -> _Try:
        self._spares += 1
        task = self._task
        if self._line and not self.has_ended:
            length = self._length * task.rng.lognormal()
            return _Try(self._along(length), self._round, length, is_needed=False)
        change = task.rng.normal() * task.steps * (np.arange(task.n) == task.rng.integers(task.n))
        return _Try(self._domain.inside((self._best + change)[None])[0], -1, 0, is_needed=False)

    def _begin_round(self, points: Matrix | list[Vector], places: range | list[float]) -> None:
        self._round += 1
        self._missing = len(points)
        for point, place in zip(points, places, strict=True):
            self._waiting.append(_Try(point, self._round, place, is_needed=True))

    def _go_on(self) -> None:
        """Begin the round that follows a complete one."""
        if self._first_value == math.inf:
            self._first_value = self._best_value
            self._begin_cycle()
            return
        if self._line is None:
            self._choose_direction()
        if self._line and (length := self._line.next_length()):
            self._length = length
            self._begin_round([self._along(length)], [length])
            return
        self._line = None
        is_wide = len(self._changes) > self._task.n
        step = (self._best - self._point) / self._task.steps
        reach = math.hypot(*step) / math.sqrt(len(step))
        # A step as short as the differences only creeps along a kink.
        has_gained = self._best_value < self._value - self._rounding and reach > 10 * _FINEST
        if has_gained:
            self._reach = reach
        if has_gained or is_wide:
            self._step = 0 * step if is_wide else step  # wide slopes differ from those at a point
            self._measure(max(_FINE * min(self._reach, 1), _FINEST), is_wide=False)
        else:
            self._begin_cycle()

    @property
    def _rounding(self) -> float:
        """A difference of values that is no gain."""
        return PRECISION * max(abs(self._best_value), PRECISION * self._descended)

    @property
    def _descended(self) -> float:
        return self._first_value - self._best_value

    def _begin_cycle(self) -> None:
        """Begin the next cycle, which is narrower if the last one has gained little."""
        has_gained = self._cycle_value - self._best_value > _FRUITFUL * self._descended
        self._fruitless = 0 if has_gained else self._fruitless + 1
        if self._fruitless:
            self._width = max(self._width * _NARROWING, _FINEST)
            # At a kink the model still expects a gain, and on a plateau it sees no slope.
            expected = -float(self._gradient @ self._direction)
            is_small = expected < 1e3 * self._rounding + _FINEST**2 * self._descended
            self.has_converged = is_small and bool(self._changes.any())
        self.has_ended = self.has_converged or self._fruitless > _MOST_FRUITLESS
        self.has_ended |= self._best_value == math.inf
        self._cycle_value = self._best_value
        if not self.has_ended:
            self._measure(self._width, is_wide=True)

    def _measure(self, width: float, *, is_wide: bool) -> None:
        """Begin a round of differences at the best point. Near a bound, all go the other way."""
        domain = self._domain
        steps = self._task.steps
        self._point = point = self._best
        self._value = self._best_value
        offset = np.maximum(width * steps, 1e-12 * np.abs(point))
        offset = np.minimum(offset, domain.upper / 4 - domain.lower / 4)
        ahead = np.where(point + offset <= domain.upper, offset, -offset)
        has_room = (domain.lower <= point - ahead) & (point - ahead <= domain.upper)
        offsets = [ahead, np.where(has_room, -ahead, 2 * ahead)] if is_wide else [ahead]
        points = domain.inside(point + np.vstack([np.diag(each) for each in offsets]))
        self._offsets = ((points - point) / steps).sum(axis=1)
        self._changes = np.zeros(len(points))
        self._begin_round(points, range(len(points)))

    def _choose_direction(self) -> None:
        """Learn from the differences, and begin a line search if some direction leads down."""
        slopes = self._changes / self._offsets
        if len(slopes) > self._task.n:
            gradient, hessian = _parabolas(self._offsets, slopes)
        else:
            gradient = slopes - self._offsets / 2 * self._hessian.diagonal()
            gradient = np.where(np.isfinite(gradient), gradient, 0.0)
            hessian = _updated(self._hessian, self._step, gradient - self._gradient)
        self._gradient = gradient
        self._hessian = hessian
        domain = self._domain
        free = np.where(gradient > 0, self._point > domain.lower, self._point < domain.upper)
        self._direction = np.zeros(domain.n)
        if free.any():
            _, solved, failed = lapack.dposv(hessian[np.ix_(free, free)], -gradient[free])
            self._direction[free] = -gradient[free] / hessian.diagonal()[free] if failed else solved
        if -math.inf < (slope := float(gradient @ self._direction)) < 0:
            self._line = LineSearch(self._value, slope)

    def _along(self, length: float) -> Vector:
        point = self._point + length * self._direction * self._task.steps
        inside: Vector = self._domain.inside(point[None])[0]
        return inside


def _parabolas(offsets: Vector, slopes: Vector) -> tuple[Vector, Matrix]:
    """The gradient and a diagonal Hessian, from two differences along each axis."""
    first, second = offsets.reshape(2, -1)
    first_slope, second_slope = slopes.reshape(2, -1)
    curvatures = 2 * (first_slope - second_slope) / (first - second)
    gradient = first_slope - first / 2 * curvatures
    is_known = np.isfinite(gradient)
    gradient = np.where(is_known, gradient, 0.0)
    curvatures = np.where(is_known, np.abs(curvatures), 0.0)
    # No step along a straight line is more than 1,000 widths long.
    least = np.maximum(_LEAST_CURVATURE * np.median(curvatures), 1e-3 * np.abs(gradient / first))
    return gradient, np.diag(np.maximum(curvatures, least) + 1e-300)


def _updated(hessian: Matrix, step: Vector, change: Vector) -> Matrix:
    """The Hessian after a step over which the gradient has changed so."""
    expected = hessian @ step
    measured = step @ change
    modelled = step @ expected
    if not (0 < measured < math.inf and modelled > 0):
        return hessian
    others = hessian - np.outer(expected, expected / modelled)
    updated: Matrix = measured / modelled * others + np.outer(change, change / measured)
    return updated
