"""The distribution of CMA-ES for a strategy in Python, which ranks points in its own way."""

import numpy as np

from mulambda.strategies.cmaes.distribution import Distribution
from mulambda.strategies.compiled import Indices, Matrix, Struct, kernel
from mulambda.strategies.contract.stop import StopReason


class RankedUpdate(Struct):
    """Updates a distribution from points that need not have been drawn from it."""

    _distribution: Distribution
    _points: Matrix
    _z: Matrix
    _y: Matrix
    _order: Indices

    def __init__(self, distribution: Distribution) -> None:
        self._distribution = distribution

    def __call__(self, points: Matrix) -> StopReason:
        """Learn from one generation, best first. Return a stop reason, or RUNNING."""
        assert len(points) == len(self._distribution.rates.weights)
        self._points, self._order = np.ascontiguousarray(points), np.arange(len(points))
        self._z, self._y = np.zeros(points.shape), np.zeros(points.shape)
        return StopReason(self._update())

    @kernel
    def _update(self) -> int:
        for k in range(len(self._points)):
            self._distribution.step_to_point(self._points[k], self._z[k], self._y[k])
        return self._distribution.update(self._z, self._y, self._order).value
