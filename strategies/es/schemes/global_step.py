"""Self-adaptation of one step size."""

import math
from typing import Any

from pydantic import Field

from mulambda.strategies.common.settings import Maybe
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import scale
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.fixed import FixedStep, StepSettings
from mulambda.strategies.es.schemes.one_fifth import Factor


class GlobalSettings(StepSettings):
    alpha: Maybe[Factor] = Field(
        default=None, description="if set, σ changes by this factor or its inverse"
    )


class GlobalStep(FixedStep):
    """One self-adapted step size: σ′ = σ·exp(z/√n), or σ·α^±1; x′ = x + σ′z."""

    Settings = GlobalSettings
    about = About(
        "Problems whose variables all matter alike.", "n", "Rechenberg, as in Wakunda 2001"
    )

    _alpha: float

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        self._alpha = settings.alpha or 0.0

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        rng = self.rng
        state[0] *= (
            rng.either(self._alpha) if self._alpha else math.exp(self.path_rate * rng.normal())
        )
        self.draw_unit_step(step)
        scale(state[0], step, step)
