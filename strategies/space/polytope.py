"""Linear constraints, which are known in full and so need no evaluation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Vector

_ROUNDING = 1e-14  # a projection aims inside by this share of a row's terms


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points with low ≤ rows·x ≤ high and lower ≤ x ≤ upper."""

    rows: Matrix
    low: Vector
    high: Vector
    lower: Vector
    upper: Vector
    units: Vector  # of each variable, in which distances are measured

    @property
    def value_count(self) -> int:
        """How many of a point's constraint values, the last ones, are those of these rows."""
        return int(np.isfinite([self.low, self.high]).sum())

    def over(self, free: Indices) -> "Polytope":
        """The same in the free variables alone. The others are fixed at their bounds."""
        fixed = np.setdiff1d(np.arange(len(self.lower)), free)
        shift = self.rows[:, fixed] @ self.lower[fixed]
        ends = (self.low - shift, self.high - shift, self.lower[free], self.upper[free])
        return Polytope(self.rows[:, free], *ends, self.units[free])

    def project(self, x: Vector) -> Vector | None:
        """The nearest of its points; None if it has none."""
        x, (normals, equal) = np.clip(x, self.lower, self.upper), self._normals
        for _ in range(3):  # a long way leaves rounding errors, which a short one mends
            values, slack = self.rows @ x, _ROUNDING * (np.abs(self.rows) @ np.abs(x))
            below, above = self.low - values, values - self.high
            if (np.maximum(below, above) <= np.where(equal, 2 * slack, -slack / 4)).all():
                break
            slack = np.where(equal, -slack, np.minimum(slack, (self.high - self.low) / 4))
            step = self._shortest_step(x, normals, np.concatenate([below + slack, above + slack]))
            if step is None:
                return None
            x = np.clip(x + step * self.units, self.lower, self.upper)
        return x

    @cached_property
    def _normals(self) -> tuple[Matrix, Vector]:
        """The inward normal of each side in units, and which rows are equalities."""
        scaled = self.rows * self.units
        return np.vstack([scaled, -scaled]), self.low == self.high

    def _shortest_step(self, x: Vector, normals: Matrix, needed: Vector) -> Vector | None:
        """The shortest step with normals·step ≥ needed. A bound is added once it is in the way."""
        finite = np.isfinite(needed)
        normals, needed = normals[finite], needed[finite]
        least, most = (self.lower - x) / self.units, (self.upper - x) / self.units
        free = np.ones((2, len(x)), bool)
        while (step := _least_distance(normals, needed)) is not None:
            sides, axes = np.nonzero(free & np.array([step < least, step > most]))
            if not len(axes):
                return step
            free[sides, axes], added = False, np.zeros((len(axes), len(x)))
            added[np.arange(len(axes)), axes] = 1 - 2 * sides
            normals = np.vstack([normals, added])
            needed = np.concatenate([needed, np.where(sides, -most[axes], least[axes])])
        return None


def _least_distance(normals: Matrix, needed: Vector) -> Vector | None:
    """The shortest vector with normals·vector ≥ needed, by Lawson and Hanson's method LDP."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(normals, axis=1)
    if (needed[lengths == 0] > 0).any():
        return None
    lengths[lengths == 0] = 1.0
    distances = needed / lengths
    if (scale := distances.max()) <= 0:
        return np.zeros(normals.shape[1])
    near = distances > -1e9 * scale  # the others are out of reach, and would cost precision
    system = np.vstack([normals[near].T / lengths[near], distances[near] / scale])
    wanted = np.zeros(len(system))
    wanted[-1] = 1.0
    residual = system @ nnls(system, wanted, maxiter=30 * system.shape[1])[0] - wanted
    return None if residual[-1] > -1e-13 else -scale * residual[:-1] / residual[-1]
