"""Schwefel's self-adaptation of one step size per coordinate."""

import math

from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.random import Random


@kernel
def learning_rates(n: int) -> tuple[float, float]:
    """The learning rates of step sizes: τ′ for the shared draw, and τ for each one's own."""
    return 1 / math.sqrt(2 * n), 1 / math.sqrt(2 * math.sqrt(n))


@kernel
def mutate_step_sizes(sigmas: Vector, rng: Random) -> None:
    """Mutate step sizes log-normally: σᵢ ← σᵢ·exp(τ′z₀ + τzᵢ), with one z₀ for all."""
    shared_rate, own_rate = learning_rates(len(sigmas))
    shared = shared_rate * rng.normal()
    for i in range(len(sigmas)):
        sigmas[i] *= math.exp(shared + own_rate * rng.normal())


@kernel
def add_normal_step(sigmas: Vector, point: Vector, rng: Random) -> None:
    for i in range(len(sigmas)):
        point[i] += sigmas[i] * rng.normal()


def expected_norm(n: int) -> float:
    """χ, the mean length of a standard normal vector."""
    return math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
