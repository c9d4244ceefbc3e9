"""Random changes of points whose variables may be real, whole or categorical."""

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.guided.domain import Domain

FIRST_STEP = 0.2  # of a range
_DISCRETE_CHANGES = 0.3  # in a point, on average, however small its step


class Mutator:
    """Mutation and mixing within a domain. A step is a share of each variable's `range`."""

    def __init__(self, domain: Domain, first_steps: Vector, rng: np.random.Generator) -> None:
        self.domain = domain
        self.rng = rng
        low, high = domain.region
        # By default, a first step is a tenth of the bounds' range.
        self.ranges = np.minimum(10 * first_steps, np.where(low < high, high - low, np.inf))
        self.ranges[domain.categories] = domain.choices
        widths = (domain.upper - domain.lower) / self.ranges
        self.longest_step = min(0.3 * float(widths.max()), 1e100)
        self._is_numeric = np.isin(np.arange(domain.n), domain.numeric)
        self._discrete = np.flatnonzero(~domain.reals)

    def allowed(self, points: Matrix) -> Matrix:
        return self.domain.rounded(self.domain.inside(points))

    def distances(self, points: Matrix, others: Matrix) -> Matrix:
        """The squared distance from each point to each other one, in ranges."""
        first = (points - points[0]) / self.ranges
        second = (others - points[0]) / self.ranges
        squared: Matrix = -2 * first @ second.T
        squared += (second * second).sum(axis=1)
        squared += (first * first).sum(axis=1)[:, None]
        return squared

    def shifted(self, points: Matrix, offsets: Matrix) -> Matrix:
        """Points with their numbers moved. Categories have no order, and so stay."""
        return points + (offsets * self._is_numeric if len(self.domain.categories) else offsets)

    def mutated(self, points: Matrix, steps: Matrix | float) -> Matrix:
        """Points after a normal step, and now and then a change of a discrete variable."""
        rng = self.rng
        moved = self.shifted(points, steps * self.ranges * rng.standard_normal(points.shape))
        if len(discrete := self._discrete):
            shape = (len(points), len(discrete))
            neighbours = points[:, discrete] + rng.choice([-1, 1], shape)
            others = np.where(
                self._is_numeric[discrete], neighbours, self.anywhere(len(points))[:, discrete]
            )
            changes = rng.random(shape) < _DISCRETE_CHANGES / len(discrete)
            moved[:, discrete] = np.where(changes, others, moved[:, discrete])
        return moved

    def anywhere(self, count: int) -> Matrix:
        """Points drawn evenly from the region."""
        low, high = self.domain.region
        margins = 0.5 * ~self.domain.reals
        shares = self.rng.random((count, self.domain.n))
        return self.allowed((1 - shares) * (low - margins) + shares * (high + margins))

    def redrawn(self, points: Matrix) -> Matrix:
        """Points with one variable drawn anew."""
        changes = np.arange(self.domain.n) == self.rng.integers(
            self.domain.n, size=(len(points), 1)
        )
        return np.where(changes, self.anywhere(len(points)), points)

    def crossed(self, points: Matrix, others: Matrix) -> Matrix:
        """Points with about half of their variables from others."""
        return np.where(self.rng.random(points.shape) < 0.5, points, others)
