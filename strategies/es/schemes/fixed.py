"""A step size that never changes, and the choice of distribution that the simple schemes share."""

import math
from typing import Any, ClassVar, Literal

from pydantic import Field

from mulambda.strategies.common.settings import Positive, Settings, option_index
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import scale
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.scheme import Scheme

NORMAL, CAUCHY, LAPLACE, LOGISTIC, STUDENT = range(5)


class StepSettings(Settings):
    distribution: Literal["normal", "cauchy", "laplace", "logistic", "student"] = Field(
        default="normal", description="of the point's step, at unit scale"
    )
    degrees: Positive = Field(default=3.0, description="student: the degrees of freedom")
    rescale: Positive = Field(
        default=1.0, description="κ: evaluate x + κΔ but pass on x + Δ, for noise"
    )

    def unused_keys(self) -> set[str]:
        return set() if self.distribution == "student" else {"degrees"}


class FixedStep(Scheme):
    """Mutation with a step size that never changes: x′ = x + σz."""

    Settings: ClassVar[type[StepSettings]] = StepSettings
    about = About("A control: what happens with no adaptation at all.")

    _distribution: int
    _degrees: float

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        self._distribution, self._degrees = option_index(settings, "distribution"), settings.degrees
        self.rescale = settings.rescale

    @kernel
    def _draw_heavy_tailed(self) -> float:
        u = self.rng.uniform() + 2.0**-55  # never 0
        if self._distribution == CAUCHY:
            return math.tan(math.pi * (u - 0.5))
        if self._distribution == LAPLACE:
            return math.log(2 * u) if u < 0.5 else -math.log(2 - 2 * u)
        if self._distribution == LOGISTIC:
            return math.log(u / (1 - u))
        # Student's t, by Bailey's polar form.
        radius = math.sqrt(self._degrees * (u ** (-2 / self._degrees) - 1))
        return radius * math.cos(2 * math.pi * self.rng.uniform())

    @kernel
    def draw_unit_step(self, step: Vector) -> None:
        if self._distribution == NORMAL:
            self.rng.fill_normal(step)
        else:
            for i in range(len(step)):
                step[i] = self._draw_heavy_tailed()

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        self.draw_unit_step(step)
        scale(self.step_size(state), step, step)
