"""COCO's instances of the 24 functions of bbob, as compiled functions that are 0 at the optimum.

The letters are those of the definitions: R and Q are rotations, and Λ(α) is a diagonal matrix whose
squares rise from 1 to α.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from mulambda.experiments.problems import bbob_functions as raw
from mulambda.experiments.problems.bbob_functions import Transformation
from mulambda.experiments.problems.coco_random import (
    coco_normal,
    coco_optimum,
    coco_rotation,
    coco_uniform,
)
from mulambda.experiments.problems.functions import Rosenbrock, WeightedSphere
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.function import Function

Parts = tuple[Function, Transformation]
_SEEDED_AS = {4: 3, 18: 17}
_SECOND_SEED = 1_000_000  # is added for R


class Instance:
    """One instance of one function: its random numbers, and a method for each definition."""

    def __init__(self, function: int, n: int, instance: int) -> None:
        self._n = n
        self._seed = _SEEDED_AS.get(function, function) + 10_000 * instance
        self._rising = np.arange(n) / (n - 1)
        self._optimum = coco_optimum(n, self._seed)

    def sphere(self) -> Parts:
        return WeightedSphere(np.ones(self._n)), Transformation(self._optimum)

    def separable_ellipsoid(self) -> Parts:
        return WeightedSphere(1e6**self._rising), Transformation(self._optimum, oscillates=True)

    def separable_rastrigin(self) -> Parts:
        scales = self._roots(10)
        steps = Transformation(self._optimum, oscillates=True, asymmetry=0.2)
        return raw.SkewRastrigin(scales, scales), steps

    def skew_rastrigin(self) -> Parts:
        is_skew = np.arange(self._n) % 2 == 0
        scales = self._roots(10)
        optimum = np.where(is_skew, np.abs(self._optimum), self._optimum)
        function = raw.SkewRastrigin(scales, np.where(is_skew, 10 * scales, scales))
        return function, Transformation(optimum, oscillates=True)

    def linear_slope(self) -> Parts:
        signs = np.sign(self._optimum)
        return raw.LinearSlope(signs * 10**self._rising), Transformation(5 * signs)

    def attractive_sector(self) -> Parts:
        return raw.AttractiveSector(self._optimum), Transformation(self._optimum, self._skewed(10))

    def step_ellipsoid(self) -> Parts:
        function = raw.StepEllipsoid(100**self._rising, self._r)
        return function, Transformation(self._optimum, self._scaled(10))

    def rosenbrock(self) -> Parts:
        return Rosenbrock(self._n), Transformation(0.75 * self._optimum, offset=1)

    def rotated_rosenbrock(self) -> Parts:
        return Rosenbrock(self._n), Transformation(np.zeros(self._n), self._q, offset=0.5)

    def ellipsoid(self, condition: float = 1e6) -> Parts:
        steps = Transformation(self._optimum, self._r, oscillates=True)
        return WeightedSphere(condition**self._rising), steps

    def discus(self) -> Parts:
        steps = Transformation(self._optimum, self._r, oscillates=True)
        return WeightedSphere(np.where(self._rising > 0, 1, 1e6)), steps

    def bent_cigar(self) -> Parts:
        optimum = coco_optimum(self._n, self._seed + _SECOND_SEED)
        steps = Transformation(optimum, self._r, asymmetry=0.5, second=self._r)
        return WeightedSphere(np.where(self._rising > 0, 1e6, 1)), steps

    def sharp_ridge(self) -> Parts:
        return raw.BoundedRidge(self._n), Transformation(self._optimum, self._skewed(10))

    def different_powers(self) -> Parts:
        return raw.RootOfPowers(2 + 4 * self._rising), Transformation(self._optimum, self._r)

    def rastrigin(self) -> Parts:
        steps = Transformation(
            self._optimum, self._r, oscillates=True, asymmetry=0.2, second=self._skewed(10)
        )
        return raw.SkewRastrigin(np.ones(self._n), np.ones(self._n)), steps

    def weierstrass(self) -> Parts:
        steps = Transformation(self._optimum, self._r, oscillates=True, second=self._skewed(0.01))
        return raw.Weierstrass(self._n), steps

    def schaffers(self, condition: float = 10) -> Parts:
        steps = Transformation(
            self._optimum, self._r, asymmetry=0.5, second=self._scaled(condition)
        )
        return raw.Schaffers(self._n), steps

    def griewank_rosenbrock(self, factor: float = 10) -> Parts:
        return raw.GriewankRosenbrock(self._n, factor), self.rotated_rosenbrock()[1]

    def schwefel(self) -> Parts:
        signs = np.where(coco_uniform(self._n, self._seed) < 0.5, -1.0, 1.0)
        mixing = np.eye(self._n) + 0.25 * np.eye(self._n, k=-1)
        matrix = 200 * self._roots(10)[:, None] * mixing * signs
        best = raw.SCHWEFEL_OPTIMUM
        return raw.Schwefel(self._n), Transformation(signs * best / 2, matrix, offset=100 * best)

    def gallagher(self, peaks: int = 101, condition: float = 1000**0.5, reach: float = 5) -> Parts:
        """`condition` is that of the highest peak, and `reach` bounds the others' centres."""
        n = self._n
        shares = np.argsort(coco_uniform(peaks - 1, self._seed)) / (peaks - 2)
        conditions = np.append(condition, 1000**shares)
        steepness = conditions ** (_gallagher_powers(n, peaks, self._seed) - 0.5) / (2 * n)
        centres = reach * (2 * coco_uniform(n * peaks, self._seed).reshape(peaks, n) - 1)
        centres[0] *= 0.8
        heights = np.append(10, np.linspace(1.1, 9.1, peaks - 1))
        function = raw.Gallagher(self._q @ (centres - centres[0]).T, steepness, heights)
        return function, Transformation(centres[0], self._q)

    def katsuura(self) -> Parts:
        return raw.Katsuura(self._n), Transformation(self._optimum, self._skewed(100))

    def lunacek(self) -> Parts:
        signs = np.where(coco_normal(self._n, self._seed) < 0, -1.0, 1.0)
        steps = Transformation(signs * raw.LUNACEK_OPTIMUM / 2, np.diag(2 * signs))
        return raw.Lunacek(self._skewed(100)), steps

    @property
    def _r(self) -> Matrix:
        return coco_rotation(self._n, self._seed + _SECOND_SEED)

    @property
    def _q(self) -> Matrix:
        return coco_rotation(self._n, self._seed)

    def _roots(self, condition: float) -> Vector:
        """The diagonal of Λ."""
        return math.sqrt(condition) ** self._rising

    def _scaled(self, condition: float) -> Matrix:
        """ΛQ."""
        return self._roots(condition)[:, None] * self._q

    def _skewed(self, condition: float) -> Matrix:
        """RΛQ."""
        return self._r @ self._scaled(condition)


