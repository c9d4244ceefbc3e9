"""The evaluations of a fit from which the slopes at its best point can be estimated."""

import copy
import math
from collections import defaultdict
from typing import NamedTuple, Self

import numpy as np

from mulambda.strategies.common.objective_errors import SetupError
from mulambda.strategies.common.words import counted
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.space.space import REAL, Space

MOST_PARAMETERS = 200  # that get errors
_DECADES = 8  # of the distance from the best point, in units of each variable's size
_PER_DECADE = 3  # points, for each coefficient of a linear model


class FitPoint(NamedTuple):
    x: Vector
    residuals: Vector
    standing: tuple[float, float]  # see `Evaluation`


class Neighbourhood:
    """A bounded sample of a fit's evaluations, with some at every distance from the best one."""

    def __init__(self, space: Space) -> None:
        self.lower = space.lower if space.bounds != "none" else np.full(space.dimension, -np.inf)
        self.upper = space.upper if space.bounds != "none" else np.full(space.dimension, np.inf)
        self.is_free = space.lower < space.upper
        self.is_real = space.kinds == REAL
        self.is_log = np.isin(np.arange(space.dimension), [index for index, _ in space.log_scales])
        self._steps = space.sigma0
        self._polytope = space.polytope
        self._coefficients = space.free_dimension + 1
        self._points: dict[bytes, FitPoint] = {}
        self.last_failure: Vector | None = None  # the residuals of a point that had no value
        self._count = 0  # of each point's residuals

    def add(self, x: Vector, evaluation: Evaluation) -> None:
        residuals = evaluation.residuals
        if residuals is None:
            return
        if not evaluation.violation < math.inf:
            self.last_failure = residuals
            return
        self._count = self._count or len(residuals)
        if len(residuals) != self._count:
            raise SetupError(
                f"The objective gave {counted(len(residuals), 'residual')}, but {self._count:,} "
                "before. For a point that has no result, return NaN."
            )
        if self._coefficients <= MOST_PARAMETERS + 1:
            self._keep(FitPoint(x.copy(), residuals, evaluation.standing))

    def joined(self, other: Self | None) -> Self:
        """A new sample of the points of both."""
        both = copy.copy(self)
        both._points = dict(self._points)
        for point in other._points.values() if other else ():
            both._keep(point)
        return both

    def around(self, x: Vector) -> list[FitPoint]:
        """The points that have the whole numbers, choices and fixed values of this one."""
        held = ~(self.is_real & self.is_free)
        return [each for each in self._points.values() if (each.x == x)[held].all()]

    def is_on_linear_constraint(self, x: Vector) -> bool:
        if (polytope := self._polytope) is None:
            return False
        values = polytope.rows @ x
        room = np.minimum(values - polytope.low, polytope.high - values)
        return bool((room < 1e-7 * np.abs(polytope.rows) @ self.sizes_at(x)).any())

    def sizes_at(self, x: Vector) -> Vector:
        """For each variable, a change that is large beside its value and its first step."""
        return np.where(self.is_log, 1.0, np.maximum(np.abs(x), self._steps))

    def _keep(self, point: FitPoint) -> None:
        self._points[point.x.tobytes()] = point
        if len(self._points) > (_DECADES + 4) * _PER_DECADE * self._coefficients:
            self._points = {each.x.tobytes(): each for each in self._thinned()}

    def _thinned(self) -> list[FitPoint]:
        """The best point, the most telling ones of each decade, and the latest ones."""
        points = list(self._points.values())
        most = _PER_DECADE * self._coefficients
        best = min(points, key=lambda each: each.standing)
        near = self.around(best.x)
        steps = (np.array([each.x for each in near]) - best.x) / self.sizes_at(best.x)
        decades = np.floor(np.log10(np.abs(steps).max(axis=1) + 1e-300)).clip(1 - _DECADES, 0)
        rows = defaultdict(list)
        for row, decade in enumerate(decades.tolist()):
            rows[decade].append(row)
        kept = [best]
        for own in rows.values():
            kept += (near[own[k]] for k in np.argsort(-_leverages(steps[own]))[:most])
        return kept + points[-most:]  # which may be the way to a better optimum


def _leverages(steps: Matrix) -> Vector:
    """How much each step adds to what the others show of a linear function."""
    leverages: Vector = np.einsum("ij,ji->i", steps, np.linalg.pinv(steps))
    return leverages
