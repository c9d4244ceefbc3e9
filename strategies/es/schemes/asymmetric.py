"""Asymmetric mutation: each coordinate also learns which way to lean."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from mulambda.strategies.common.settings import Positive, Settings
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.random import Random
from mulambda.strategies.compiled.vectors import root_mean_square
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.scheme import Scheme
from mulambda.strategies.operators.lognormal import learning_rates, mutate_step_sizes


@kernel
def draw_xi(skew: float, sigma: float, gamma: float, rng: Random) -> float:
    """A two-piece normal number whose side towards the skew's sign is `ratio` times as wide."""
    width, ratio = sigma, 1 + abs(skew)
    if gamma != 2:
        width, ratio = width ** (gamma / 2), ratio ** (gamma / 2)
    side = ratio if rng.uniform() * (1 + ratio) < ratio else -1.0
    return math.copysign(1.0, skew) * side * width * abs(rng.normal())


class AsymmetricSettings(Settings):
    gamma: Positive = Field(default=2.0, description="γ: widths are raised to the power γ/2")


class Asymmetric(Scheme):
    """Asymmetric mutation, with a step size and a skew for each coordinate.

    σ as in `separate`; skews cᵢ′ = cᵢ + τ′z₀ + τzᵢ; steps from Ξ(cᵢ′, σᵢ′, γ).
    """

    Settings = AsymmetricSettings
    about = About("Long slopes and ridges along the axes.", "n", "Hildebrand 2001")

    _gamma: float

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        self._gamma = settings.gamma

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return 2 * n, 0

    def first_state(self, state: Vector, generator: np.random.Generator) -> None:
        state[: self.n], state[self.n :] = self.sigma0, generator.random(self.n) - 0.5

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        n, rng, gamma = self.n, self.rng, self._gamma
        sigmas, skews = state[:n], state[n:]
        mutate_step_sizes(sigmas, rng)
        shared_rate, own_rate = learning_rates(n)
        shared = shared_rate * rng.normal()
        for i in range(n):
            skews[i] += shared + own_rate * rng.normal()
            step[i] = draw_xi(skews[i], sigmas[i], gamma, rng)

    @kernel
    def step_size(self, state: Vector) -> float:
        return float(root_mean_square(state[: self.n]) ** (self._gamma / 2))

    @kernel
    def cap_step_sizes(self, state: Vector, limits: Vector, longest: float) -> None:
        for i in range(self.n):
            state[i] = min(
                state[i], limits[i] if self._gamma == 2 else limits[i] ** (2 / self._gamma)
            )
