"""The augmented Lagrangian (Hestenes, Powell, Rockafellar) for constraints that are ranges."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Vector

_ROUNDING = 1e-12  # of the two sides of a range, as a share of their size


@dataclass(frozen=True, eq=False)
class ConstraintRanges:
    """The constraints −width ≤ g[column] ≤ 0, where most widths are infinite.

    An equality arrives as h − ε and −h − ε. Such a pair shows itself by its constant sum.
    """

    columns: Indices
    mirrors: Indices  # the column of each one's other side, or −1
    widths: Vector

    @classmethod
    def of(cls, values: Matrix) -> Self:
        """The ranges that some points' finite constraint values show, with a row for each point."""
        count = values.shape[1]
        mirrors = np.full(count, -1)
        widths = np.full(count, np.inf)
        # Any fixed mixture of the changes will do: a pair has it in common, but for the sign.
        marks = np.sqrt(np.arange(len(values))) @ (values - values[0])
        order = np.argsort(np.abs(marks)).tolist()
        paired = set[int]()
        for i, j in map(sorted, itertools.pairwise(order)):
            sums = values[:, i] + values[:, j]
            sizes = np.abs(values[:, i])
            width = -sums[sizes.argmin()]
            constant = (np.abs(sums + width) <= _ROUNDING * (sizes + abs(width))).all()
            if constant and marks[i] and width >= 0 and not paired & {i, j}:
                mirrors[i] = j
                widths[i] = width
                paired |= {i, j}
        columns = np.setdiff1d(np.arange(count), mirrors)
        return cls(columns, mirrors[columns], widths[columns])

    def fits(self, values: Matrix) -> bool:
        """Whether its pairs still add up at these points."""
        paired = self.mirrors >= 0
        own = values[:, self.columns[paired]]
        widths = self.widths[paired]
        errors = np.abs(own + values[:, self.mirrors[paired]] + widths)
        return bool((errors <= 1e3 * _ROUNDING * (np.abs(own) + widths + 1e-3)).all())

    def narrowed(self, margins: Vector) -> tuple[Vector, Vector]:
        """The ends of each range, moved inwards by a margin but never past each other."""
        margins = np.minimum(margins, self.widths / 2)
        return margins - self.widths, -margins


class AugmentedLagrangian:
    """The term Σ γⱼdⱼ + ½ρⱼdⱼ² that is added to f, where dⱼ is how far gⱼ lies beyond its range.

    With the right multipliers γ, the sum is smooth and least at the constrained optimum, whatever
    the weights ρ. Its methods take the values of the ranges' own columns.
    """

    def __init__(self, ranges: ConstraintRanges) -> None:
        count = len(ranges.columns)
        self.ranges = ranges
        self.multipliers = np.zeros(count)
        self.weights = np.ones(count)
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
