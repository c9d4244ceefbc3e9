"""Derandomised step sizes, learnt from the very draws that were selected."""

import math
from typing import Any

from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import cap, root_mean_square
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.es.schemes.scheme import MEAN_ABS_NORMAL, Scheme, draw_after_repair


class DampedSteps(Scheme):
    """A step size for each coordinate, adapted by the draws that were selected.

    ξ = 1.4^±1; x′ = x + ξσz; σᵢ′ = σᵢ·ξ^(1/√n)·exp((|zᵢ| − √(2/π))/n).
    """

    about = About(
        "Badly scaled variables, with a small population.",
        "n",
        "Ostermeier, as in Hansen, Ostermeier and Gawelczyk 1995",
    )

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return n, n + 1

    def step_shape(self, state: Vector) -> StepShape:
        return StepShape.of_steps(state)

    @kernel
    def mutate(self, sigmas: Vector, draws: Vector, step: Vector) -> None:
        z = draws[: self.n]
        draws[self.n] = xi = self.rng.either(1.4)
        self.rng.fill_normal(z)
        for i in range(self.n):
            step[i] = xi * sigmas[i] * z[i]

    @kernel
    def inherit(self, sigmas: Vector, draws: Vector, repair: Vector) -> None:
        z, xi = draws[: self.n], draws[self.n]
        shared = math.log(xi) * self.path_rate
        for i in range(self.n):
            length = abs(draw_after_repair(z[i], repair[i], xi * sigmas[i]))
            sigmas[i] *= math.exp(shared + (length - MEAN_ABS_NORMAL) / self.n)

    @kernel
    def step_size(self, sigmas: Vector) -> float:
        return root_mean_square(sigmas)

    @kernel
    def cap_step_sizes(self, state: Vector, limits: Vector, longest: float) -> None:
        cap(state, limits)
