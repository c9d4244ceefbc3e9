"""Kernel regression of several outputs, each with the kernel that predicts it best."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from mulambda.strategies.compiled import Indices, Matrix, Vector

# The prior variances of the polynomial's terms, beside 1 for a product of two inputs.
LINEAR = 100.0
SQUARES = 10.0  # of one variable: with few points, the model is nearly separable
DECAY = 5**0.5 / 3  # of the Matérn kernel, per unit of distance
JUDGED = 20  # the latest points, by which a fit is judged


class Roughness(NamedTuple):
    """What a kernel allows for besides a quadratic, as variances."""

    matern: float
    noise: float


LEVELS = (
    Roughness(0, 1e-10),
    Roughness(0.1, 1e-9),
    Roughness(100, 1e-6),
    Roughness(1, 1e-2),
    Roughness(0, 3.0),
)
NOISY = 3  # the last level that is tried unless the objective is known to be noisy


class Targets(NamedTuple):
    """The columns to fit. An output may have several, each on another scale, and one is chosen."""

    values: Matrix
    slopes: Matrix  # of each value, by the output's own
    outputs: Indices  # of each column, rising from 0


class Regression:
    """A quadratic plus a Matérn 5/2 term for each output: the mean of a Gaussian process.

    Points should lie about 1 from the origin, the latest last. `axes` has a column for each
    variable, with which a point's product is that variable. Each output takes the level of
    roughness and the column that best predict its latest values when they are left out.
    """

    def __init__(
        self, points: Matrix, axes: Matrix, targets: Targets, levels: Sequence[int]
    ) -> None:
        self._points = points
        self._axes = axes
        self._norms = (points * points).sum(axis=1)
        self._squares = (points @ axes) ** 2
        fits = self._fit_levels(targets.values, levels)
        errors = np.array([fit.errors for fit in fits])
        scores = np.log(np.abs(errors / targets.slopes[-JUDGED:]) + 1e-14).mean(axis=1)
        order = np.lexsort((scores.min(axis=0), targets.outputs))
        self.columns = order[np.searchsorted(targets.outputs, np.arange(targets.outputs[-1] + 1))]
        chosen = scores.argmin(axis=0)[self.columns]
        self.levels = np.array([fit.level for fit in fits])[chosen]
        self.errors: Matrix = errors[chosen, :, self.columns].T  # of the latest, when left out
        weights = np.empty((len(points), len(chosen)))
        for index in set(chosen.tolist()):
            weights[:, chosen == index] = fits[index].weights(self.columns[chosen == index])
        self._first_fit = fits[chosen[0]]
        self._matern_variances = np.array([LEVELS[level].matern for level in self.levels])
        self._set_weights(weights)

    def add(self, point: Vector, values: Vector) -> bool:
        """Take one more point of a single output, with its value in each column.

        The level and the column stay. That costs N² for N points, where a new fit costs N³ for each
        level. False if rounding forbids it, and the regression is then of no further use.
        """
        fit = self._first_fit
        roughness = LEVELS[fit.level]
        norm = point @ point
        squares = (point @ self._axes) ** 2
        self._points = np.concatenate([self._points, point[None]])
        self._norms = np.concatenate([self._norms, [norm]])
        self._squares = np.concatenate([self._squares, squares[None]])
        products = self._points @ point
        row = (products + LINEAR) * products + self._squares @ (SQUARES * squares) + LINEAR
        row[-1] += _ridge(roughness, norm, row[-1])
        if roughness.matern:
            squared = self._norms + norm - 2 * products
            row += roughness.matern * _matern_in_place(squared, products)
        if (larger := fit.bordered(row, values)) is None:
            return False
        self._first_fit = larger
        self.errors = larger.errors[:, self.columns]
        self._set_weights(larger.weights(self.columns))
        return True

    def _set_weights(self, weights: Matrix) -> None:
        """Turn each point's weight for each output into the terms of the model."""
        points = self._points
        axes = self._axes
        self._constants = LINEAR * weights.sum(axis=0)
        self._linear = LINEAR * weights.T @ points
        self._quadratic = (points.T * weights.T[:, None]) @ points
        self._quadratic += SQUARES * (axes * (weights.T @ self._squares)[:, None]) @ axes.T
        self._rough = weights * self._matern_variances
        self.is_quadratic = not self._rough.any()

    def __call__(self, points: Matrix) -> Matrix:
        """The outputs at these points, a row for each."""
        values: Matrix = self._constants + points @ self._linear.T
        values += ((points @ self._quadratic) * points).sum(axis=2).T
        if not self.is_quadratic:
            values += self._matern(points, points @ self._points.T) @ self._rough
        return values

    def gradients(self, point: Vector) -> Matrix:
        """The gradient of each output at a point, as rows."""
        gradients: Matrix = self._linear + 2 * self._quadratic @ point
        if not self.is_quadratic:
            offsets, a = self._offsets(point)
            gradients -= DECAY**2 / 3 * (self._rough.T * ((1 + a) * np.exp(-a))) @ offsets
        return gradients

    def hessian(self, point: Vector) -> Matrix:
        """The first output's second derivatives at a point."""
        hessian: Matrix = 2 * self._quadratic[0]
        if not self.is_quadratic:
            offsets, a = self._offsets(point)
            weights = DECAY**2 / 3 * self._rough[:, 0] * np.exp(-a)
            hessian += DECAY**2 * (offsets.T * weights) @ offsets
            hessian.flat[:: len(point) + 1] -= weights @ (1 + a)
        return hessian

    def _offsets(self, point: Vector) -> tuple[Matrix, Vector]:
        offsets = point - self._points
        return offsets, DECAY * np.sqrt((offsets * offsets).sum(axis=1))

    def _matern(self, points: Matrix, products: Matrix) -> Matrix:
        squared = (points * points).sum(axis=1)[:, None] + self._norms - 2 * products
        return _matern_in_place(squared, np.empty_like(squared))

    def _fit_levels(self, values: Matrix, levels: Sequence[int]) -> list["_Fit"]:
        count, norms = len(values), self._norms
        # One block, filled in place: many arrays of this size cost more to map than to compute.
        polynomial, rough, *spare = np.empty((2 + len(levels), count, count))
        products = np.matmul(self._points, self._points.T.copy(), out=rough)
        np.add(products, LINEAR, out=polynomial)
        polynomial *= products
        polynomial += np.matmul(SQUARES * self._squares, self._squares.T, out=spare[0])
        polynomial += LINEAR
        rough *= -2
        rough += norms
        rough += norms[:, None]
        _matern_in_place(rough, spare[0])
        fits = []
        for level, matrix in zip(levels, spare, strict=True):
            ridge = _ridge(LEVELS[level], norms, polynomial.diagonal())
            for _ in range(8):
                np.multiply(rough, LEVELS[level].matern, out=matrix)
                matrix += polynomial
                matrix.flat[:: count + 1] += ridge
                factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
                if not failed:
                    fits.append(_Fit.of(level, factor, values))
                    break
                ridge *= 100
        return fits


