"""How well the data determine a fit's parameters."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from mulambda.strategies.common.blas_threads import one_blas_thread
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.fit.neighbourhood import MOST_PARAMETERS, Neighbourhood
from mulambda.strategies.fit.slopes import Mask, Slopes, estimate_slopes, reduced

# "optimum": the point is one, and its covariance holds. All others say why there is none.
Verdict = Literal[
    "optimum",
    "unfinished",
    "unconverged",
    "unexplored",
    "limited",
    "few_residuals",
    "many_parameters",
]
_ON_BOUND = 1e-9  # of a variable's size
_NEGLIGIBLE_GAIN = 0.05  # of one residual's variance: the optimum is within 0.2 standard errors
_MOST_LUCK = 4.0  # likewise, where a rough objective's best value is a lucky one
_NEGLIGIBLE_STEP = 1e-6  # of the values, for data without any scatter
_INVOLVED = 0.03  # a variable's share of a flat axis


@dataclass(eq=False)
class Uncertainty:
    """The covariance of a fit's parameters in the user's units, or the reason why there is none.

    A variance is 0 for a fixed variable, infinite for one that the data leave open, and NaN for any
    other that has no error.
    """

    verdict: Verdict
    covariance: Matrix | None = None
    degrees_of_freedom: int = 0
    on_bounds: list[int] = field(default_factory=list)  # variables, by their places
    discrete: list[int] = field(default_factory=list)


def uncertainty_at(
    x: Vector, residuals: Vector, near: Neighbourhood, *, has_absolute_sigma: bool
) -> Uncertainty:
    """The errors at a fit's best point, by the linear approximation. No evaluation is made."""
    if near.is_free.sum() > MOST_PARAMETERS:
        return Uncertainty("many_parameters")
    if near.is_on_linear_constraint(x):
        return Uncertainty("limited")
    with one_blas_thread, np.errstate(all="ignore"):
        return _FitAtPoint(x, residuals, near, has_absolute_sigma).uncertainty()


class _FitAtPoint:
    """A fit round one point, in its real variables that are free."""

    def __init__(
        self, x: Vector, residuals: Vector, near: Neighbourhood, has_absolute_sigma: bool
    ) -> None:
        self._near = near
        self._x = x
        self._has_absolute_sigma = has_absolute_sigma
        self._value = float(residuals @ residuals)
        self._count = len(residuals)
        self._places = places = np.flatnonzero(near.is_real & near.is_free)
        self._sizes = near.sizes_at(x)[places]
        self._room = (near.lower - x)[places], (near.upper - x)[places]
        self._points = near.around(x)
        self._steps = np.array([each.x - x for each in self._points]).reshape(-1, len(x))[:, places]
        others = [each.residuals for each in self._points]
        self._residuals, self._changes = reduced(residuals, others, len(places))

    def uncertainty(self) -> Uncertainty:
        down, up = self._room
        is_inside = np.minimum(-down, up) > _ON_BOUND * self._sizes
        while is_inside.any():
            slopes = estimate_slopes(
                self._steps, self._changes, self._residuals, self._sizes, is_inside
            )
            if slopes is None or not slopes.is_complete:
                return self._failure("unexplored", is_inside)
            step, gain = self._gauss_newton_step(slopes)
            if not (pressed := self._pressing_on_bounds(slopes, step, is_inside)).any():
                if not self._is_negligible(gain, slopes, is_inside):
                    return self._failure("unconverged", is_inside)
                return self._errors(slopes, step, is_inside)
            is_inside[np.flatnonzero(is_inside)[pressed]] = False
        return self._result("optimum", is_inside, np.zeros((0, 0)), self._count)

    def _gauss_newton_step(self, slopes: Slopes) -> tuple[Vector, float]:
        """The step to the linear model's optimum, and what that would gain."""
        known = slopes.is_known
        parts = slopes.images[known] @ self._residuals
        step = -slopes.axes[:, known] @ (parts / slopes.values[known]) / slopes.norms
        return step, float(parts @ parts)

    def _pressing_on_bounds(self, slopes: Slopes, step: Vector, is_inside: Mask) -> Mask:
        """The variables that the step takes across a bound which they have all but reached."""
        room = np.where(step < 0, -self._room[0][is_inside], self._room[1][is_inside])
        is_near = (room * slopes.norms) ** 2 <= 1e-4 * self._value / self._count
        pressed: Mask = is_near & (np.abs(step) > room)
        return pressed

    def _is_negligible(self, gain: float, slopes: Slopes, is_inside: Mask) -> bool:
        variance = max(self._value / self._count, float(self._has_absolute_sigma))
        if gain <= _NEGLIGIBLE_GAIN * variance + min(4 * slopes.scatter, _MOST_LUCK * variance):
            return True
        extents = np.abs(self._x[self._places][is_inside]) + slopes.spreads
        return math.sqrt(gain) <= _NEGLIGIBLE_STEP * float(np.linalg.norm(slopes.norms * extents))

    def _errors(self, slopes: Slopes, step: Vector, is_inside: Mask) -> Uncertainty:
        known = slopes.is_known
        freedom = self._count - int(known.sum())
        if freedom <= 0 and not self._has_absolute_sigma:
            return self._result("few_residuals", is_inside)
        variance = 1.0 if self._has_absolute_sigma else self._value / freedom
        root = slopes.axes[:, known] / slopes.values[known] / slopes.norms[:, None]
        # No error is smaller than the way that remains to the optimum.
        covariance = variance * root @ root.T + np.outer(step, step)
        is_open = np.linalg.norm(slopes.axes[:, slopes.is_flat], axis=1) > _INVOLVED
        covariance[is_open] = covariance[:, is_open] = np.nan
        covariance[is_open, is_open] = np.inf
        return self._result("optimum", is_inside, covariance, freedom)

    def _failure(self, verdict: Verdict, is_inside: Mask) -> Uncertainty:
        """The result without errors. A limit is the cause if a point beyond it fits better."""
        standings = (each.standing for each in self._points)
        is_limited = any(violation > 0 and value < self._value for violation, value in standings)
        return self._result("limited" if is_limited else verdict, is_inside)

    def _result(
        self, verdict: Verdict, is_inside: Mask, covariance: Matrix | None = None, freedom: int = 0
    ) -> Uncertainty:
        near = self._near
        discrete = np.flatnonzero(near.is_free & ~near.is_real).tolist()
        found = Uncertainty(verdict, None, freedom, self._places[~is_inside].tolist(), discrete)
        if covariance is not None:
            places = self._places[is_inside]
            factors = np.where(near.is_log, math.log(10) * 10**self._x, 1.0)[places]
            found.covariance = np.where(np.outer(near.is_free, near.is_free), np.nan, 0.0)
            found.covariance[np.ix_(places, places)] = covariance * np.outer(factors, factors)
        return found
