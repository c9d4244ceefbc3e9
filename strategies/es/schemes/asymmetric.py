"""Asymmetric mutation: each coordinate also learns which way to lean."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from mulambda.strategies.common.settings import Maybe, NonNegative, Positive, Share
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.random import Random
from mulambda.strategies.compiled.vectors import root_mean_square
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.scheme import Scheme
from mulambda.strategies.operators.lognormal import (
    LogNormalMutation,
    LogNormalSettings,
    learning_rates,
)
from mulambda.strategies.operators.recombination import OwnRecombination


@kernel
def draw_xi(skew: float, sigma: float, gamma: float, root: bool, rng: Random) -> float:
    """A two-piece normal number whose side towards the skew's sign is `ratio` times as wide."""
    width, ratio = sigma, math.sqrt(1 + abs(skew)) if root else 1 + abs(skew)
    if gamma != 2:
        width, ratio = width ** (gamma / 2), ratio ** (gamma / 2)
    side = ratio if rng.uniform() * (1 + ratio) < ratio else -1.0
    return math.copysign(1.0, skew) * side * width * abs(rng.normal())


class AsymmetricSettings(LogNormalSettings):
    gamma: Positive = Field(default=2.0, description="γ: widths are raised to the power γ/2")
    skew_tau: Maybe[NonNegative] = Field(default=None, description="τ of the skews: 1/√(2√n)")
    skew_tau_prime: Maybe[NonNegative] = Field(default=None, description="their τ′: 1/√(2n)")
    recombine_skews: OwnRecombination = Field(default="auto", description="as the steps, or apart")
    skew_decay: Share = Field(
        default=1.0, description="ours: the share of a skew that an offspring inherits"
    )
    width_ratio: Literal["linear", "root"] = Field(
        default="linear", description="1 + abs(c), or its root: another reading of the source"
    )

    _later_keys = ("skew_tau", "skew_tau_prime", "recombine_skews", "skew_decay", "width_ratio")

    def unused_keys(self) -> set[str]:
        return {"recombine_skews"} if getattr(self, "rho", None) == 1 else set()


class Asymmetric(Scheme):
    """Asymmetric mutation, with a step size and a skew for each coordinate.

    σ as in `separate`; skews cᵢ′ = cᵢ + τ′z₀ + τzᵢ; steps from Ξ(cᵢ′, σᵢ′, γ).
    """

    Settings = AsymmetricSettings
    about = About("Long slopes and ridges along the axes.", "n", "Hildebrand 2001")

    _gamma: float
    _step_sizes: LogNormalMutation
    _shared_rate: float  # of the skews
    _own_rate: float
    _decay: float
    _root: bool

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        self._gamma, self._decay = settings.gamma, settings.skew_decay
        self._root, self.recombine_rest = settings.width_ratio == "root", settings.recombine_skews
        floor = settings.step_floor ** (2 / settings.gamma)
        self._step_sizes = LogNormalMutation(start.n, settings, floor)
        self._shared_rate, self._own_rate = learning_rates(
            start.n, settings.skew_tau_prime, settings.skew_tau
        )

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return 2 * n, 0

    def first_state(self, state: Vector, generator: np.random.Generator) -> None:
        state[: self.n], state[self.n :] = self.sigma0, generator.random(self.n) - 0.5

    def step_shape(self, state: Vector) -> StepShape:
        return StepShape.of_steps(state[: self.n] ** (self._gamma / 2), state[self.n :])

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        n, rng, gamma = self.n, self.rng, self._gamma
        sigmas, skews = state[:n], state[n:]
        self._step_sizes.mutate(sigmas, rng)
        shared, own_rate = self._shared_rate * rng.normal(), self._own_rate
        decay, root = self._decay, self._root
        for i in range(n):
            skews[i] = decay * skews[i] + (shared + own_rate * rng.normal())
            step[i] = draw_xi(skews[i], sigmas[i], gamma, root, rng)

    @kernel
    def step_size(self, state: Vector) -> float:
        return float(root_mean_square(state[: self.n]) ** (self._gamma / 2))

    @kernel
    def cap_step_sizes(self, state: Vector, limits: Vector, longest: float) -> None:
        for i in range(self.n):
            state[i] = min(
                state[i], limits[i] if self._gamma == 2 else limits[i] ** (2 / self._gamma)
            )
