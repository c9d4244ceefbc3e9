"""The model of a fit's residuals and constraints round its best point."""

import math

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from mulambda.strategies.compiled import Indices, Matrix, Vector

# The prior sizes of terms, beside 1 for a quadratic one, in the units of the steps.
CUBIC = 0.2
# What no polynomial follows, such as rounding or noise: the levels that are tried.
ROUGHNESS = (1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)
EVIDENCE = 3.0  # twice the log likelihood by which a greater roughness must win
_VAGUE = 1e4  # the size of a linear term: large enough to leave the slopes to the points
_MISFIT = 1e-3  # of each quadratic term
_SHORTEST = 1e-12  # step that counts
_LONGEST = 1e3


class Geometry:
    """What the points at these steps from a centre can show of a smooth function's slopes there.

    It is a Gaussian process of a polynomial. Far points count for less by their higher terms, and
    the very nearest by the function's roughness, so there is no set of points to maintain.
    """

    def __init__(self, steps: Matrix, roughness: float) -> None:
        self.lengths = lengths = np.linalg.norm(steps, axis=1)
        self.directions = directions = steps / lengths[:, None]
        # Each result is divided by its squared distance, so that all are of one size.
        cosines = directions @ directions.T
        cubic = CUBIC * lengths
        kernel = cosines**2 + np.outer(cubic, cubic) * cosines**3
        rough = roughness / lengths**2
        kernel += np.outer(rough, rough)  # the centre's own error, which all changes share
        kernel += np.diag(_MISFIT**2 + cubic**4 + rough**2)
        self.factor = cholesky(kernel, lower=True, check_finite=False)
        self.inputs = self.whitened(directions / lengths[:, None])
        prior = np.eye(steps.shape[1]) / _VAGUE
        orthogonal, triangular = np.linalg.qr(np.vstack([self.inputs, prior]))
        self._root = solve_triangular(triangular, np.eye(len(prior)), check_finite=False)
        diagonals = np.r_[self.factor.diagonal(), triangular.diagonal()]
        self.log_determinant = float(np.log(diagonals**2).sum())
        self.slope_weights = self._root @ orthogonal[: len(steps)].T

    def whitened(self, rows: Matrix) -> Matrix:
        found: Matrix = solve_triangular(self.factor, rows, lower=True, check_finite=False)
        return found

    def blur(self, directions: Matrix) -> Vector:
        """The error of the slope along each unit row, as the length of a difference that has it."""
        found: Vector = np.linalg.norm(directions @ self._root, axis=1)
        return found


class ResidualModel:
    """A quadratic for each output, which is exact at the centre."""

    def __init__(self, geometry: Geometry, at_centre: Vector, changes: Matrix) -> None:
        self._at_centre = at_centre
        self._directions = geometry.directions
        targets = geometry.whitened(changes / geometry.lengths[:, None] ** 2)
        self.slopes: Matrix = geometry.slope_weights @ targets  # a row for each variable
        rest = targets - geometry.inputs @ self.slopes
        spare = len(rest) - len(self.slopes)
        # Twice the negative log likelihood of one output, but for a constant.
        self.surprise = geometry.log_determinant + spare * math.log((rest * rest).sum() + 1e-300)
        self._weights = solve_triangular(geometry.factor.T, rest, check_finite=False)

    def __call__(self, step: Vector) -> Vector:
        bend = (self._directions @ step) ** 2 @ self._weights
        outputs: Vector = self._at_centre + step @ self.slopes + bend
        return outputs

    def jacobian(self, step: Vector) -> Matrix:
        """The outputs' slopes at a step, as rows."""
        bend = (2 * self._directions.T * (self._directions @ step)) @ self._weights
        found: Matrix = (self.slopes + bend).T
        return found


def most_telling(steps: Matrix, count: int, roughness: float) -> Indices:
    """The rows of up to this many steps, without which the slopes would be known least."""
    lengths = np.linalg.norm(steps, axis=1)
    rows = np.argsort(lengths, kind="stable")
    rows = rows[(lengths[rows] > _SHORTEST) & (lengths[rows] < _LONGEST)][: 2 * count]
    while len(rows) > count:
        geometry = Geometry(steps[rows], roughness)
        leverages = np.einsum("ij,ji->i", geometry.inputs, geometry.slope_weights)
        rows = np.delete(rows, np.argsort(leverages)[: 1 + (len(rows) - count) // 4])
    return rows


def likeliest_roughness(steps: Matrix, changes: Matrix) -> float:
    """The roughness that best explains these changes, by restricted maximum likelihood."""
    if len(steps) < steps.shape[1] + 2:
        return ROUGHNESS[0]
    at_centre = np.zeros(changes.shape[1])
    models = (ResidualModel(Geometry(steps, each), at_centre, changes) for each in ROUGHNESS)
    surprises = np.array([model.surprise for model in models])
    return ROUGHNESS[int(np.argmax(surprises <= surprises.min() + EVIDENCE))]
