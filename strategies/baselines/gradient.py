"""Steepest descent on finite differences."""

import math

import numpy as np

from mulambda.strategies.baselines.local import LocalSearch
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import add, copy, norm, scale
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.start import Start

PROBE = 1e-4  # of the step


class GradientSettings(StrategySettings):
    @property
    def rank_based(self) -> bool:
        return False


class GradientDescent(LocalSearch):
    """Steepest descent: n probes give the slope, and a step is halved until it helps."""

    Settings = GradientSettings
    about = About("Smooth, well-scaled problems with one minimum.", "n", "the textbook method")

    _descending: bool
    _downhill: Vector
    _probed_at: float  # the step when the slope was measured

    def __init__(self, settings: GradientSettings, start: Start) -> None:
        self._downhill = np.zeros(start.n)
        self.begin_at_start_point(start, start.n)

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        copy(self.parents[0], point)
        if self._descending:
            add(self.step, self._downhill, point)
        else:
            probe = max(PROBE * self.step, 1e-12 * abs(point[slot]))
            point[slot] += probe if point[slot] + probe <= self.box.upper[slot] else -probe

    @kernel
    def _measure_slope(self) -> None:
        downhill = self._downhill
        for i in range(self.n):
            slope = (self.scores[i] - self.values[0]) / (self.points[i, i] - self.parents[0, i])
            downhill[i] = -slope if abs(slope) < math.inf else 0.0
        if not 0 < norm(downhill) < math.inf:
            self.rng.fill_normal(downhill)
        scale(1 / norm(downhill), downhill, downhill)
        self._probed_at = self.step

    @kernel
    def update(self) -> None:
        if not self._descending:
            self._measure_slope()
            self._descending = True
        elif self.scores[0] < self.values[0]:
            self.move_to(0)
            self.scale_step(2.0)
            self._descending = False
        else:
            self.scale_step(0.5)
            self._descending = self.step > 10 * PROBE * self._probed_at
        self.batch = 1 if self._descending else self.n
