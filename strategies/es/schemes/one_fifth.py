"""Rechenberg's success rule."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mulambda.strategies.common.settings import Maybe
from mulambda.strategies.compiled import Indices, Vector, kernel
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.fixed import FixedStep, StepSettings

Factor = Annotated[float, Field(gt=1)]


class OneFifthSettings(StepSettings):
    alpha: Maybe[Factor] = Field(default=1 / 0.85, description="the factor on the step size")


class OneFifth(FixedStep):
    """The 1/5 success rule: one σ, which grows if over a fifth of offspring beat their parents."""

    Settings = OneFifthSettings
    about = About(
        "Smooth, well-scaled problems, with a (1+1) strategy.",
        "n",
        "Rechenberg, as in Wakunda 2001",
    )

    _sigma: float
    _alpha: float
    _period: int
    _recent: Indices  # 1 for a success
    _successes: int
    _results: int

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        offspring = settings.lambda_ if settings.can_sync else 1
        self._sigma, self._alpha = start.sigma0, settings.alpha or 1 / 0.85
        self._period = max(start.n, offspring)
        self._recent = np.zeros(max(10 * start.n, offspring), np.int64)

    @kernel
    def review(self, success: bool) -> None:
        place = self._results % len(self._recent)
        self._successes += success - self._recent[place]
        self._recent[place] = success
        self._results += 1
        if self._results % self._period == 0:
            counted = min(self._results, len(self._recent))
            if 5 * self._successes > counted:
                self._sigma *= self._alpha
            elif 5 * self._successes < counted:
                self._sigma /= self._alpha

    @kernel
    def step_size(self, state: Vector) -> float:
        return self._sigma

    @kernel
    def cap_step_sizes(self, state: Vector, limits: Vector, longest: float) -> None:
        self._sigma = min(self._sigma, longest)
