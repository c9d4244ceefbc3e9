"""Points that a search evaluates outside its strategy."""

import numpy as np

from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector, kernel
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.space.box import Box
from mulambda.strategies.space.space import Space


class GivenPoints(Strategy):
    """Evaluates points in the objective's coordinates as its first parents, and draws none."""

    def __init__(self, points: Matrix) -> None:
        space = Space.of(points.shape[1], x0=0.0)
        start = Start(space, Box(space, smooth=False), 1.0, Seed(0), 0)
        self.begin(start, points, batch=0)

    @property
    def done(self) -> bool:
        return self._first_parents_told == self._first_parents


class Measurements(GivenPoints):
    """Evaluates each of a few points several times, while the search's own strategy waits."""

    _step: float  # that strategy's, for the trace

    def __init__(self, points: Matrix, repeats: int, step: float) -> None:
        super().__init__(np.tile(points, (repeats, 1)))
        self.measured, self._step = points, step

    def draws(self, index: int = 0) -> Vector:
        """The values of one point so far, but for those that failed or were infeasible."""
        values = self.values[index :: len(self.measured)]
        return values[np.isfinite(values)]

    @kernel
    def step_size(self) -> float:
        return self._step
