"""Making one vector from the parents' vectors."""

import math
import typing
from typing import Literal

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Struct, Vector, kernel
from mulambda.strategies.compiled.random import Random
from mulambda.strategies.compiled.vectors import add, blend, copy, norm, scale

StateRecombination = Literal[
    "discrete", "intermediate", "generalised", "global_discrete", "global_intermediate"
]
PointRecombination = Literal[StateRecombination, "continuous"]
OwnRecombination = Literal["auto", "none", StateRecombination]
KINDS: tuple[str, ...] = (*typing.get_args(PointRecombination), "none", "auto")
DISCRETE, INTERMEDIATE, GENERALISED, GLOBAL_DISCRETE, GLOBAL_INTERMEDIATE, CONTINUOUS = range(6)
FIRST_MATE, AS_STEPS = 6, 7
_MOST_PICKS = 256  # of parents, drawn at once


class Recombination(Struct):
    """Draws ρ distinct parents, and recombines their points or their adaptation states."""

    rng: Random
    rho: int
    mates: Indices  # all parents; the first ρ are this offspring's
    _direction: Vector
    _picks: Indices

    def __init__(self, mu: int, rho: int, n: int, rng: Random) -> None:
        self.rng, self.rho, self.mates, self._direction = rng, rho, np.arange(mu), np.zeros(n)
        self._picks = np.zeros(_MOST_PICKS, np.int64)

    @kernel
    def draw_mates(self) -> None:
        self.rng.shuffle_front(self.mates, self.rho)

    @kernel
    def recombine(self, kind: int, table: Matrix, rows: Indices, child: Vector) -> None:
        """Recombine the mates' vectors into `child`, where parent k's is `table[rows[k]]`."""
        rng, rho, mates = self.rng, self.rho, self.mates
        first = table[rows[mates[0]]]
        if rho == 1 or kind == FIRST_MATE:
            copy(first, child)
        elif kind in (DISCRETE, GLOBAL_DISCRETE):
            for first_column in range(0, len(child), _MOST_PICKS):
                picks = self._picks[: len(child) - first_column]
                rng.fill_below(rho if kind == DISCRETE else len(mates), picks)
                for k in range(len(picks)):  # an unsigned index is not checked for a sign
                    column, mate = np.uint64(first_column + k), mates[np.uint64(picks[k])]
                    child[column] = table[np.uint64(rows[np.uint64(mate)]), column]
        elif kind == GLOBAL_INTERMEDIATE:
            for i in range(len(child)):
                total = 0.0
                for _ in range(rho):
                    total += table[rows[rng.below(len(mates))], i]
                child[i] = total / rho
        elif kind == GENERALISED:
            share = rng.uniform()
            copy(first, child)
            blend(1 - share, child, share, table[rows[mates[1]]])
        else:
            scale(1 / rho, first, child)
            for k in range(1, rho):
                add(1 / rho, table[rows[mates[k]]], child)
            if kind == CONTINUOUS:
                self._move_onto_sphere(table, rows, child)

    @kernel
    def _move_onto_sphere(self, table: Matrix, rows: Indices, centroid: Vector) -> None:
        radius = 0.0
        for k in range(self.rho):
            parent, squares = table[rows[self.mates[k]]], 0.0
            for i in range(len(centroid)):
                squares += (parent[i] - centroid[i]) ** 2
            radius += math.sqrt(squares) / self.rho
        self.rng.fill_normal(self._direction)
        add(radius / norm(self._direction), self._direction, centroid)
