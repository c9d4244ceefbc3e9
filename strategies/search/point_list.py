"""Points that a search evaluates outside its strategy."""

import math

import numpy as np

from mulambda.strategies.compiled import Matrix
from mulambda.strategies.search.history import Observation, Origin
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.search.source import Source, Tickets


class PointList(Source):
    """A source that hands out given points in order, and keeps their results.

    `step` is the step size of the strategy that waits meanwhile, for the trace.
    """

    def __init__(self, points: Matrix, origin: Origin, ledger: Ledger, step: float) -> None:
        self.points = points
        self.origin = origin
        self.scores = np.full(len(points), math.inf)
        self.observations: dict[int, Observation] = {}  # by row
        self._ledger = ledger
        self._step = step
        self._asked = 0

    @property
    def done(self) -> bool:
        return len(self.observations) == len(self.points)

    def points_to_ask(self) -> int:
        return len(self.points) - self._asked

    def ask(self, count: int) -> tuple[Tickets, Matrix]:
        first = self._asked
        self._asked += self._ledger.admit(self.points[first : first + count])
        return range(first, self._asked), self.points[first : self._asked].copy()

    def tell(self, ticket: int, observation: Observation, score: float) -> None:
        self.observations[ticket] = observation
        self.scores[ticket] = score
        self._ledger.record(observation, score, self._step)
