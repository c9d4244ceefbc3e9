"""Constraints as ranges, in which an equality is one constraint and not two."""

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
        mirrors, widths = np.full(count, -1), np.full(count, np.inf)
        # Any fixed mixture of the changes will do: a pair has it in common, but for the sign.
        marks = np.sqrt(np.arange(len(values))) @ (values - values[0])
        order, paired = np.argsort(np.abs(marks)).tolist(), set[int]()
        for i, j in map(sorted, itertools.pairwise(order)):
            sums, sizes = values[:, i] + values[:, j], np.abs(values[:, i])
            width = -sums[sizes.argmin()]
            constant = (np.abs(sums + width) <= _ROUNDING * (sizes + abs(width))).all()
            if constant and marks[i] and width >= 0 and not paired & {i, j}:
                mirrors[i], widths[i] = j, width
                paired |= {i, j}
        columns = np.setdiff1d(np.arange(count), mirrors)
        return cls(columns, mirrors[columns], widths[columns])

    def fits(self, values: Matrix) -> bool:
        """Whether its pairs still add up at these points."""
        paired = self.mirrors >= 0
        own, widths = values[:, self.columns[paired]], self.widths[paired]
        errors = np.abs(own + values[:, self.mirrors[paired]] + widths)
        return bool((errors <= 1e3 * _ROUNDING * (np.abs(own) + widths + 1e-3)).all())

    def narrowed(self, margins: Vector) -> tuple[Vector, Vector]:
        """The ends of each range, moved inwards by a margin but never past each other."""
        margins = np.minimum(margins, self.widths / 2)
        return margins - self.widths, -margins
