"""Variables that exist only where others have certain values."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mulambda.strategies.compiled import Matrix, Vector

_MOST_COMBINATIONS = 10_000


class Condition(NamedTuple):
    """A variable is active only where its parent is, and has one of these coordinates."""

    variable: int
    parent: int
    allowed: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Conditions:
    """The conditions of a space, with a parent's own before those of its children.

    An inactive variable *rests* at one coordinate, so that points that differ only there are equal.
    """

    rules: tuple[Condition, ...]
    resting: Vector

    def active(self, points: Matrix) -> NDArray[np.bool_]:
        """Whether each variable is active, for a point or for each row."""
        active = np.ones(points.shape, bool)
        for variable, parent, allowed in self.rules:
            holds = (points[..., parent, None] == allowed).any(axis=-1)
            active[..., variable] &= holds & active[..., parent]
        return active

    def at_rest(self, points: Matrix) -> Matrix:
        """The points with each inactive variable at its resting coordinate."""
        return np.where(self.active(points), points, self.resting)

    def point_count(self, lower: Vector, counts: Vector) -> float:
        """The number of different points, if each variable has this many values from `lower` on.

        With very many combinations of parents, it is only an upper bound.
        """
        parents = sorted({rule.parent for rule in self.rules})
        if math.prod(counts[parents].tolist()) > _MOST_COMBINATIONS:
            return float(math.prod(counts.tolist()))
        combinations = list(itertools.product(*(lower[i] + np.arange(counts[i]) for i in parents)))
        points = np.tile(self.resting, (len(combinations), 1))
        points[:, parents] = combinations
        factors = np.where(self.active(np.unique(self.at_rest(points), axis=0)), counts, 1.0)
        return float(np.delete(factors, parents, axis=1).prod(axis=1).sum())