@functools.lru_cache(maxsize=64)
def _gallagher_powers(n: int, peaks: int, seed: int) -> Matrix:
    """For each peak, a column with the numbers from 0 to 1 in an order of its own."""
    draws = np.array([coco_uniform(n, seed + 1000 * peak) for peak in range(peaks)])
    return np.argsort(draws).T / (n - 1)


def bbob_function(function: int, n: int, instance: int) -> Function:
    """One of COCO's problems for n up to 40, less its optimal value."""
    own = Instance(function, n, instance)
    definitions: dict[int, Callable[[], Parts]] = {
        1: own.sphere,
        2: own.separable_ellipsoid,
        3: own.separable_rastrigin,
        4: own.skew_rastrigin,
        5: own.linear_slope,
        6: own.attractive_sector,
        7: own.step_ellipsoid,
        8: own.rosenbrock,
        9: own.rotated_rosenbrock,
        10: own.ellipsoid,
        11: own.discus,
        12: own.bent_cigar,
        13: own.sharp_ridge,
        14: own.different_powers,
        15: own.rastrigin,
        16: own.weierstrass,
        17: own.schaffers,
        18: functools.partial(own.schaffers, 1000),
        19: own.griewank_rosenbrock,
        20: own.schwefel,
        21: own.gallagher,
        22: functools.partial(own.gallagher, 21, 1000, 4.9),
        23: own.katsuura,
        24: own.lunacek,
    }
    penalties = {4: 100, 7: 1, 16: 10 / n, 17: 10, 18: 10, 21: 1, 22: 1, 23: 1, 24: 1e4}
    return raw.TransformedFunction(*definitions[function](), penalties.get(function, 0))
