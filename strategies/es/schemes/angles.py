"""Correlated mutations by self-adapted rotation angles."""

import math
from itertools import combinations
from typing import Any

import numpy as np
from pydantic import Field

from mulambda.strategies.common.settings import NonNegative
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import cap, fill, root_mean_square
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.scheme import Scheme
from mulambda.strategies.operators.lognormal import (
    LogNormalMutation,
    LogNormalSettings,
    add_normal_step,
)
from mulambda.strategies.operators.recombination import OwnRecombination


class AngleSettings(LogNormalSettings):
    angle_step: NonNegative = Field(default=0.0873, description="β, in radians: five degrees")
    recombine_angles: OwnRecombination = Field(default="auto", description="as the steps, or apart")

    _later_keys = ("angle_step", "recombine_angles")

    def unused_keys(self) -> set[str]:
        return {"recombine_angles"} if getattr(self, "rho", None) == 1 else set()


class RotationAngles(Scheme):
    """Correlated steps: those of `separate`, turned in the planes (1,2), (1,3), … in turn."""

    Settings = AngleSettings
    about = About(
        "The classic way to correlate steps; `cma` does better.",
        "n²",
        "Schwefel, as in Hildebrand 2001",
    )

    _step_sizes: LogNormalMutation
    _angle_step: float

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        self._step_sizes = LogNormalMutation(start.n, settings, settings.step_floor)
        self._angle_step, self.recombine_rest = settings.angle_step, settings.recombine_angles

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return n + n * (n - 1) // 2, 0

    def first_state(self, state: Vector, generator: np.random.Generator) -> None:
        state[: self.n] = self.sigma0

    def step_shape(self, state: Vector) -> StepShape:
        steps = np.diag(state[: self.n])  # each column is an axis
        for (i, j), angle in zip(combinations(range(self.n), 2), state[self.n :], strict=True):
            sine, cosine = math.sin(angle), math.cos(angle)
            steps[i], steps[j] = (
                cosine * steps[i] - sine * steps[j],
                sine * steps[i] + cosine * steps[j],
            )
        return StepShape.of_factor(steps.T)

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        n, rng = self.n, self.rng
        sigmas, angles = state[:n], state[n:]
        self._step_sizes.mutate(sigmas, rng)
        fill(step, 0.0)
        add_normal_step(sigmas, step, rng)
        plane = 0
        for i in range(n - 1):
            for j in range(i + 1, n):
                angle = angles[plane] + self._angle_step * rng.normal()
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
