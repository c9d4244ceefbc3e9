"""Self-adaptation of one step size per coordinate."""

from typing import Any

from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import cap, root_mean_square
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.fixed import FixedStep, StepSettings
from mulambda.strategies.operators.lognormal import LogNormalMutation, LogNormalSettings


class SeparateSettings(LogNormalSettings, StepSettings):
    """Those of the step's distribution, and of its sizes."""


class SeparateSteps(FixedStep):
    """A self-adapted step size for each coordinate: σᵢ′ = σᵢ·exp(τ′z₀ + τzᵢ); x′ = x + σ′z."""

    Settings = SeparateSettings
    about = About(
        "Badly scaled variables that do not interact.", "n", "Schwefel, as in Hildebrand 2001"
    )

    _step_sizes: LogNormalMutation

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        self._step_sizes = LogNormalMutation(start.n, settings, settings.step_floor)

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return n, 0

    def step_shape(self, state: Vector) -> StepShape:
        return StepShape.of_steps(state)

    @kernel
    def mutate(self, sigmas: Vector, draws: Vector, step: Vector) -> None:
        self._step_sizes.mutate(sigmas, self.rng)
        self.draw_unit_step(step)
        for i in range(len(step)):
            step[i] *= sigmas[i]

    @kernel
    def step_size(self, sigmas: Vector) -> float:
        return root_mean_square(sigmas)

    @kernel
    def cap_step_sizes(self, state: Vector, limits: Vector, longest: float) -> None:
        cap(state, limits)
