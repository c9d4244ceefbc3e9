"""The augmented Lagrangian (Hestenes, Powell, Rockafellar) for constraints that are ranges."""

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.constraints.ranges import ConstraintRanges


class AugmentedLagrangian:
    """The term Σ γⱼdⱼ + ½ρⱼdⱼ² that is added to f, where dⱼ is how far gⱼ lies beyond its range.

    With the right multipliers γ, the sum is smooth and least at the constrained optimum, whatever
    the weights ρ. Its methods take the values of the ranges' own columns.
    """

    def __init__(self, ranges: ConstraintRanges) -> None:
        count = len(ranges.columns)
        self.ranges, self.multipliers, self.weights = ranges, np.zeros(count), np.ones(count)
        self.lower, self.upper = ranges.narrowed(np.zeros(count))

    def penalty(self, values: Matrix) -> Vector:
        beyond = self.beyond(values)
        total: Vector = (beyond * (self.multipliers + self.weights / 2 * beyond)).sum(axis=-1)
        return total

    def move_multipliers(self, values: Vector, rate: float) -> None:
        """Take a share of the step that is right if `values` are those at the sum's optimum."""
        self.multipliers = self.multipliers + rate * self.weights * self.beyond(values)

    def keep_inside(self, margins: Vector) -> None:
        """Aim this far inside each range, since only there does a point count as feasible."""
        self.lower, self.upper = self.ranges.narrowed(margins)

    def beyond(self, values: Matrix) -> Matrix:
        shifted = values + self.multipliers / self.weights
        return values - np.minimum(np.maximum(shifted, self.lower), self.upper)
