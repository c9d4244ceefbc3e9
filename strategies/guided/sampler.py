"""The distribution from which the guided search draws its candidates."""

import functools

import numpy as np
from scipy.linalg import lapack

from mulambda.strategies.cmaes.covariance import FullCovariance
from mulambda.strategies.cmaes.distribution import Distribution, RankedUpdate
from mulambda.strategies.cmaes.rates import LearningRates
from mulambda.strategies.cmaes.settings import CmaSettings
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.guided.domain import Domain

CATEGORY_RATE = 0.2
CATEGORY_MARGIN = 0.3  # the share of draws that differ from the likeliest in some category


@functools.lru_cache(maxsize=64)
def _rates(n: int, size: int) -> LearningRates:
    return LearningRates(CmaSettings(), n, size, size // 2)


class MixedDistribution:
    """CMA-ES's normal distribution of the numbers, and a probability for each category's choices.

    As in CatCMA (Hamano and others, 2024), no probability falls below a margin.
    """

    def __init__(self, domain: Domain, mean: Vector, steps: Vector) -> None:
        self._domain = domain
        numeric = domain.numeric
        self._chances = [np.full(count, 1 / count) for count in domain.choices]
        self.normal: Distribution | None = None
        self.has_collapsed = False
        if len(numeric):
            sigma = steps[numeric].max()
            rates = _rates(len(numeric), 4)
            covariance = FullCovariance(len(numeric))
            self.normal = Distribution(mean[numeric], sigma, covariance, rates, domain.box)
            for i, step in enumerate(steps[numeric]):
                covariance.scale_coordinate(i, max(step / sigma, 1e-140))
            self._update_normal = RankedUpdate(self.normal)

    @property
    def mean(self) -> Vector:
        """The centre, with each category's likeliest choice."""
        mean = np.empty(self._domain.n)
        mean[self._domain.categories] = [chances.argmax() for chances in self._chances]
        mean[self._domain.numeric] = self.normal.mean if self.normal else ()
        return mean

    @property
    def deviations(self) -> Vector:
        """The standard deviation of each variable; 1 for a category."""
        deviations = np.ones(self._domain.n)
        if normal := self.normal:
            deviations[self._domain.numeric] = normal.sigma * np.sqrt(normal.covariance.variances)
        return deviations

    @property
    def colouring(self) -> Matrix:
        """The triangular matrix that turns rows of standard normal numbers into steps."""
        normal = self.normal
        return normal.sigma * normal.covariance.factor if normal else np.zeros((0, 0))

    def metric(self) -> tuple[Matrix, Matrix]:
        """The colouring, and its inverse."""
        colouring = self.colouring
        return colouring, lapack.dtrtri(colouring)[0] if self.normal else colouring

    def sample(self, count: int, rng: np.random.Generator) -> Matrix:
        domain = self._domain
        points = np.empty((count, self._domain.n))
        if self.normal:
            steps = rng.standard_normal((count, len(domain.numeric))) @ self.colouring
            points[:, domain.numeric] = self.normal.mean + steps
        for column, chances in zip(domain.categories, self._chances, strict=True):
            points[:, column] = np.searchsorted(chances.cumsum()[:-1], rng.random(count))
        return points

    def update(self, ranked: Matrix) -> None:
        """Learn from a generation of any size, best first."""
        domain = self._domain
        rates = _rates(max(1, len(domain.numeric)), len(ranked))
        if normal := self.normal:
            if rates is not normal.rates:
                normal.set_rates(rates)
            halt = self._update_normal(ranked[:, domain.numeric])
            self.has_collapsed = bool(halt) or normal.regularised
        for column, chances in zip(domain.categories, self._chances, strict=True):
            best = ranked[: rates.mu, column].astype(int)
            chances += CATEGORY_RATE * (
                np.bincount(best, rates.weights[: rates.mu], len(chances)) - chances
            )
            floor = CATEGORY_MARGIN / len(self._chances) / (len(chances) - 1)
            above = np.maximum(chances - floor, 0)
            chances[:] = floor + above * (1 - floor * len(chances)) / above.sum()

    def move_towards(self, point: Vector, share: float) -> None:
        if normal := self.normal:
            normal.mean += share * (point[self._domain.numeric] - normal.mean)

    def favour(self, point: Vector, share: float) -> None:
        """Move this share of each category's probability to a point's choice."""
        for choice, chances in zip(point[self._domain.categories], self._chances, strict=True):
            chances *= 1 - share
            chances[int(choice)] += share

    def widen(self, factor: float) -> None:
        if self.normal:
            self.normal.sigma *= factor
