"""Moving a strategy's points to where they may be evaluated."""

import math

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.space.space import Space


class PointMover:
    """Moves points within the linear constraints, and then by the user's repair."""

    def __init__(self, space: Space) -> None:
        self._polytope = space.polytope
        self._repair = space.repair
        self._units = np.where(space.lower < space.upper, space.sigma0, 1.0)

    @classmethod
    def of(cls, space: Space) -> "PointMover | None":
        return cls(space) if space.polytope or space.repair else None

    def moved(self, x: Vector) -> Vector:
        near = self._polytope.project(x) if self._polytope else None
        near = x if near is None else near
        return self._repair(near) if self._repair else near

    def move(self, points: Matrix) -> dict[int, float]:
        """Move points in place, and return by row how far those went that did, in first steps."""
        distances = {}
        for row, point in enumerate(points):
            if ((near := self.moved(point)) != point).any():
                distances[row] = math.hypot(*(near - point) / self._units)
                point[:] = near
        return distances
