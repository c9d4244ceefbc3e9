"""Uniform sampling."""

import math

from pydantic import Field

from mulambda.strategies.common.settings import Size
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import root_mean_square
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Strategy


class RandomSettings(StrategySettings):
    lambda_: Size = Field(default=100, description="samples that count as a generation")

    @property
    def can_async(self) -> bool:
        return True

    @property
    def takes_several_objectives(self) -> bool:
        return True


class RandomSearch(Strategy):
    """Random search: the start, then independent points from the start range."""

    Settings = RandomSettings
    steps_can_grow = False
    about = About("The floor that every other strategy must beat.", "n", "the textbook method")
    smooths_bounds = False

    _low: Vector
    _widths: Vector

    def __init__(self, settings: RandomSettings, start: Start) -> None:
        self._low, high = start.range()
        self._widths = high - self._low
        self.begin(start, start.points(1), settings.lambda_, steady=start.workers > 0)

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        for i in range(self.n):
            point[i] = self._low[i] + self._widths[i] * self.rng.uniform()

    @kernel
    def step_size(self) -> float:
        return root_mean_square(self._widths) / math.sqrt(12)
