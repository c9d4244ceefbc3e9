"""Points that a search evaluates outside its strategy."""

import functools
from collections.abc import Sequence

import numpy as np

from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector, kernel
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Strategy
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
        self.constrained: dict[int, tuple[float, Sequence[float]]] = {}  # results, by slot

    def draws(self, index: int = 0) -> Vector:
        """The finite values of one point so far. It has none if it is infeasible on average."""
        values, slots = self.values.copy(), range(index, len(self.values), len(self.measured))
        if results := {slot: self.constrained[slot] for slot in slots if slot in self.constrained}:
            values[list(results)], constraints = zip(*results.values(), strict=True)
            if not (np.mean(constraints, axis=0) <= 0).all():
                return values[:0]
        return values[slots][np.isfinite(values[slots])]

    def outputs(self) -> list[Vector]:
        """Each result so far: its value, and then any constraints."""
        results = (self.constrained.get(slot, (f, ())) for slot, f in enumerate(self.values))
        return [np.array([value, *constraints]) for value, constraints in results]

    @kernel
    def step_size(self) -> float:
        return self._step
