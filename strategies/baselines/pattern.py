"""Direct search along the axes."""

import math
from typing import Literal

from pydantic import Field

from mulambda.strategies.baselines.local import LocalSearch
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import copy
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.start import Start


class PatternSettings(StrategySettings):
    method: Literal["hooke_jeeves", "coordinate"] = Field(
        default="hooke_jeeves",
        description="whether a successful sweep is followed by a jump of its length",
    )


class PatternSearch(LocalSearch):
    """Pattern search: a sweep tries ± one step on each axis, and halves the step if none helps."""

    Settings = PatternSettings
    steps_can_grow = False
    about = About("Few variables, no noise, and no random numbers.", "n", "Hooke and Jeeves")

    _jumps: bool
    _centre: Vector
    _centre_score: float
    _jumped: bool  # this sweep starts from a jump, not from the current point
    _axis: int  # −1 while the jump itself is evaluated
    _sign: float

    def __init__(self, settings: PatternSettings, start: Start) -> None:
        self.begin_at_start_point(start, 1)
        self._jumps, self._sign = settings.method == "hooke_jeeves", 1.0
        self._centre, self._centre_score = self.parents[0].copy(), math.inf

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        copy(self._centre, point)
        if self._axis >= 0:
            point[self._axis] += self._sign * self.step

    @kernel
    def _end_sweep(self) -> None:
        base, centre, moved = self.parents[0], self._centre, False
        better = self._centre_score < self.values[0]
        for i in range(self.n if better else 0):
            moved |= abs(centre[i] - base[i]) > self.step / 2
            base[i], centre[i] = centre[i], 2 * centre[i] - base[i]
        if better:
            self.values[0] = self._centre_score
        if not moved and not self._jumped:
            self.scale_step(0.5)
        self._jumped = moved and self._jumps
        self._axis = -1 if self._jumped else 0
        if not self._jumped:
            copy(base, centre)
            self._centre_score = self.values[0]

    @kernel
    def update(self) -> None:
        if not self._jumped:
            self._centre_score = min(self._centre_score, self.values[0])
        if self._axis < 0 or self.scores[0] < self._centre_score:
            copy(self.points[0], self._centre)
            self._centre_score = self.scores[0]
        elif self._sign > 0:
            self._sign = -1.0
            return
        self._axis, self._sign = self._axis + 1, 1.0
        if self._axis == self.n:
            self._end_sweep()
