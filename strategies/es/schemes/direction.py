"""Step sizes per coordinate, plus one learnt direction."""

import math
from typing import Any

import numpy as np

from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import cap, norm, root_mean_square, scale
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.es.schemes.scheme import MEAN_ABS_NORMAL, Scheme, draw_after_repair

REACH, REACH_PATH = range(2)  # δᵣ and sᵣ: the step size along the direction, and its path


@kernel
def _split_state(state: Vector, n: int) -> tuple[Vector, Vector, Vector]:
    """Split a state into the step sizes σ, their path s, and the unit direction r."""
    return state[2 : n + 2], state[n + 2 : 2 * n + 2], state[2 * n + 2 :]


class LearntDirection(Scheme):
    """A step size for each coordinate, plus steps along one learnt direction.

    x′ = x + σz + δᵣzᵣr, where r turns towards the selected steps.
    """

    about = About(
        "Badly scaled variables with one narrow valley.",
        "n",
        "Hansen, Ostermeier and Gawelczyk 1995",
    )
    recombinable = False

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return 3 * n + 2, n + 1

    def first_state(self, state: Vector, generator: np.random.Generator) -> None:
        sigmas, _, direction = _split_state(state, self.n)
        sigmas[:] = state[REACH] = self.sigma0
        direction[:] = generator.standard_normal(self.n)
        direction /= np.linalg.norm(direction)

    def step_shape(self, state: Vector) -> StepShape:
        n = self.n
        along = state[REACH] * state[2 * n + 2 :]
        return StepShape.of_factor(np.vstack([np.diag(state[2 : n + 2]), along]))

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        sigmas, _, direction = _split_state(state, self.n)
        self.rng.fill_normal(draws)
        along = state[REACH] * draws[self.n]
        for i in range(self.n):
            step[i] = sigmas[i] * draws[i] + along * direction[i]

    @kernel
    def inherit(self, state: Vector, draws: Vector, repair: Vector) -> None:
        n, keep, turn = self.n, 1 - self.path_rate, min(1.0, 3 / self.n)
        sigmas, path, direction = _split_state(state, n)
        reach, z_along = state[REACH], draws[n]
        for i in range(n):
            step = sigmas[i] * draws[i] + reach * z_along * direction[i] + repair[i]
            direction[i] = (1 - turn) * direction[i] + turn * step / reach
            path[i] = keep * path[i] + self.path_gain * draw_after_repair(
                draws[i], repair[i], sigmas[i]
            )
        scale(1 / max(norm(direction), 1e-300), direction, direction)
        shared = 2 * (norm(path) - self.chi) / n
        for i in range(n):
            sigmas[i] *= math.exp(shared + (abs(path[i]) - MEAN_ABS_NORMAL) / (4 * n))
        state[REACH_PATH] = max(0.0, keep * state[REACH_PATH] + self.path_gain * z_along)
        reach *= math.exp((state[REACH_PATH] - MEAN_ABS_NORMAL) / math.sqrt(4 * n))
        state[REACH] = max(reach, norm(sigmas) / 3)

    @kernel
    def step_size(self, state: Vector) -> float:
        return root_mean_square(_split_state(state, self.n)[0])

    @kernel
    def cap_step_sizes(self, state: Vector, limits: Vector, longest: float) -> None:
        cap(_split_state(state, self.n)[0], limits)
        state[REACH] = min(state[REACH], longest * math.sqrt(self.n))
