"""Cauchy steps, with spare step sizes that can come back into use."""

import math
from typing import Any

from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.scheme import Scheme
from mulambda.strategies.operators.lognormal import RateSettings, learning_rates

SPARES = 5
DUPLICATE, DELETE, INVERT = 0.6, 0.3, 0.1


class RobustSteps(Scheme):
    """Cauchy steps, where each coordinate keeps one active step size and five spare ones."""

    Settings = RateSettings
    about = About(
        "Rugged problems, where steps shrink too early.",
        "n",
        "Ohkura, Matsumura and Ueda, as in Hildebrand 2001",
    )

    _shared_rate: float
    _own_rate: float

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        self._shared_rate, self._own_rate = learning_rates(
            start.n, settings.tau_prime, settings.tau
        )

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return n * (SPARES + 1), 0

    def step_shape(self, state: Vector) -> StepShape:
        return StepShape.of_steps(state[:: SPARES + 1])

    @kernel
    def _rearrange_spare_steps(self, sigmas: Vector) -> None:
        rng = self.rng
        if rng.uniform() < DUPLICATE:
            for k in range(SPARES, 0, -1):
                sigmas[k] = sigmas[k - 1]
        if rng.uniform() < DELETE:
            total = 0.0
            for k in range(SPARES):
                sigmas[k] = sigmas[k + 1]
                total += sigmas[k]
            sigmas[SPARES] = min(total, self.sigma0)
        if rng.uniform() < INVERT:
            other = 1 + rng.below(SPARES)
            sigmas[0], sigmas[other] = sigmas[other], sigmas[0]

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        rng = self.rng
        shared, own_rate = self._shared_rate * rng.normal(), self._own_rate
        for i in range(self.n):
            sigmas = state[i * (SPARES + 1) : (i + 1) * (SPARES + 1)]
            self._rearrange_spare_steps(sigmas)
            factor = math.exp(shared + own_rate * rng.normal())
            for k in range(SPARES + 1):
                sigmas[k] *= factor
            step[i] = sigmas[0] * math.tan(math.pi * (rng.uniform() - 0.5))

    @kernel
    def step_size(self, state: Vector) -> float:
        squares = 0.0
        for i in range(self.n):
            squares += state[i * (SPARES + 1)] ** 2
        return math.sqrt(squares / self.n)

    @kernel
    def cap_step_sizes(self, state: Vector, limits: Vector, longest: float) -> None:
        for k in range(len(state)):
            state[k] = min(state[k], limits[k // (SPARES + 1)])
