"""Steps from the difference of two parents, with no state to adapt."""

import math
from typing import Any

from pydantic import Field

from mulambda.strategies.common.settings import Positive, Settings
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.scheme import Scheme


class DifferentialSettings(Settings):
    f: Positive = Field(default=0.7, description="F: the factor on the difference")


class DifferentialSteps(Scheme):
    """Steps along the difference of two other parents a and b: x′ = x + F·(a − b)."""

    Settings = DifferentialSettings
    about = About(
        "Large populations: below μ = 3n it collapses early.",
        "n",
        "Storn and Price, as in Hildebrand 2001",
    )
    recombinable = False
    least_parents = 3
    needs_spread = True

    _factor: float

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        self._factor = settings.f

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        parents = self.parents
        a = b = self.parent
        while a == self.parent:
            a = self.rng.below(len(parents))
        while b in (self.parent, a):
            b = self.rng.below(len(parents))
        for i in range(self.n):
            step[i] = self._factor * (parents[a, i] - parents[b, i])

    @kernel
    def step_size(self, state: Vector) -> float:
        parents, squares = self.parents, 0.0
        for k in range(1, len(parents)):
            for i in range(self.n):
                squares += (parents[k, i] - parents[k - 1, i]) ** 2
        return self._factor * math.sqrt(squares / (self.n * (len(parents) - 1)))
