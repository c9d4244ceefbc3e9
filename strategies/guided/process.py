"""A Gaussian process over a whole region, which learns how much each variable matters."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special
from scipy.linalg import lapack

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.guided.archive import Mask

_LEAST_NOISE = 1e-7
_WEIGHT = 6.0  # of all numbers together, before any result
_WEIGHT_OF_CHOICES = 2.0
_OWN_DETAIL = 4.0  # one variable's own term has shorter waves than the joint one
# Of the logarithms of the variances of the own terms, of the joint term and of the noise.
_USUAL = (0.0, 0.0, -9.0)
_SPREADS = (1.5, 1.5, 3.0)
_BOUNDS = ((-6, 6), (-6, 6), (-16, 0))


class MixedKernel(NamedTuple):
    """Matérn's 5/2 kernel of all variables, plus one of each variable on its own.

    Points lie in the unit cube, and two different choices are 1 apart. The own terms carry what a
    choice has given over to points that differ in everything else.
    """

    is_category: Mask
    logs: Vector  # of each variable's weight, and then of the three variances

    @classmethod
    def usual(cls, is_category: Mask) -> Self:
        weights = np.where(is_category, _WEIGHT_OF_CHOICES, _WEIGHT) / len(is_category)
        return cls(is_category, np.r_[np.log(weights), _USUAL])

    @property
    def variance(self) -> float:
        """That of a value, without its noise."""
        return float(np.exp(self.logs[-3:-1]).sum())

    @property
    def noise(self) -> float:
        return math.exp(self.logs[-1]) + _LEAST_NOISE

    def between(self, points: Matrix, others: Matrix) -> Matrix:
        gaps = self._gaps(points, others) * np.exp(self.logs[:-3])
        own, joint, _ = np.exp(self.logs[-3:])
        matrix: Matrix = own * _matern(_OWN_DETAIL * gaps)[0].mean(axis=2)
        matrix += joint * _matern(gaps.sum(axis=2))[0]
        return matrix

    def fitted(self, points: Matrix, values: Vector) -> Self:
        """The kernel after a few steps towards the likeliest one, with log-normal priors."""
        n = len(self.is_category)
        usual = self.usual(self.is_category).logs
        spreads = np.r_[np.full(n, 2.0), _SPREADS]
        gaps = self._gaps(points, points)

        def surprise(logs: Vector) -> tuple[float, Vector]:
            total, gradient = _surprise(gaps, values, logs)
            offsets = (logs - usual) / spreads
            return total + offsets @ offsets / 2, gradient + offsets / spreads

        bounds = [*[(-7, 7)] * n, *_BOUNDS]
        found = optimize.minimize(
            surprise, self.logs, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 12}
        )
        return self._replace(logs=found.x)

    def _gaps(self, points: Matrix, others: Matrix) -> Matrix:
        """The squared difference in each variable, for each pair."""
        gaps: Matrix = (points[:, None] - others) ** 2
        gaps[..., self.is_category] = gaps[..., self.is_category] > 0
        return gaps


def _surprise(gaps: Matrix, values: Vector, logs: Vector) -> tuple[float, Vector]:
    """The negative logarithm of the values' likelihood, and its gradient by a kernel's logs."""
    gaps = gaps * np.exp(logs[:-3])
    variances = own, joint, noise = np.exp(logs[-3:])
    own_shapes, own_slopes = _matern(_OWN_DETAIL * gaps)
    joint_shape, joint_slopes = _matern(gaps.sum(axis=2))
    shapes = np.array([own_shapes.mean(axis=2), joint_shape, np.eye(len(values))])
    factor, whitening = _factors(np.tensordot([own, joint, noise + _LEAST_NOISE], shapes, 1))
    inverse = whitening.T @ whitening
    solved = inverse @ values
    pull = (inverse - np.outer(solved, solved)) / 2  # the slope by each entry of the matrix
    slopes = own * _OWN_DETAIL / gaps.shape[2] * own_slopes + joint * joint_slopes[..., None]
    gradient = np.r_[
        np.tensordot(pull, slopes * gaps, 2), variances * np.tensordot(shapes, pull, 2)
    ]
    return values @ solved / 2 + np.log(factor.diagonal()).sum(), gradient


class GaussianProcess:
    """The prediction from some results. Points that are still out count as if they had met it."""

    def __init__(
        self, kernel: MixedKernel, points: Matrix, values: Vector, pending: Matrix
    ) -> None:
        self._kernel = kernel
        self._points = both = np.vstack([points, pending])
        matrix = kernel.between(both, both) + kernel.noise * np.eye(len(both))
        _, self._whitening = _factors(matrix)
        known = len(values)
        self._whitened = np.r_[self._whitening[:known, :known] @ values, np.zeros(len(pending))]
        self._best = values.min()

    def expected_gains(self, points: Matrix, doubt: float = 1.0) -> Vector:
        """The expected improvement on the best value, with each deviation `doubt` times as wide."""
        whitened = self._kernel.between(points, self._points) @ self._whitening.T
        variances = self._kernel.variance - (whitened * whitened).sum(axis=1)
        deviations = doubt * np.sqrt(np.maximum(variances, 1e-12))
        z = (self._best - whitened @ self._whitened) / deviations
        density = np.exp(-z * z / 2) / math.sqrt(math.tau)
        gains: Vector = deviations * (z * special.ndtr(z) + density)
        return gains


def _matern(squared: Matrix) -> tuple[Matrix, Matrix]:
    """The correlation at some squared distances, and its slope by those."""
    a = np.sqrt(5 * squared)
    decay = np.exp(-a)
    return (1 + a + a * a / 3) * decay, -5 / 6 * (1 + a) * decay


def _factors(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """Cholesky's factor and its inverse, with as much added to the diagonal as rounding needs."""
    for jitter in (0, 1e-7, 1e-4, 1e-1):
        factor, failed = lapack.dpotrf(matrix + jitter * np.eye(len(matrix)), lower=1)
        if not failed:
            break
    return factor, lapack.dtrtri(factor, lower=1)[0]
