"""What asynchronous CMA-ES learns from results that come too late to move its mean."""

import numpy as np

from mulambda.strategies.cmaes.distribution import Distribution
from mulambda.strategies.compiled import Indices, Matrix, Struct, Vector, kernel
from mulambda.strategies.compiled.vectors import argsort, copy
from mulambda.strategies.contract.stop import StopReason


class LateResults(Struct):
    """Gathers late results into generations of their own, which teach only the covariance.

    Such a point lies behind the mean, and would pull that back and shrink σ. But its draw z still
    shows in which directions steps do well, since a shape changes far more slowly than a mean.
    """

    _count: int
    _z: Matrix
    _y: Matrix
    _scores: Vector
    _order: Indices
    _most_in_flight: int

    def __init__(self, n: int, offspring: int) -> None:
        self._z = np.zeros((offspring, n))
        self._y = np.zeros((offspring, n))
        self._scores = np.zeros(offspring)
        self._order = np.zeros(offspring, np.int64)

    @kernel
    def add(
        self, z: Vector, score: float, in_flight: int, distribution: Distribution
    ) -> StopReason:
        """Take a result, and learn once there are λ. Return a stop reason, or RUNNING."""
        self._most_in_flight = max(self._most_in_flight, in_flight)
        copy(z, self._z[self._count])
        self._scores[self._count] = score
        self._count += 1
        if self._count < len(self._scores):
            return StopReason.RUNNING
        self._count = 0
        argsort(self._scores, self._order)
        distribution.covariance.correlate(self._z, self._y)
        # All points in flight bring the same news, so together they may replace C only once.
        rate = min(distribution.rates.c_mu, len(self._scores) / self._most_in_flight)
        return distribution.update_shape(rate, self._z, self._y, self._order)
