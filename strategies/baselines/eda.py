"""Estimation of a distribution with independent normal coordinates."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field

from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import Rate, Size
from mulambda.strategies.compiled import Indices, Vector, kernel
from mulambda.strategies.compiled.vectors import argsort, root_mean_square
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.contract.strategy import Strategy


class EdaSettings(StrategySettings):
    lambda_: Size = Field(default=100, description="samples per generation")
    mu: Size = Field(default=30, description="the best of them, to which the model is fitted")
    model: Literal["umda", "pbil"] = Field(
        default="umda", description="replace the model, or blend it"
    )
    learning_rate: Rate = Field(default=0.2, description="pbil: the weight of the new fit")

    def unused_keys(self) -> set[str]:
        return {"learning_rate"} if self.model == "umda" else set()

    def resolved(self, n: int) -> Self:
        if not 2 <= self.mu <= self.lambda_:
            raise Impossible(f"eda needs 2 ≤ mu ≤ lambda, not mu={self.mu}, lambda={self.lambda_}")
        return self


class Eda(Strategy):
    """An estimation-of-distribution algorithm, whose first model covers the start range."""

    Settings = EdaSettings
    tries_start = True
    steps_can_grow = False
    about = About(
        "Variables that do not interact, with the optimum inside the range.",
        "n",
        "Mühlenbein and Baluja, as in Hildebrand 2001",
    )

    mean: Vector
    deviations: Vector
    _rate: float
    _order: Indices
    _try_mean: bool  # the first point is the given start itself

    def __init__(self, settings: EdaSettings, start: Start) -> None:
        low, high = start.range()
        self.mean, self.deviations = start.points(1)[0], (high - low) / math.sqrt(12)
        self._rate = settings.learning_rate if settings.model == "pbil" else 1.0
        self._order, self._try_mean = np.zeros(settings.lambda_, np.int64), start.is_given
        self.begin(start, np.zeros((settings.mu, 0)), settings.lambda_, evaluate_parents=False)

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        width, self._try_mean = 0.0 if self._try_mean else 1.0, False
        for i in range(self.n):
            point[i] = self.mean[i] + width * self.deviations[i] * self.rng.normal()

    @kernel
    def update(self) -> None:
        argsort(self.scores, self._order)
        best = self._order[: len(self.values)]
        for place, slot in enumerate(best):
            self.values[place] = self.scores[slot]
        for i in range(self.n):
            centre = squares = 0.0
            for slot in best:
                centre += self.points[slot, i] / len(best)
            for slot in best:
                squares += (self.points[slot, i] - centre) ** 2
            self.mean[i] += self._rate * (centre - self.mean[i])
            deviation = math.sqrt(squares / (len(best) - 1))
            self.deviations[i] += self._rate * (deviation - self.deviations[i])
        if self.is_negligible_step(self.step_size(), self.mean):
            self.halt = StopReason.COLLAPSED

    @kernel
    def step_size(self) -> float:
        return root_mean_square(self.deviations)
