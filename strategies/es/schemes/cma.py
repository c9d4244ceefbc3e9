"""Covariance matrix adaptation in its first form, with one matrix per individual."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mulambda.strategies.common.settings import Maybe, Positive, Rate, Settings
from mulambda.strategies.compiled import Matrix, Vector, kernel
from mulambda.strategies.compiled.intrinsics import as_matrix
from mulambda.strategies.compiled.vectors import (
    add,
    blend,
    copy,
    dot,
    norm,
    scale,
    solve_transposed,
)
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.es.schemes.scheme import Scheme


@kernel
def _split_state(state: Vector, n: int) -> tuple[Vector, Vector, Matrix]:
    """Split a state, after δ, into the paths s and s_δ and the upper triangular Aᵀ."""
    return state[1 : n + 1], state[n + 1 : 2 * n + 1], as_matrix(state[2 * n + 1 :], n)


@kernel
def _add_rank_one(upper: Matrix, keep: float, vector: Vector) -> None:
    """Update a Cholesky factor, UᵀU ← keep²·UᵀU + vvᵀ, by plane rotations that use up v."""
    for j in range(len(vector)):
        row, rest = upper[j][j:], vector[j:]
        diagonal = math.sqrt((keep * row[0]) ** 2 + rest[0] ** 2)
        cosine, sine = keep * row[0] / diagonal, rest[0] / diagonal
        for i in range(len(row)):
            old = keep * row[i]
            row[i], rest[i] = cosine * old + sine * rest[i], cosine * rest[i] - sine * old


class CmaSchemeSettings(Settings):
    path_rate: Maybe[Rate] = Field(default=None, description="c, of the path for C: 1/√n")
    step_path_rate: Maybe[Rate] = Field(default=None, description="c_δ, of the path for δ: 1/√n")
    covariance_rate: Maybe[Annotated[float, Field(ge=0, lt=1)]] = Field(
        default=None, description="the weight of the path in C: 2/n², and at most 1/3"
    )
    step_damping: Maybe[Positive] = Field(
        default=None, description="D in δ′ = δ·exp((‖s_δ‖ − χ)/D): n"
    )

    _later_keys = ("path_rate", "step_path_rate", "covariance_rate", "step_damping")


class Cma(Scheme):
    """Covariance matrix adaptation for each individual.

    x′ = x + δAz; C = AAᵀ gains the path of Az, and δ follows the path of z.
    """

    Settings = CmaSchemeSettings
    about = About(
        "Interacting variables under any selection rule.",
        "n²",
        "Hansen and Ostermeier, as in Wakunda 2001",
    )
    recombinable = False

    _rate: float  # k: the weight of the path in C
    _step_rate: float
    _step_gain: float
    _damping: float
    _z: Vector
    _y: Vector

    def __init__(self, settings: Any, start: Start) -> None:
        super().__init__(settings, start)
        given = settings.covariance_rate
        self._rate = min(2 / start.n**2, 1 / 3) if given is None else given
        self._step_rate = settings.step_path_rate or self.path_rate
        self.path_rate = settings.path_rate or self.path_rate
        self.path_gain, self._step_gain = (
            math.sqrt(c * (2 - c)) for c in (self.path_rate, self._step_rate)
        )
        self._damping = settings.step_damping or float(start.n)
        self._z, self._y = np.zeros(start.n), np.zeros(start.n)

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        return 1 + 2 * n + n * n, 2 * n

    def first_state(self, state: Vector, generator: np.random.Generator) -> None:
        state[0] = self.sigma0
        np.fill_diagonal(_split_state(state, self.n)[2], 1)

    def step_shape(self, state: Vector) -> StepShape:
        return StepShape.of_factor(state[0] * state[2 * self.n + 1 :].reshape(self.n, self.n))

    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        n = self.n
        z, y, upper = draws[:n], draws[n:], _split_state(state, n)[2]
        self.rng.fill_normal(z)
        scale(z[0], upper[0], y)
        for j in range(1, n):
            first = j & ~7  # starting on a few zeros keeps the loop in whole SIMD registers
            add(z[j], upper[j][first:], y[first:])
        scale(state[0], y, step)

    @kernel
    def inherit(self, state: Vector, draws: Vector, repair: Vector) -> None:
        n, z, y = self.n, self._z, self._y
        path, step_path, upper = _split_state(state, n)
        copy(draws[:n], z)
        copy(draws[n:], y)
        if dot(repair, repair) > 0:  # learn from the repaired step, but from none longer than z
            add(1 / state[0], repair, y)
            copy(y, z)
            solve_transposed(upper, z)
            shorter = min(1.0, norm(draws[:n]) / max(norm(z), 1e-300))
            scale(shorter, z, z)
            scale(shorter, y, y)
        blend(1 - self.path_rate, path, self.path_gain, y)
        blend(1 - self._step_rate, step_path, self._step_gain, z)
        scale(math.sqrt(self._rate), path, y)
        _add_rank_one(upper, math.sqrt(1 - self._rate), y)
        state[0] *= math.exp((norm(step_path) - self.chi) / self._damping)

    @kernel
    def step_size(self, state: Vector) -> float:
        return float(state[0] * norm(state[2 * self.n + 1 :]) / math.sqrt(self.n))

    @kernel
    def cap_step_sizes(self, state: Vector, limits: Vector, longest: float) -> None:
        state[0] /= max(1.0, self.step_size(state) / longest)
