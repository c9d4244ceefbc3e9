"""Simulated annealing and its two deterministic relatives."""

import math
from typing import Annotated, Literal

from pydantic import Field

from mulambda.strategies.baselines.local import LocalSearch
from mulambda.strategies.common.settings import Count, Maybe, Positive, option_index
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.start import Start

METROPOLIS, THRESHOLD, DELUGE = range(3)


class AnnealingSettings(StrategySettings):
    acceptance: Literal["metropolis", "threshold", "deluge"] = Field(
        default="metropolis",
        description="of a worse point: by chance, within T, or within T of the best",
    )
    temperature: Maybe[Positive] = Field(
        default=None, description="the first T: the mean change of f over the first stage"
    )
    cooling: Annotated[float, Field(gt=0, lt=1)] = Field(
        default=0.95, description="the factor on T"
    )
    stage: Maybe[Count] = Field(default=None, description="moves at each temperature: 10n")

    @property
    def rank_based(self) -> bool:
        return False


class Annealing(LocalSearch):
    """Simulated annealing: normal steps that shrink with the root of the temperature T."""

    Settings = AnnealingSettings
    steps_can_grow = False
    about = About(
        "A classic baseline for rugged problems.", "n", "Kirkpatrick and Dueck, as in Wakunda 2001"
    )

    _acceptance: int
    _temperature: float  # 0 while it is being measured
    _cooling: float
    _stage: int
    _changes: float
    _lowest: float

    def __init__(self, settings: AnnealingSettings, start: Start) -> None:
        self._acceptance, self._cooling = option_index(settings, "acceptance"), settings.cooling
        self._temperature, self._stage = settings.temperature or 0.0, settings.stage or 10 * start.n
        self._lowest = math.inf
        self.begin_at_start_point(start, 1)

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        for i in range(self.n):
            point[i] = self.parents[0, i] + self.step * self.rng.normal()

    @kernel
    def update(self) -> None:
        score, current, allowance = self.scores[0], self.values[0], self._temperature
        self._lowest = min(self._lowest, current)
        if abs(score - current) < math.inf:
            self._changes += abs(score - current)
        if self._acceptance == METROPOLIS:
            allowance *= -math.log(1 - self.rng.uniform())
        level = (self._lowest if self._acceptance == DELUGE else current) + allowance
        if score <= max(level, current):
            self.move_to(0)
        if (self.generations + 1) % self._stage == 0:
            self._temperature = self._cooling * self._temperature or self._changes / self._stage
            self._changes = 0.0
            self.scale_step(math.sqrt(self._cooling))
