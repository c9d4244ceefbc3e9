"""The covariance matrix C, in full or as its diagonal."""

import math

import numpy as np

from mulambda.strategies.compiled import Matrix, Struct, Vector, kernel, virtual
from mulambda.strategies.compiled.blas import BlasRoutines, shared_blas
from mulambda.strategies.compiled.vectors import scale, solve_transposed

POSITIVE_DEFINITE, REGULARISED, SINGULAR = range(3)


class Covariance(Struct):
    """A diagonal covariance matrix: C is one row of variances, and its factor A their roots."""

    matrix: Matrix
    factor: Matrix
    variances: Vector  # C's diagonal as of the last `factorise`

    def __init__(self, n: int) -> None:
        self.matrix, self.factor, self.variances = np.ones((1, n)), np.ones((1, n)), np.ones(n)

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
    def learn(self, keep: float, weighted: Matrix, steps: Matrix) -> None:
        """Update the covariance: C ← keep·C + Σₖ weightedₖ·stepsₖᵀ."""
        diagonal = self.matrix[0]
        scale(keep, diagonal, diagonal)
        for k in range(len(steps)):
            for i in range(len(diagonal)):
                diagonal[i] += weighted[k, i] * steps[k, i]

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
    """A full covariance matrix with its Cholesky factor Aᵀ: CMA-ES needs no eigenvectors."""

    _blas: BlasRoutines

    def __init__(self, n: int) -> None:
        self.matrix, self.factor, self.variances = np.eye(n), np.eye(n), np.ones(n)
        self._blas = shared_blas()

    @kernel
    def correlate(self, z: Matrix, y: Matrix) -> None:
        self._blas.multiply(z, self.factor, y)

    @kernel
    def whiten(self, vector: Vector) -> None:
        solve_transposed(self.factor, vector)

    @kernel
    def learn(self, keep: float, weighted: Matrix, steps: Matrix) -> None:
        self._blas.add_products(weighted, steps, keep, self.matrix)

    @kernel
    def scale_coordinate(self, i: int, factor: float) -> None:
        self.variances[i] *= factor * factor
        for j in range(len(self.variances)):
            self.matrix[i, j] *= factor
            self.matrix[j, i] *= factor
            self.factor[j, i] *= factor

    @kernel
    def factorise(self) -> int:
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
