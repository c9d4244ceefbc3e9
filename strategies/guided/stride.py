"""The long steps by which a descent reaches a distant feasible region."""

import math

import numpy as np

from mulambda.strategies.compiled import Vector
from mulambda.strategies.guided.domain import Domain
from mulambda.strategies.guided.progress import Progress

GROWTH = 3.0
_FIRST_DISTANCE = 1.5  # in first steps along each axis
_AFTER_A_MISS = 1.5  # times as far


class Stride:
    """While no point is feasible, goes on along the way from the start to the least violation.

    A quadratic model of a violation that fades like 1/x always sees its minimum close ahead.
    """

    def __init__(self, domain: Domain, start: Vector, steps: Vector, progress: Progress) -> None:
        self._domain = domain
        self._start = start
        self._steps = steps
        self._progress = progress
        self._due_at = _FIRST_DISTANCE
        self.point: Vector | None = None  # the latest one

    def next_point(self) -> Vector | None:
        """A point further on, if the best one has moved far enough since the last."""
        best = self._progress.best_point
        if best is None or not 0 < self._progress.best[0] < math.inf:
            return None
        domain = self._domain
        way = (best - self._start) * domain.reals
        distance = math.hypot(*way / self._steps) / math.sqrt(domain.n)
        if distance < self._due_at:
            return None
        self._due_at = _AFTER_A_MISS * distance
        # A bound is often where a constraint has its pole.
        room = (1 - 1 / GROWTH) * (np.array([domain.lower, domain.upper]) - best)
        point: Vector = domain.inside((best + np.clip((GROWTH - 1) * way, *room))[None])[0]
        self.point = point
        return point
