"""The distribution of LM-MA-ES (Loshchilov, Glasmachers and Beyer, arXiv 1705.06693).

In place of a matrix it keeps m = 4 + ⌊3 ln n⌋ paths pⱼ, each slower than the one before. A step is
made from standard normal numbers d by stretching them along each path in turn:

    d ← (1 − cⱼ)·d + cⱼ·(pⱼ·d)·pⱼ,  cⱼ = 1/(1.5ʲ·n),  j = 0 … m − 1
"""

import math

import numpy as np

from mulambda.strategies.cmaes.covariance import POSITIVE_DEFINITE, SINGULAR, Covariance
from mulambda.strategies.cmaes.distribution import Distribution
from mulambda.strategies.cmaes.rates import LearningRates
from mulambda.strategies.cmaes.settings import CmaSettings, default_offspring
from mulambda.strategies.compiled import Indices, Matrix, Vector, kernel
from mulambda.strategies.compiled.kernels import fast_kernel
from mulambda.strategies.compiled.vectors import all_finite, blend, copy, dot, fill
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.space.box import Box

_HIGHEST_RATE = 0.5  # the published rates are meant for n ≫ λ, and would otherwise pass 1
_VARIANCES_EVERY = 20  # generations; finding them costs about as much as two


def limited_memory_rates(n: int, offspring: int, mu: int) -> LearningRates:
    """The positive weights of CMA-ES, with a step-size path of this method's own."""
    rates = LearningRates(CmaSettings(weights="positive"), n, offspring, mu)
    rates.c_sigma, rates.factorise_every = min(2 * offspring / n, _HIGHEST_RATE), _VARIANCES_EVERY
    return rates


@fast_kernel
def _add_then_dot(factor: float, source: Vector, target: Vector, other: Vector) -> float:
    """target += factor·source, and return target·other."""
    total = 0.0
    for i in range(len(source)):
        value = target[i] + factor * source[i]
        target[i] = value
        total += value * other[i]
    return total


class LimitedMemoryCovariance(Covariance):
    """A covariance that is given by its paths. `factor` scales each coordinate after them."""

    paths: Matrix
    used: int  # one more path with each generation
    _stretches: Vector  # cⱼ
    _image: Vector

    def __init__(self, n: int) -> None:
        super().__init__(n)
        count = default_offspring(n)
        self.paths, self._image = np.zeros((count, n)), np.zeros(n)
        self._stretches = np.minimum(1 / (1.5 ** np.arange(count) * n), _HIGHEST_RATE)

    def entries(self) -> Matrix:
        raise NotImplementedError("its paths make no matrix that could migrate")

    def load(self, entries: Matrix) -> None:
        raise NotImplementedError("its paths cannot be made from a matrix")

    def step_shape(self, sigma: float) -> StepShape:
        return StepShape(sigma * np.sqrt(self.variances))

    @kernel
    def _stretch(self, j: int, vector: Vector) -> None:
        path, c = self.paths[j], self._stretches[j]
        blend(1 - c, vector, c * dot(path, vector), path)

    @kernel
    def correlate(self, z: Matrix, y: Matrix) -> None:
        """Each stretch shares one pass with the next one's product, and the 1 − cⱼ come last."""
        paths, scales = self.paths, self.factor[0]
        for k in range(len(z)):
            step, keep = y[k], 1.0
            copy(z[k], step)
            along = dot(paths[0], step)
            for j in range(self.used):
                c, following = self._stretches[j], paths[(j + 1) % len(paths)]
                along = _add_then_dot(c / (1 - c) * along, paths[j], step, following)
                keep *= 1 - c
            for i in range(len(step)):
                step[i] *= keep * scales[i]

    @kernel
    def whiten(self, vector: Vector) -> None:
        """Undo each stretch by the formula of Sherman and Morrison."""
        for i in range(len(vector)):
            vector[i] /= self.factor[0, i]
        for j in range(self.used - 1, -1, -1):
            path, c = self.paths[j], self._stretches[j]
            along = c * dot(path, vector) / (1 - c + c * dot(path, path))
            blend(1 / (1 - c), vector, -along / (1 - c), path)

    @kernel
    def factorise(self) -> int:
        """Find the variances. A stretch turns C into (1 − c)²C + c(1 − c)(pqᵀ + qpᵀ) + c²(p·q)ppᵀ.

        Here q = Cp, with the C of the stretches before it.
        """
        variances, image = self.variances, self._image
        fill(variances, 1.0)
        for j in range(self.used):
            path, c = self.paths[j], self._stretches[j]
            copy(path, image)
            for k in range(2 * j):  # back through the earlier stretches, and forth
                self._stretch(j - 1 - k if k < j else k - j, image)
            keep, square = 1 - c, c * dot(path, image)
            for i in range(len(variances)):
                added = c * path[i] * (2 * keep * image[i] + square * path[i])
                variances[i] = keep * keep * variances[i] + added
        for i in range(len(variances)):
            variances[i] = max(variances[i], 0.0) * self.factor[0, i] ** 2
        return POSITIVE_DEFINITE if all_finite(variances) else SINGULAR


class LimitedMemoryDistribution(Distribution):
    """A distribution that learns its paths and its step size from the parents' mean z."""

    _limited: LimitedMemoryCovariance
    _path_rates: Vector

    def __init__(self, mean: Vector, sigma: float, rates: LearningRates, box: Box) -> None:
        self._limited = LimitedMemoryCovariance(len(mean))
        super().__init__(mean, sigma, self._limited, rates, box)

    def set_rates(self, rates: LearningRates) -> None:
        super().set_rates(rates)
        count, n = self._limited.paths.shape
        fastest = min(len(rates.weights) / n, _HIGHEST_RATE)
        self._path_rates = fastest / 4.0 ** np.arange(count)

    @kernel
    def _adapt(self, z: Matrix, y: Matrix, order: Indices) -> None:
        covariance, mu_eff, c_sigma = self._limited, self.rates.mu_eff, self.rates.c_sigma
        mean_z, step_path = self._mean_z, self.step_path
        for j, rate in enumerate(self._path_rates):
            blend(1 - rate, covariance.paths[j], math.sqrt(mu_eff * rate * (2 - rate)), mean_z)
        covariance.used = min(covariance.used + 1, len(covariance.paths))
        blend(1 - c_sigma, step_path, math.sqrt(mu_eff * c_sigma * (2 - c_sigma)), mean_z)
        excess = dot(step_path, step_path) / len(step_path) - 1
        self.sigma *= math.exp(min(1.0, c_sigma / 2 * excess))
