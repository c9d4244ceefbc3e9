"""Schwefel's self-adaptation of one step size per coordinate."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from mulambda.strategies.common.settings import Maybe, NonNegative, Settings
from mulambda.strategies.compiled import Struct, Vector, kernel
from mulambda.strategies.compiled.random import Random
from mulambda.strategies.compiled.vectors import exponentiate


class RateSettings(Settings):
    tau: Maybe[NonNegative] = Field(
        default=None, description="τ, the learning rate of each step size's own draw: 1/√(2√n)"
    )
    tau_prime: Maybe[NonNegative] = Field(
        default=None, description="τ′, that of the draw which all share: 1/√(2n)"
    )

    _later_keys: ClassVar[tuple[str, ...]] = ("tau", "tau_prime")


class FloorSettings(Settings):
    step_floor: NonNegative = Field(
        default=0.0, description="no step size falls below this, in the units of sigma0"
    )

    _later_keys: ClassVar[tuple[str, ...]] = ("step_floor",)


class LogNormalSettings(FloorSettings, RateSettings):
    """The settings of n self-adapted step sizes."""


def learning_rates(
    n: int, tau_prime: float | None = None, tau: float | None = None
) -> tuple[float, float]:
    """τ′ for the shared draw and τ for each coordinate's own: as given, or else Schwefel's."""
    return (
        1 / math.sqrt(2 * n) if tau_prime is None else tau_prime,
        1 / math.sqrt(2 * math.sqrt(n)) if tau is None else tau,
    )


class LogNormalMutation(Struct):
    """Mutates step sizes: σᵢ ← max(floor, σᵢ·exp(τ′z₀ + τzᵢ)), with one z₀ for all."""

    shared_rate: float
    own_rate: float
    floor: float
    _factors: Vector

    def __init__(self, n: int, settings: RateSettings | None = None, floor: float = 0.0) -> None:
        given = (settings.tau_prime, settings.tau) if settings else ()
        (self.shared_rate, self.own_rate), self.floor = learning_rates(n, *given), floor
        self._factors = np.zeros(n)

    @kernel
    def mutate(self, sigmas: Vector, rng: Random) -> None:
        shared, own_rate, floor = self.shared_rate * rng.normal(), self.own_rate, self.floor
        factors = self._factors
        rng.fill_normal(factors)
        for i in range(len(factors)):
            factors[i] = shared + own_rate * factors[i]
        exponentiate(factors)
        for i in range(len(factors)):
            sigmas[i] = max(sigmas[i] * factors[i], floor)


@kernel
def add_normal_step(sigmas: Vector, point: Vector, rng: Random) -> None:
    for i in range(len(sigmas)):
        point[i] += sigmas[i] * rng.normal()


def expected_norm(n: int) -> float:
    """χ, the mean length of a standard normal vector."""
    return math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
