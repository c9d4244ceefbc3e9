"""The functions of bbob-noisy, after Hansen, Finck, Ros and Auger (2009).

`cocoex` hides their values without noise, and draws the noise from one stream for a whole process.
So each is put together here from its twin in bbob, with noise that follows from the run's seed.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mulambda.platform.parallel.true_values import NoisyObjective
from mulambda.strategies.compiled import Matrix, Vector

_NOISELESS_BELOW = 1e-8
_PENALTY = 100  # on the squared distance beyond ±5
_ELLIPSOID = 10


class _Twin(NamedTuple):
    """A function of bbob, and how a noisy one differs from it."""

    function: int
    penalty: float = 0.0  # that it has already
    factor: float = 1.0


# Each serves three functions in turn: with Gaussian, uniform and Cauchy noise.
_TWINS = (
    *(_Twin(1), _Twin(8)),  # with moderate noise
    *(_Twin(1), _Twin(8), _Twin(7, penalty=1), _Twin(_ELLIPSOID), _Twin(14)),
    *(_Twin(17, penalty=10), _Twin(19, factor=0.1), _Twin(21, penalty=1)),
)


class NoisyBbobObjective(NoisyObjective):
    """One run's instance of a function of bbob-noisy, less its optimal value."""

    def __init__(
        self, function: int, n: int, instance: int, generator: np.random.Generator
    ) -> None:
        place, self._model = divmod(function - 101, 3)
        self._twin = _TWINS[place]
        self._is_severe = place >= 2
        self._n = n
        self._instance = instance
        self._generator = generator

    def measure(self, x: Vector) -> tuple[float, float]:
        twin = self._twin
        beyond = np.maximum(np.abs(x) - 5, 0)
        outside = float(beyond @ beyond)
        gap = _gap_function(twin.function, self._n, self._instance)(x)
        true = twin.factor * max(gap - twin.penalty * outside, 0.0)
        measured = true if true < _NOISELESS_BELOW else self._disturbed(true) + 1.01e-8
        return measured + _PENALTY * outside, true + _PENALTY * outside

    def _disturbed(self, value: float) -> float:
        draw = self._generator
        strength = 1.0 if self._is_severe else 0.01
        if self._model == 0:
            return value * math.exp(strength * draw.standard_normal())
        if self._model == 1:
            power = strength * (0.49 + 1 / self._n) * draw.random()
            return float(value * draw.random() ** strength * max(1.0, (1e9 / value) ** power))
        is_outlier = draw.random() < (0.2 if self._is_severe else 0.05)
        return value + strength * max(0.0, 1000 + is_outlier * draw.standard_cauchy())


@functools.lru_cache(maxsize=64)
def _gap_function(function: int, n: int, instance: int) -> Callable[[Vector], float]:
    import cocoex

    problem = cocoex.BareProblem("bbob", function, n, instance)
    if function == _ELLIPSOID:
        rotation = _coco_rotation(n, _ELLIPSOID + 10_000 * instance + 1_000_000)
        return functools.partial(_mild_ellipsoid, np.array(problem.best_parameter()), rotation)
    optimum = problem.best_value()
    return lambda x: float(problem(x) - optimum)


def _mild_ellipsoid(optimum: Vector, rotation: Matrix, x: Vector) -> float:
    """bbob's rotated ellipsoid, but with a condition of 1e4 in place of 1e6."""
    z = rotation @ (x - optimum)
    logs = np.log(np.maximum(np.abs(z), 1e-300))
    ripples = np.sin(np.where(z > 0, 10, 5.5) * logs) + np.sin(np.where(z > 0, 7.9, 3.1) * logs)
    return float(1e4 ** np.linspace(0, 1, len(z)) @ np.exp(2 * (logs + 0.049 * ripples)))


def _coco_rotation(n: int, seed: int) -> Matrix:
    """The rotation that COCO makes from a seed: normal numbers, made orthonormal by columns."""
    radii, angles = _coco_uniform(2 * n * n, seed).reshape(2, n, n)
    q, r = np.linalg.qr((np.sqrt(-2 * np.log(radii)) * np.cos(2 * np.pi * angles)).T)
    rotation: Matrix = q * np.sign(np.diag(r))
    return rotation


def _coco_uniform(count: int, seed: int) -> Any:
    """COCO's uniform numbers: Park and Miller's, shuffled by a table as Bays and Durham do."""
    modulus = 2**31 - 1
    states = [seed := seed * 16807 % modulus for _ in range(40 + count)]
    table = states[39:7:-1]
    drawn = [table[0]]
    for state in states[40:]:
        place = drawn[-1] // 67108865
        drawn.append(table[place])
        table[place] = state
    return np.array(drawn[1:]) / modulus
