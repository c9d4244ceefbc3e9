"""Bounds, scales, whole numbers and fixed variables, handled once for every strategy.

A strategy works in inner coordinates: the free variables, scaled so that one first step size
suits them all. `Box.to_outer` turns an inner point into the one that is evaluated.
"""

import functools
import math

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Struct, Vector, kernel, virtual
from mulambda.strategies.compiled.vectors import copy
from mulambda.strategies.space.space import BOUNDS_MODES, REAL, Space

NONE, CLIP, REFLECT, WRAP, RESAMPLE = range(len(BOUNDS_MODES))
RESAMPLE_TRIES = 20


class Box(Struct):
    """The map from a strategy's coordinates to the objective's."""

    mode: int
    plain: bool  # inner and outer points are the same
    direct: bool  # they are while within the bounds
    sigma0: float
    free: Indices  # the outer index of each inner coordinate
    kinds: Indices
    scales: Vector  # outer units per inner unit
    lower: Vector
    upper: Vector
    margins: Vector  # a bound moves out by this much, and a parabola of twice the width leads to it
    outer_lower: Vector
    outer_upper: Vector
    _inner_start: Vector  # NaN, unless it must lead to the outer one without rounding
    _outer_start: Vector

    def __init__(self, space: Space, *, smooth: bool) -> None:
        """With `smooth`, a bound is approached along a parabola.

        A repair alone puts a kink at an optimum on a bound, where step sizes shrink too early.
        """
        self.mode = BOUNDS_MODES.index(space.bounds)
        self.outer_lower, self.outer_upper = space.lower, space.upper
        self.free = free = np.flatnonzero(space.lower < space.upper)
        self.kinds, steps = space.kinds[free], space.sigma0[free]
        self.sigma0 = steps.max()
        self.scales = steps / self.sigma0
        whole = self.kinds != REAL
        with np.errstate(over="ignore"):  # such a bound is out of reach
            lower = (space.lower[free] - 0.5 * whole) / self.scales
            upper = (space.upper[free] + 0.5 * whole) / self.scales
        self.margins = np.zeros(len(free))
        if smooth and self.mode not in (NONE, WRAP):
            self.margins = np.minimum(upper / 20 - lower / 20, self.sigma0 / 2) * ~whole
        self.lower, self.upper = lower - self.margins, upper + self.margins
        self.direct = _needs_no_map(space) and not self.margins.any()
        self.plain = self.direct and self.mode == NONE
        start = space.start_point if space.known is None else space.known[0]
        if start is None or not space.exact_start:
            start = np.full(space.dimension, np.nan)
        self._inner_start, self._outer_start = self.inner(start[None])[0], start[free]

    def inner(self, points: Matrix) -> Matrix:
        """Convert the objective's points to a strategy's coordinates: the inverse of `to_outer`."""
        if self.plain:
            return points
        inner = points[:, self.free] / self.scales
        if self.mode == NONE:
            return inner
        a = self.margins
        inner = np.clip(inner, self.lower + a, self.upper - a)
        with np.errstate(invalid="ignore", over="ignore"):
            above, below = inner - (self.lower + a), (self.upper - a) - inner
            inner = np.where(above < a, self.lower + 2 * np.sqrt(a * above), inner)
            return np.where(below < a, self.upper - 2 * np.sqrt(a * below), inner)

    def step_limits(self, sigma0: float) -> Vector:
        """The longest useful step of each coordinate. Beyond it, a repaired point is random."""
        if self.mode == NONE:
            return np.full(len(self.free), np.inf)
        return np.maximum(self.upper / 3 - self.lower / 3, sigma0)

    @kernel
    def contains(self, point: Vector) -> bool:
        lower, upper, outside = self.lower, self.upper, False
        for i in range(len(point)):
            outside |= (point[i] < lower[i]) | (point[i] > upper[i])
        return not outside

    @virtual
    def repair_coordinate(self, i: int, value: float) -> float:
        """Bring one inner coordinate within its bounds."""
        return value

    @virtual
    def to_outer(self, point: Vector, x: Vector) -> None:
        """Write the point that the objective gets; it always lies within enforced bounds."""
        copy(point, x)


class TransformingBox(Box):
    """A box with bounds, scales, integers or fixed variables, which others need not compile."""

    @kernel
    def repair_coordinate(self, i: int, value: float) -> float:
        low, high = float(self.lower[i]), float(self.upper[i])
        if self.mode == NONE or low <= value <= high:
            return value
        width = high - low
        beyond = low - value if value < low else value - high
        if self.mode == CLIP or (self.mode == WRAP and width == math.inf):
            return low if value < low else high
        if self.mode == WRAP:
            return high - beyond % width if value < low else low + beyond % width
        if beyond > width:
            beyond = width - abs(beyond % (2 * width) - width)
        return low + beyond if value < low else high - beyond

    @kernel
    def to_outer(self, point: Vector, x: Vector) -> None:
        if self.direct and self.contains(point):
            copy(point, x)
            return
        if len(x) > len(point):
            copy(self.outer_lower, x)
        for i in range(len(point)):
            value, a, at = self.repair_coordinate(i, point[i]), self.margins[i], self.free[i]
            low, high, scale = self.outer_lower[at], self.outer_upper[at], self.scales[i]
            above, below = value - self.lower[i], self.upper[i] - value
            if point[i] == self._inner_start[i]:
                value = self._outer_start[i]
            elif a > 0 and above < 2 * a:
                value = low + scale * above * (above / (4 * a))
            elif a > 0 and below < 2 * a:
                value = high - scale * below * (below / (4 * a))
            else:
                value *= scale
            if self.kinds[i] != REAL:
                value = np.floor(value + 0.5)
            x[at] = value if self.mode == NONE else min(max(value, low), high)


@functools.lru_cache(maxsize=16)
def shared_box(space: Space, *, smooth: bool) -> Box:
    """The box of a space. It never changes, so a cell's runs share one."""
    plain = space.bounds == "none" and _needs_no_map(space)
    return (Box if plain else TransformingBox)(space, smooth=smooth)


def _needs_no_map(space: Space) -> bool:
    alike = (space.sigma0 == space.sigma0[0]) & (space.kinds == REAL) & (space.lower < space.upper)
    return bool(alike.all())
