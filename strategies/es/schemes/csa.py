"""Cumulative step-size adaptation."""

import math
from typing import Any

import numpy as np

from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import norm, scale
from mulambda.strategies.contract.about import About
from mulambda.strategies.es.schemes.scheme import Scheme, draw_after_repair


class Csa(Scheme):
    """One step size, adapted by the length of an evolution path.

    x′ = x + δz; s′ = (1 − c)s + √(c(2 − c))·z; δ′ = δ·exp((‖s′‖ − χ)/(√n·χ)).
    """

    about = About("Well-scaled problems, with a small population.", "n", "Hansen and Ostermeier")

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return n + 1, n

    def first_state(self, state: Vector, generator: np.random.Generator) -> None:
        state[0] = self.sigma0

    @kernel
    def mutate(self, state: Vector, z: Vector, step: Vector) -> None:
        self.rng.fill_normal(z)
        scale(state[0], z, step)

    @kernel
    def inherit(self, state: Vector, z: Vector, repair: Vector) -> None:
        delta, path = state[0], state[1:]
        for i in range(self.n):
            path[i] = (1 - self.path_rate) * path[i] + self.path_gain * draw_after_repair(
                z[i], repair[i], delta
            )
        state[0] = delta * math.exp(self.path_rate * (norm(path) / self.chi - 1))
