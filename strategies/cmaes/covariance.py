"""The covariance matrix C, in full or as its diagonal."""

import math

import numpy as np

from mulambda.strategies.compiled import Matrix, Struct, Vector, kernel, virtual
from mulambda.strategies.compiled.blas import BlasRoutines, shared_blas
from mulambda.strategies.compiled.vectors import scale, solve_transposed
from mulambda.strategies.contract.shape import StepShape

POSITIVE_DEFINITE, REGULARISED, SINGULAR = range(3)
_MOST_GATHERED = 256  # steps; more would make their product no quicker


class Covariance(Struct):
    """A diagonal covariance matrix: C is one row of variances, and its factor A their roots."""

    matrix: Matrix
    factor: Matrix
    variances: Vector  # C's diagonal as of the last `factorise`

    def __init__(self, n: int) -> None:
        self.matrix, self.factor, self.variances = np.ones((1, n)), np.ones((1, n)), np.ones(n)

    def entries(self) -> Matrix:
        """C as it is now, in the shape of `matrix`."""
        return self.matrix

    def load(self, entries: Matrix) -> None:
        self.matrix[:], self.variances[:] = entries, 0
        self.factorise()

    def step_shape(self, sigma: float) -> StepShape:
        return StepShape.of_steps(sigma * self.factor[0])

    @virtual
    def correlate(self, z: Matrix, y: Matrix) -> None:
        """Turn rows z of standard normal numbers into steps y = Az."""
        roots = self.factor[0]
        for k in range(len(z)):
            for i in range(len(roots)):
                y[k, i] = roots[i] * z[k, i]

    @virtual
    def whiten(self, vector: Vector) -> None:
        """Turn a step y back into the standard normal z = A⁻¹y, in place."""
        for i in range(len(vector)):
            vector[i] /= self.factor[0, i]

    @virtual
    def decay(self, keep: float) -> None:
        """C ← keep·C."""
        scale(keep, self.matrix[0], self.matrix[0])

    @virtual
    def learn(self, weight: float, step: Vector) -> None:
        """C ← C + weight·step·stepᵀ."""
        diagonal = self.matrix[0]
        for i in range(len(diagonal)):
            diagonal[i] += weight * step[i] * step[i]

    @virtual
    def scale_coordinate(self, i: int, factor: float) -> None:
        """Scale the deviation of one coordinate."""
        self.matrix[0, i] *= factor * factor
        self.variances[i] *= factor * factor
        self.factor[0, i] *= factor

    @virtual
    def factorise(self) -> int:
        """Recompute the factor A from C, and say whether C was positive definite."""
        for i in range(len(self.variances)):
            self.variances[i] = self.matrix[0, i] = max(self.matrix[0, i], 1e-3 * self.variances[i])
            self.factor[0, i] = math.sqrt(self.variances[i])
        return POSITIVE_DEFINITE


class FullCovariance(Covariance):
    """A full covariance matrix with its Cholesky factor Aᵀ: CMA-ES needs no eigenvectors.

    Only `factorise` reads C, so steps are gathered until then. In the meantime C is
    keep·(matrix + PᵀP − NᵀN), with a row of P or N for each step of positive or negative weight.
    Only the upper triangle of `matrix` counts.
    """

    _blas: BlasRoutines
    _keep: float
    _gathered: Matrix  # P from the top, and N from the bottom
    _positive: int
    _negative: int

    def __init__(self, n: int) -> None:
        self.matrix, self.factor, self.variances = np.eye(n), np.eye(n), np.ones(n)
        self._gathered = np.zeros((min(2 * n + 32, _MOST_GATHERED), n))
        self._blas, self._keep = shared_blas(), 1.0

    def entries(self) -> Matrix:
        self._add_gathered()
        return np.triu(self.matrix) + np.triu(self.matrix, 1).T

    def load(self, entries: Matrix) -> None:
        self._add_gathered()
        super().load(entries)

    def step_shape(self, sigma: float) -> StepShape:
        return StepShape.of_factor(sigma * self.factor)

    @kernel
    def correlate(self, z: Matrix, y: Matrix) -> None:
        self._blas.multiply_upper(z, self.factor, y)

    @kernel
    def whiten(self, vector: Vector) -> None:
        solve_transposed(self.factor, vector)

    @kernel
    def decay(self, keep: float) -> None:
        self._keep *= keep
        if self._keep < 0.1:  # `learn` divides by it
            self._add_gathered()

    @kernel
    def learn(self, weight: float, step: Vector) -> None:
        if self._positive + self._negative == len(self._gathered):
            self._add_gathered()
        if weight > 0:
            row = self._positive
            self._positive += 1
        else:
            self._negative += 1
            row = len(self._gathered) - self._negative
        scale(math.sqrt(abs(weight) / self._keep), step, self._gathered[row])

    @kernel
    def _add_gathered(self) -> None:
        rows, keep = self._gathered, self._keep
        self._blas.add_squares(keep, rows[: self._positive], keep, self.matrix)
        if self._negative:
            self._blas.add_squares(-keep, rows[len(rows) - self._negative :], 1.0, self.matrix)
        self._keep, self._positive, self._negative = 1.0, 0, 0

    @kernel
    def scale_coordinate(self, i: int, factor: float) -> None:
        if self._positive + self._negative:
            self._add_gathered()
        self.variances[i] *= factor * factor
        for j in range(len(self.variances)):
            self.matrix[i, j] *= factor
            self.matrix[j, i] *= factor
            self.factor[j, i] *= factor

    @kernel
    def factorise(self) -> int:
        self._add_gathered()
        matrix, factor, ridge = self.matrix, self.factor, 0.0
        while ridge < 1:
            for i in range(len(matrix)):
                matrix[i, i] *= 1 + ridge
                self.variances[i] = matrix[i, i]
                source, target = matrix[i][i:], factor[i][i:]
                for j in range(len(source)):
                    target[j] = source[j]
            if self._blas.cholesky(factor):
                return POSITIVE_DEFINITE if ridge == 0 else REGULARISED
            # Rounding has made C singular: a heavier diagonal bounds its condition.
            ridge = max(1e-14, 100 * ridge)
        return SINGULAR
