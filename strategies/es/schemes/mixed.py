"""Self-adaptation for reals, integers and categories together."""

import math
from typing import Any

import numpy as np

from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.scheme import Scheme
from mulambda.strategies.operators.lognormal import RateSettings, learning_rates
from mulambda.strategies.space.box import Box
from mulambda.strategies.space.space import CATEGORY, INTEGER, REAL


class MixedVariables(Scheme):
    """Self-adapted mutation of reals, integers and categories.

    Each variable has a step size, a mean step or a rate of change.

    The state holds their logarithms, so that they recombine by their geometric mean.
    """

    Settings = RateSettings
    about = About("Integer and categorical variables.", "n", "Bäck and Schütz, as in Wakunda 2001")

    _box: Box
    _shared_rate: float
    _own_rate: float
    _floor: float  # of mean steps and rates: below it, a wrong value would stay for good

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        self._box, self._floor = start.box, 1 / (3 * start.n)
        self._shared_rate, self._own_rate = learning_rates(
            start.n, settings.tau_prime, settings.tau
        )

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return n, 0

    def first_state(self, state: Vector, generator: np.random.Generator) -> None:
        kinds = self._box.kinds
        whole_steps = np.where(kinds == INTEGER, self.sigma0 * self._box.scales, 0.1)
        state[:] = np.log(np.where(kinds == REAL, self.sigma0, whole_steps))

    def step_shape(self, state: Vector) -> StepShape:
        return StepShape.of_steps(np.exp(state))

    @kernel
    def _integer_step(self, mean: float) -> float:
        """Draw a whole step of this mean size, as the difference of two geometric numbers."""
        log_failure = math.log(mean / (math.sqrt(1 + mean * mean) + 1))
        up, down = math.log(1 - self.rng.uniform()), math.log(1 - self.rng.uniform())
        return float(np.floor(up / log_failure) - np.floor(down / log_failure))

    @kernel
    def mutate(self, logs: Vector, draws: Vector, step: Vector) -> None:
        rng, box = self.rng, self._box
        shared, own_rate = self._shared_rate * rng.normal(), self._own_rate
        for i in range(self.n):
            own, unit = own_rate * rng.normal(), 1 / box.scales[i]
            width = box.upper[i] - box.lower[i]
            if box.kinds[i] == CATEGORY:
                rate = 1 / (1 + (math.exp(-logs[i]) - 1) * math.exp(-own))
                rate = min(max(rate, self._floor), 0.5)
                logs[i], step[i] = math.log(rate), 0.0
                if rng.uniform() < rate:
                    drawn = rng.below(round(width / unit))
                    step[i] = box.lower[i] + (drawn + 0.5) * unit - self.origin[i]
            elif box.kinds[i] == INTEGER:
                mean = min(max(math.exp(logs[i] + shared + own), self._floor), width / unit, 1e15)
                logs[i], step[i] = math.log(mean), unit * self._integer_step(mean)
            else:
                logs[i] = min(logs[i] + shared + own, math.log(width))
                step[i] = math.exp(logs[i]) * rng.normal()

    @kernel
    def step_size(self, logs: Vector) -> float:
        squares, reals = 0.0, 0
        for i in range(self.n):
            if self._box.kinds[i] == REAL:
                squares, reals = squares + math.exp(2 * logs[i]), reals + 1
        return math.sqrt(squares / reals) if reals else self.sigma0
