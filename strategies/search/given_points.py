"""Points that a search evaluates outside its strategy."""

import functools

import numpy as np

from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector, kernel
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.search.history import Observation
from mulambda.strategies.space.box import Box
from mulambda.strategies.space.space import Space


@functools.lru_cache(maxsize=4)  # nothing is ever drawn from it
def _plain_start(dimension: int) -> Start:
    space = Space.of(dimension, x0=0.0)
    return Start(space, Box(space, smooth=False), 1.0, Seed(0), 0)


class GivenPoints(Strategy):
    """Evaluates points in the objective's coordinates as its first parents, and draws none."""

    def __init__(self, points: Matrix) -> None:
        self.begin(_plain_start(points.shape[1]), points, batch=0)

    @property
    def done(self) -> bool:
        return self._first_parents_told == self._first_parents


class Measurements(GivenPoints):
    """Evaluates each of a few points several times, while the search's own strategy waits."""

    _step: float  # that strategy's, for the trace

    def __init__(self, points: Matrix, repeats: int, step: float) -> None:
        super().__init__(np.tile(points, (repeats, 1)))
        self.measured, self._step = points, step
        self.observations: dict[int, Observation] = {}  # by slot; a plain value makes none

    def draws(self, index: int = 0) -> Vector:
        """The finite values of one point so far. It has none if it is infeasible on average."""
        results = self.results()[index :: len(self.measured)]
        constraints = [each.constraints for each in results if each.constraints is not None]
        values: Vector = np.array([each.value for each in results])
        if constraints and not (np.mean(constraints, axis=0) <= 0).all():
            return values[:0]
        return values[np.isfinite(values)]

    def results(self) -> list[Evaluation]:
        """The result of each slot. One that has none yet has an infinite value."""
        observed = self.observations
        values = enumerate(self.values.tolist())
        return [observed[k].evaluation if k in observed else Evaluation(f) for k, f in values]

    @kernel
    def step_size(self) -> float:
        return self._step
