"""Correlated mutations by self-adapted rotation angles."""

import math
from typing import Any

import numpy as np

from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import cap, fill, root_mean_square
from mulambda.strategies.contract.about import About
from mulambda.strategies.es.schemes.scheme import Scheme
from mulambda.strategies.operators.lognormal import add_normal_step, mutate_step_sizes

ANGLE_STEP = 0.0873  # five degrees


class RotationAngles(Scheme):
    """Correlated steps: those of `separate`, turned in the planes (1,2), (1,3), … in turn."""

    about = About(
        "The classic way to correlate steps; `cma` does better.",
        "n²",
        "Schwefel, as in Hildebrand 2001",
    )

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return n + n * (n - 1) // 2, 0

    def first_state(self, state: Vector, generator: np.random.Generator) -> None:
        state[: self.n] = self.sigma0

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        n, rng = self.n, self.rng
        sigmas, angles = state[:n], state[n:]
        mutate_step_sizes(sigmas, rng)
        fill(step, 0.0)
        add_normal_step(sigmas, step, rng)
        plane = 0
        for i in range(n - 1):
            for j in range(i + 1, n):
                angle = angles[plane] + ANGLE_STEP * rng.normal()
                if not -math.pi <= angle < math.pi:
                    angle -= math.copysign(2 * math.pi, angle)
                angles[plane] = angle
                sine, cosine = math.sin(angle), math.cos(angle)
                step[i], step[j] = (
                    cosine * step[i] - sine * step[j],
                    sine * step[i] + cosine * step[j],
                )
                plane += 1

    @kernel
    def step_size(self, state: Vector) -> float:
        return root_mean_square(state[: self.n])

    @kernel
    def cap_step_sizes(self, state: Vector, limits: Vector, longest: float) -> None:
        cap(state, limits)
