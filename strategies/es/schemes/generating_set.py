"""Steps as random sums of remembered, selected steps."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mulambda.strategies.common.settings import Settings
from mulambda.strategies.compiled import Matrix, Vector, kernel
from mulambda.strategies.compiled.intrinsics import as_matrix
from mulambda.strategies.compiled.vectors import add, fill, norm, scale
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.scheme import Scheme

DELTA, NEWEST, VECTORS = range(3)  # the vectors form a ring; the oldest follows the newest


@kernel
def _split_state(state: Vector, n: int) -> tuple[int, Matrix]:
    """Split a state into the index of the newest remembered vector, and all m of them."""
    return int(state[NEWEST]), as_matrix(state[VECTORS:], n)


class GeneratingSetSettings(Settings):
    memory: Annotated[float, Field(ge=1, le=2)] = Field(
        default=1.5, description="vectors kept, over n²"
    )


class GeneratingSet(Scheme):
    """Steps as random sums of m remembered vectors b.

    ξ = 1.5^±1; y = ξ·(1 + 1/m)/√m·Σzⱼbⱼ; x′ = x + δy; a path of y replaces the oldest b.
    """

    Settings = GeneratingSetSettings
    about = About(
        "The first scheme that ignores the axes; `cma` succeeded it.",
        "n³",
        "Hansen, Ostermeier and Gawelczyk 1995",
    )
    recombinable = False

    _count: int  # m

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        self._count = (self.sizes(settings, start.n)[0] - VECTORS) // start.n

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return VECTORS + n * max(2, round(settings.memory * n * n)), n + 1

    def first_state(self, state: Vector, generator: np.random.Generator) -> None:
        state[DELTA], older = self.sigma0, state[VECTORS + self.n :]
        older[:] = generator.standard_normal(len(older)) / math.sqrt(self.n)

    def step_shape(self, state: Vector) -> StepShape:
        length = state[DELTA] * (1 + 1 / self._count) / math.sqrt(self._count)
        return StepShape.of_factor(length * state[VECTORS:].reshape(-1, self.n))

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        n, m, y = self.n, self._count, draws[: self.n]
        draws[n] = xi = self.rng.either(1.5)
        factor = xi * (1 + 1 / m) / math.sqrt(m)
        _, vectors = _split_state(state, n)
        fill(y, 0.0)
        for j in range(m):
            add(factor * self.rng.normal(), vectors[j], y)
        scale(state[DELTA], y, step)

    @kernel
    def inherit(self, state: Vector, draws: Vector, repair: Vector) -> None:
        n, y, xi = self.n, draws[: self.n], draws[self.n]
        index, vectors = _split_state(state, n)
        state[NEWEST] = following = (index + 1) % self._count
        newest, oldest = vectors[index], vectors[following]
        for i in range(n):
            oldest[i] = (1 - self.path_rate) * newest[i] + self.path_gain * (
                y[i] + repair[i] / state[DELTA]
            )
        state[DELTA] *= xi**self.path_rate

    @kernel
    def step_size(self, state: Vector) -> float:
        return float(state[DELTA] * norm(state[VECTORS:]) / math.sqrt(self._count * self.n))

    @kernel
    def cap_step_sizes(self, state: Vector, limits: Vector, longest: float) -> None:
        state[DELTA] /= max(1.0, self.step_size(state) / longest)
