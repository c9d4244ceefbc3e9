"""The latest results of one descent."""

import math

import numpy as np
from numpy.typing import NDArray

from mulambda.strategies.compiled import Matrix, Vector

Mask = NDArray[np.bool_]
_FLAT_FROM = 3  # equal values
_POLE = 100  # times a constraint's usual size


class Archive:
    """Up to `capacity` evaluated points, oldest first, so that a fit never gets dearer.

    A row of `outputs` holds the value and then the constraints; one that failed is not finite.
    """

    def __init__(self, n: int, capacity: int, *, is_steep: bool = False) -> None:
        self.capacity = capacity
        self.is_steep = is_steep  # its constraints may change by many orders of magnitude
        self.points: Matrix = np.zeros((0, n))
        self.is_outside: Mask = np.zeros(0, bool)  # of today's space, and so only for the model
        self.outputs = self._given = np.zeros((0, 1))
        self.succeeded: Mask = np.zeros(0, bool)
        self.total = 0  # results so far, also those that it no longer holds
        self._flat: Mask = np.zeros(1, bool)
        self._penalty = math.nan
        self._yardstick = 2 * n + 10 if is_steep else 0  # the first results
        self._poles: Vector = np.zeros(0)  # the values from which each output is at one

    def __len__(self) -> int:
        return len(self.points)

    def add(self, point: Vector, outputs: Vector, *, is_outside: bool = False) -> None:
        kept = self._given[1 - self.capacity :]
        if len(outputs) > kept.shape[1]:  # until now, no result had its constraints
            kept = np.full((len(kept), len(outputs)), np.nan)
        elif len(outputs) < kept.shape[1]:
            outputs = np.full(kept.shape[1], np.nan)
        self.points = np.concatenate([self.points[1 - self.capacity :], point[None]])
        self.is_outside = np.concatenate([self.is_outside[1 - self.capacity :], [is_outside]])
        self._given = given = np.concatenate([kept, outputs[None]])
        if given.shape[1] > 1:
            holds = given <= 0
            least = np.where(holds, given, np.inf).min(axis=0)
            self._flat = ((given == least) == holds).all(axis=0) & (holds.sum(axis=0) >= _FLAT_FROM)
            self._flat[0] = False
            if 2 < len(given) <= self._yardstick:
                self._poles = _pole_values(given)
        self._penalty = _penalty_value(given[:, 0], constrained=given.shape[1] > 1)
        self.outputs = self.as_modelled(given)
        self.succeeded = np.asarray(np.isfinite(self.outputs).all(axis=1))
        self.total += 1

    def as_modelled(self, outputs: Matrix) -> Matrix:
        """Results as the model takes them.

        A constraint that has one value wherever it holds, as a flag or max(0, g) has, does not show
        how near its bound is. So it is left out, and breaking it counts as a failure. So does a
        value that the objective returns in place of none, and a constraint's value at a pole.
        """
        if self._penalty == self._penalty:
            outputs = np.where(outputs[..., :1] == self._penalty, np.nan, outputs)
        if outputs.shape[-1] == len(self._poles):
            outputs = np.where(outputs > self._poles, np.nan, outputs)
        if outputs.shape[-1] != len(self._flat) or not self._flat.any():
            return outputs
        return np.where(self._flat, np.where(outputs <= 0, -1.0, np.nan), outputs)


def _penalty_value(values: Vector, *, constrained: bool) -> float:
    """The worst value if it recurs exactly, far above the others; else NaN."""
    values = values[np.isfinite(values)]
    others = values[values < (worst := values.max(initial=-math.inf))]
    if not len(others) or len(values) - len(others) < 2:
        return math.nan
    # Under constraints, the worst value may be the only feasible one.
    least_gap = (100 if constrained else 1) * (others.max() - others.min())
    return float(worst) if worst - others.max() > least_gap > 0 else math.nan


def _pole_values(outputs: Matrix) -> Vector:
    """For each constraint, a value so far beyond its usual ones that no model can take it in."""
    sizes = np.sort(np.abs(outputs), axis=0)[len(outputs) // 2]
    poles = np.where(sizes > 0, _POLE * sizes, np.inf)
    poles[0] = np.inf
    return poles
