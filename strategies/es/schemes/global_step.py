"""Self-adaptation of one step size."""

import math
from typing import Any

from pydantic import Field

from mulambda.strategies.common.settings import Maybe, NonNegative
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import scale
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.fixed import FixedStep, StepSettings
from mulambda.strategies.es.schemes.one_fifth import Factor
from mulambda.strategies.operators.lognormal import FloorSettings


class GlobalSettings(FloorSettings, StepSettings):
    alpha: Maybe[Factor] = Field(
        default=None, description="if set, σ changes by this factor or its inverse"
    )
    tau: Maybe[NonNegative] = Field(default=None, description="τ, the learning rate: 1/√n")

    _later_keys = ("tau",)

    def unused_keys(self) -> set[str]:
        return super().unused_keys() | ({"tau"} if self.alpha else set())


class GlobalStep(FixedStep):
    """One self-adapted step size: σ′ = σ·exp(τz), or σ·α^±1; x′ = x + σ′z."""

    Settings = GlobalSettings
    about = About(
        "Problems whose variables all matter alike.", "n", "Rechenberg, as in Wakunda 2001"
    )

    _alpha: float
    _tau: float
    _floor: float

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        self._alpha, self._floor = settings.alpha or 0.0, settings.step_floor
        self._tau = self.path_rate if settings.tau is None else settings.tau

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        rng = self.rng
        factor = rng.either(self._alpha) if self._alpha else math.exp(self._tau * rng.normal())
        state[0] = max(state[0] * factor, self._floor)
        self.draw_unit_step(step)
        scale(state[0], step, step)
