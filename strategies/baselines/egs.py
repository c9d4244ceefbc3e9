"""Evolutionary gradient search."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from mulambda.strategies.baselines.local import LocalSearch
from mulambda.strategies.common.settings import Size
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import add, copy, fill, norm, scale
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.start import Start


class EgsSettings(StrategySettings):
    lambda_: Size = Field(default=10, description="probes for each direction")
    zeta: Annotated[float, Field(gt=1)] = Field(
        default=1.8, description="ζ: steps of σζ and σ/ζ compete"
    )

    @property
    def rank_based(self) -> bool:
        return False


class GradientSearch(LocalSearch):
    """Evolutionary gradient search: λ random probes give a direction, then two steps follow it."""

    Settings = EgsSettings
    about = About(
        "Smooth, well-scaled problems in many dimensions.", "n", "Salomon, as in Hildebrand 2001"
    )

    _probes: int
    _zeta: float
    _stepping: bool
    _direction: Vector

    def __init__(self, settings: EgsSettings, start: Start) -> None:
        self._probes, self._zeta = settings.lambda_, settings.zeta
        self._direction = np.zeros(start.n)
        self.begin_at_start_point(start, settings.lambda_)
        self.reserve(2)

    @kernel
    def _step_factor(self, slot: int) -> float:
        return self._zeta if slot == 0 else 1 / self._zeta

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        copy(self.parents[0], point)
        if self._stepping:
            add(self.step * self._step_factor(slot), self._direction, point)
        else:
            for i in range(self.n):
                point[i] += self.step * self.rng.normal()

    @kernel
    def _find_direction(self) -> None:
        direction = self._direction
        fill(direction, 0.0)
        for slot in range(self._probes):
            gain = self.values[0] - self.scores[slot]
            if abs(gain) < math.inf:
                for i in range(self.n):
                    direction[i] += gain * (self.points[slot, i] - self.parents[0, i]) / self.step
        if not 0 < norm(direction) < math.inf:
            self.rng.fill_normal(direction)
        scale(math.sqrt(self.n) / norm(direction), direction, direction)

    @kernel
    def update(self) -> None:
        if self._stepping:
            better = 0 if self.scores[0] < self.scores[1] else 1
            if self.scores[better] < math.inf or self.values[0] == math.inf:
                self.move_to(better)
            self.scale_step(self._step_factor(better))
        else:
            self._find_direction()
        self._stepping = not self._stepping
        self.batch = 2 if self._stepping else self._probes
