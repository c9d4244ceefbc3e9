"""Step sizes per coordinate, learnt from the sum of the selected draws."""

import math
from typing import Any

import numpy as np

from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import norm, root_mean_square
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.es.schemes.scheme import Scheme, draw_after_repair


@kernel
def _split_state(state: Vector, n: int) -> tuple[Vector, Vector]:
    """Split a state, after δ, into the step sizes σ and the path Z."""
    return state[1 : n + 1], state[n + 1 :]


class CumulativeSteps(Scheme):
    """A step size for each coordinate, adapted by an evolution path.

    x′ = x + δσz; Z′ = (1 − c)Z + cz; δ follows ‖Z′‖, and each σᵢ follows |Zᵢ′|.
    """

    about = About(
        "Badly scaled variables; the quickest of the schemes that cost n.",
        "n",
        "Ostermeier, as in Hansen, Ostermeier and Gawelczyk 1995",
    )

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return 2 * n + 1, n

    def first_state(self, state: Vector, generator: np.random.Generator) -> None:
        state[0] = self.sigma0
        _split_state(state, self.n)[0][:] = 1

    def step_shape(self, state: Vector) -> StepShape:
        return StepShape.of_steps(state[0] * state[1 : self.n + 1])

    @kernel
    def mutate(self, state: Vector, z: Vector, step: Vector) -> None:
        sigmas, _ = _split_state(state, self.n)
        self.rng.fill_normal(z)
        for i in range(self.n):
            step[i] = state[0] * sigmas[i] * z[i]

    @kernel
    def inherit(self, state: Vector, z: Vector, repair: Vector) -> None:
        n, c = self.n, self.path_rate
        sigmas, path = _split_state(state, n)
        deviation = math.sqrt(c / (2 - c))  # of a path's coordinate, without selection
        for i in range(n):
            path[i] = (1 - c) * path[i] + c * draw_after_repair(
                z[i], repair[i], state[0] * sigmas[i]
            )
            sigmas[i] *= (abs(path[i]) / deviation + 0.35) ** (1 / n)
        state[0] *= math.exp(c * (c * norm(path) / deviation - 1 + 1 / (5 * n)))

    @kernel
    def step_size(self, state: Vector) -> float:
        return float(state[0] * root_mean_square(_split_state(state, self.n)[0]))

    @kernel
    def cap_step_sizes(self, state: Vector, limits: Vector, longest: float) -> None:
        sigmas, _ = _split_state(state, self.n)
        for i in range(self.n):
            sigmas[i] = min(sigmas[i], limits[i] / state[0])
