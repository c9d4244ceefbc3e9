"""Moving a strategy's points to where they may be evaluated."""

import math

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.space.space import Space


class PointMover:
    """Moves points within the linear constraints, and then by the user's repair."""

    def __init__(self, space: Space) -> None:
        self._polytope, self._repair = space.polytope, space.repair
        self._units = np.where(space.lower < space.upper, space.sigma0, 1.0)
        self._moved: dict[int, tuple[Vector, float]] = {}  # by trial: where to, and how far

    @classmethod
    def of(cls, space: Space) -> "PointMover | None":
        return cls(space) if space.polytope or space.repair else None

    def moved(self, x: Vector) -> Vector:
        near = self._polytope.project(x) if self._polytope else None
        near = x if near is None else near
        return self._repair(near) if self._repair else near

    def move_trials(self, points: Matrix, first: int) -> None:
        """Move these trials' points, in place."""
        for number, point in enumerate(points, first):
            if ((near := self.moved(point)) != point).any():
                self._moved[number] = near, math.hypot(*(near - point) / self._units)
                point[:] = near

    def close_trial(self, number: int) -> tuple[Vector | None, float]:
        """The point to which a trial was moved, if it was, and how far in first steps."""
        return self._moved.pop(number, (None, 0.0))
