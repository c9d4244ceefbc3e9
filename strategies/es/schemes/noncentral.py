"""Normal steps round a shift that is itself inherited."""

import math
from typing import Any

import numpy as np

from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.contract.about import About
from mulambda.strategies.es.schemes.scheme import Scheme


class NoncentralSteps(Scheme):
    """Normal steps round an inherited shift a.

    σ as in `global`; a′ = a/2 + σ′z₁; x′ = x + a′ + σ′z₂.
    """

    about = About("Long slopes in any direction.", "n", "Weicker, as in Hildebrand 2001")

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return n + 1, 0

    def first_state(self, state: Vector, generator: np.random.Generator) -> None:
        state[0] = self.sigma0

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        rng, shift = self.rng, state[1:]
        state[0] = sigma = state[0] * math.exp(self.path_rate * rng.normal())
        for i in range(self.n):
            shift[i] = shift[i] / 2 + sigma * rng.normal()
            step[i] = shift[i] + sigma * rng.normal()