class _Fit(NamedTuple):
    """One kernel's fit of all columns."""

    level: int
    factor: Matrix  # L, with LLᵀ the kernel's matrix K
    whitened: Matrix  # L⁻¹·values

    @classmethod
    def of(cls, level: int, factor: Matrix, values: Matrix) -> "_Fit":
        return cls(level, factor, lapack.dtrtrs(factor, values, lower=1)[0])

    @property
    def errors(self) -> Matrix:
        """Those at the latest points, when each is left out."""
        # A point left out is missed by (K⁻¹y)ᵢ/K⁻¹ᵢᵢ. For the last ones, L's corner gives both.
        corner = lapack.dtrtri(self.factor[-JUDGED:, -JUDGED:], lower=1)[0]
        errors: Matrix = corner.T @ self.whitened[-JUDGED:] / (corner * corner).sum(axis=0)[:, None]
        return errors

    def weights(self, columns: Indices) -> Matrix:
        """K⁻¹·values, for these columns."""
        weights: Matrix = lapack.dtrtrs(self.factor, self.whitened[:, columns], lower=1, trans=1)[0]
        return weights

    def bordered(self, row: Vector, values: Vector) -> "_Fit | None":
        """The fit with a further row of K and of values; None unless that is positive definite."""
        count = len(self.factor)
        border = lapack.dtrtrs(self.factor, row[:-1], lower=1)[0]
        if not (rest := row[-1] - border @ border) > 0:
            return None
        factor = np.zeros((count + 1, count + 1), order="F")
        factor[:count, :count] = self.factor
        factor[count, :count] = border
        factor[count, count] = diagonal = math.sqrt(rest)
        whitened = (values - border @ self.whitened) / diagonal
        return _Fit(self.level, factor, np.concatenate([self.whitened, whitened[None]]))


def _ridge(roughness: Roughness, norms: Any, polynomial: Any) -> Any:
    """What K's diagonal gains. Far points are fitted loosely: no model holds everywhere."""
    return roughness.noise * (1 + norms**2) + 1e-13 * polynomial


def _matern_in_place(squared: Matrix, spare: Matrix) -> Matrix:
    """Turn squared distances r² into (1 + a + a²/3)·exp(−a), where a = DECAY·r."""
    np.abs(squared, out=squared)
    np.sqrt(squared, out=spare)
    spare *= -DECAY
    squared *= DECAY**2 / 3
    squared -= spare
    squared += 1
    squared *= np.exp(spare, out=spare)
    return squared
