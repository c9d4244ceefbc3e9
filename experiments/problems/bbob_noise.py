"""The functions of bbob-noisy, after Hansen, Finck, Ros and Auger (2009).

`cocoex` hides their values without noise, and draws the noise from one stream for a whole process.
So each is made here like its twin in bbob, with noise that follows from the run's seed.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from mulambda.experiments.problems.bbob_functions import TransformedFunction
from mulambda.experiments.problems.bbob_instances import Instance, Parts
from mulambda.platform.parallel.true_values import NoisyObjective
from mulambda.strategies.compiled import Vector

_NOISELESS_BELOW = 1e-8
_PENALTY = 100  # on the squared distance beyond ±5

# Each serves three functions in turn, with Gaussian, uniform and Cauchy noise: its twin in bbob,
# and its own definition.
_TWINS: tuple[tuple[int, Callable[[Instance], Parts]], ...] = (
    (1, Instance.sphere),  # with moderate noise
    (8, Instance.rosenbrock),  # likewise
    (1, Instance.sphere),
    (8, Instance.rosenbrock),
    (7, Instance.step_ellipsoid),
    (10, functools.partial(Instance.ellipsoid, condition=1e4)),
    (14, Instance.different_powers),
    (17, Instance.schaffers),
    (19, functools.partial(Instance.griewank_rosenbrock, factor=1)),
    (21, Instance.gallagher),
)


class NoisyBbobObjective(NoisyObjective):
    """One run's instance of a function of bbob-noisy, less its optimal value."""

    def __init__(
        self, function: int, n: int, instance: int, generator: np.random.Generator
    ) -> None:
        place, self._model = divmod(function - 101, 3)
        twin, definition = _TWINS[place]
        self._function = TransformedFunction(*definition(Instance(twin, n, instance)))
        self._is_severe = place >= 2
        self._n = n
        self._generator = generator

    def measure(self, x: Vector) -> tuple[float, float]:
        beyond = np.maximum(np.abs(x) - 5, 0)
        outside = float(beyond @ beyond)
        true = self._function(x)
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
