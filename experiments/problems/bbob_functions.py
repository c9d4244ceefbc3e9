"""The raw functions of bbob and their transformations, after Hansen, Finck, Ros and Auger (2009).

Each is 0 at its optimum. Cosines are written as squared sines, so that nothing cancels there.
"""

import math
from typing import NamedTuple

import numpy as np

from mulambda.experiments.problems.functions import WeightedFunction
from mulambda.strategies.compiled import Matrix, Vector, fast_kernel, kernel
from mulambda.strategies.compiled.elementary import exp, log, sin_pi
from mulambda.strategies.compiled.vectors import copy, dot, fill, multiply
from mulambda.strategies.contract.function import Function

_NO_MATRIX = np.zeros((0, 0))
_WEIERSTRASS_RATES = 3.0 ** np.arange(12)
_WEIERSTRASS_HEIGHTS = 2 * 0.5 ** np.arange(12)
_KATSUURA_RATES = 2.0 ** np.arange(1, 33)
_KATSUURA_HEIGHTS = 1 / _KATSUURA_RATES
SCHWEFEL_OPTIMUM = 4.2096874637
LUNACEK_OPTIMUM = 2.5


@fast_kernel
def _oscillated(x: float) -> float:
    """T_osz: x with small ripples on every scale."""
    turns = log(abs(x)) * (1 / math.pi)
    quick = sin_pi(turns * (10.0 if x > 0 else 5.5))
    slow = sin_pi(turns * (7.9 if x > 0 else 3.1))
    return x * exp(0.049 * (quick + slow))


@fast_kernel
def _rastrigin_ripple(x: float) -> float:
    """10·(1 − cos 2πx)."""
    return 20 * sin_pi(x) ** 2


class Transformation(NamedTuple):
    """The steps from a point to a raw function's argument, in their order."""

    shift: Vector  # is subtracted
    first: Matrix = _NO_MATRIX
    oscillates: bool = False
    asymmetry: float = 0.0  # β of T_asy, which stretches positive coordinates
    second: Matrix = _NO_MATRIX
    offset: float = 0.0  # is added


class TransformedFunction(Function):
    """A raw function of a transformed point, plus a penalty on the squared distance beyond ±5."""

    _raw: Function
    _penalty: float
    _shift: Vector
    _first: Matrix
    _oscillates: bool
    _asymmetries: Vector  # of each coordinate; empty if there are none
    _second: Matrix
    _offset: float
    _z: Vector
    _spare: Vector

    def __init__(self, raw: Function, steps: Transformation, penalty: float = 0.0) -> None:
        n = len(steps.shift)
        super().__init__(n)
        self._raw = raw
        self._penalty = penalty
        self._shift = steps.shift
        self._first = steps.first
        self._oscillates = steps.oscillates
        self._asymmetries = np.linspace(0.0, steps.asymmetry, n if steps.asymmetry else 0)
        self._second = steps.second
        self._offset = steps.offset
        self._z = np.zeros(n)
        self._spare = np.zeros(n)

    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        z = self._z
        shift = self._shift
        outside = 0.0
        for i in range(len(x)):
            z[i] = x[i] - shift[i]
            outside += (x[i] - min(max(x[i], -5.0), 5.0)) ** 2
        self._turn(self._first, z)
        for i in range(len(z) if self._oscillates else 0):
            z[i] = _oscillated(z[i])
        asymmetries = self._asymmetries
        for i in range(len(asymmetries)):
            z[i] *= exp(asymmetries[i] * math.sqrt(max(z[i], 0.0)) * log(z[i]))
        self._turn(self._second, z)
        offset = self._offset
        for i in range(len(z) if offset else 0):
            z[i] += offset
        return self._raw.value(z, number) + (self._penalty * outside if self._penalty else 0.0)

    @kernel
    def _turn(self, matrix: Matrix, z: Vector) -> None:
        if len(matrix):
            multiply(matrix, z, self._spare)
            copy(self._spare, z)


class SkewRastrigin(WeightedFunction):
    """Rastrigin's function, with each coordinate scaled by one factor above 0 and another below."""

    _above: Vector

    def __init__(self, below: Vector, above: Vector) -> None:
        super().__init__(below)
        self._above = above

    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        below = self.weights
        above = self._above
        total = 0.0
        for i in range(len(x)):
            z = below[i] * min(x[i], 0.0) + above[i] * max(x[i], 0.0)
            total += z * z + _rastrigin_ripple(z)
        return total


class LinearSlope(WeightedFunction):
    """A slope that ends at 0 in each coordinate, and is flat beyond."""

    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        weights = self.weights
        total = 0.0
        for i in range(len(x)):
            total += max(-weights[i] * x[i], 0.0)
        return total


class AttractiveSector(WeightedFunction):
    """A sphere that is 100 times as steep wherever a coordinate has the sign of its weight."""

    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        weights = self.weights
        total = 0.0
        for i in range(len(x)):
            total += x[i] * x[i] * (1e4 if x[i] * weights[i] > 0 else 1.0)
        return float(_oscillated(total) ** 0.9)


class StepEllipsoid(WeightedFunction):
    """A rotated ellipsoid of rounded coordinates, with a slight slope on its lowest plateau."""

    _rotation: Matrix
    _rounded: Vector

    def __init__(self, weights: Vector, rotation: Matrix) -> None:
        super().__init__(weights)
        self._rotation = rotation
        self._rounded = np.zeros(len(weights))

    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        rounded = self._rounded
        for i in range(len(x)):
            steps = 1.0 if abs(x[i]) > 0.5 else 10.0
            rounded[i] = np.floor(steps * x[i] + 0.5) / steps
        total = 0.0
        for i in range(len(x)):
            total += self.weights[i] * dot(self._rotation[i], rounded) ** 2
        return float(0.1 * max(abs(x[0]) / 1e4, total))


class BoundedRidge(Function):
    """The sharp ridge with an optimum: x₁² + 100·‖x₂ … xₙ‖."""

    @kernel
    def value(self, x: Vector, number: int) -> float:
        return float(x[0] * x[0] + 100 * math.sqrt(dot(x[1:], x[1:])))


class RootOfPowers(WeightedFunction):
    """The root of Σ |xᵢ|^wᵢ."""

    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        weights = self.weights
        total = 0.0
        for i in range(len(x)):
            total += x[i] * x[i] * exp((weights[i] - 2) * log(abs(x[i])))
        return math.sqrt(total)


class Weierstrass(Function):
    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        total = 0.0
        for coordinate in x:
            for k in range(len(_WEIERSTRASS_RATES)):
                total += _WEIERSTRASS_HEIGHTS[k] * sin_pi(_WEIERSTRASS_RATES[k] * coordinate) ** 2
        return 10 * (total / len(x)) ** 3


class Schaffers(Function):
    """Schaffer's F7, over each pair of neighbouring coordinates."""

    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        following = x[1:]
        total = 0.0
        for i in range(len(following)):
            square = x[i] * x[i] + following[i] * following[i]
            ripple = sin_pi(50 / math.pi * exp(0.1 * log(square)))
            total += math.sqrt(math.sqrt(square)) * (1 + ripple * ripple)
        return (total / len(following)) ** 2


class GriewankRosenbrock(Function):
    """Griewank's function of each of Rosenbrock's terms, as their mean times `factor`."""

    _factor: float

    def __init__(self, dimension: int, factor: float) -> None:
        super().__init__(dimension)
        self._factor = factor

    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        following = x[1:]
        total = 0.0
        for i in range(len(following)):
            term = 100 * (x[i] * x[i] - following[i]) ** 2 + (x[i] - 1) ** 2
            total += term / 4000 + 2 * sin_pi(term * (0.5 / math.pi)) ** 2
        return self._factor * total / len(following)


class Schwefel(Function):
    """Schwefel's x·sin √|x|, with a penalty of its own beyond ±500."""

    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        total = 0.0
        outside = 0.0
        for i in range(len(x)):
            total += 418.9828872724339 - x[i] * sin_pi(math.sqrt(abs(x[i])) * (1 / math.pi))
            outside += max(abs(x[i]) - 500, 0.0) ** 2
        return 0.01 * (total / len(x) + outside)


class Gallagher(Function):
    """The highest of many Gaussian peaks, as its distance from the height 10."""

    _centres: Matrix  # a column for each peak
    _steepness: Matrix  # likewise
    _depths: Vector  # log(10 / height) of each
    _drops: Vector

    def __init__(self, centres: Matrix, steepness: Matrix, heights: Vector) -> None:
        super().__init__(len(centres))
        self._centres = centres
        self._steepness = steepness
        self._depths = np.log(10 / heights)
        self._drops = np.zeros(len(heights))

    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        drops = self._drops
        fill(drops, 0.0)
        for i in range(len(x)):
            coordinate = x[i]
            centres = self._centres[i]
            steepness = self._steepness[i]
            for peak in range(len(drops)):
                drops[peak] += steepness[peak] * (coordinate - centres[peak]) ** 2
        depths = self._depths
        least = drops[0] + depths[0]
        for peak in range(1, len(drops)):
            least = min(least, drops[peak] + depths[peak])
        return _oscillated(-10 * math.expm1(-least)) ** 2


class Katsuura(Function):
    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        n = len(x)
        product = 1.0
        for i in range(n):
            total = 0.0
            for k in range(len(_KATSUURA_RATES)):
                scaled = _KATSUURA_RATES[k] * x[i]
                total += _KATSUURA_HEIGHTS[k] * abs(scaled - np.rint(scaled))
            product *= 1 + (i + 1) * total
        return float(10 / n**2 * math.expm1(10 / n**1.2 * math.log(product)))


class Lunacek(Function):
    """The lower of two funnels, one of them round 0, under Rastrigin's ripples in other axes."""

    _axes: Matrix
    _flatness: float  # of the second funnel
    _distance: float  # to its centre, in each coordinate
    _turned: Vector

    def __init__(self, axes: Matrix) -> None:
        n = len(axes)
        super().__init__(n)
        self._axes = axes
        self._flatness = 1 - 1 / (2 * math.sqrt(n + 20) - 8.2)
        self._distance = LUNACEK_OPTIMUM + math.sqrt((LUNACEK_OPTIMUM**2 - 1) / self._flatness)
        self._turned = np.zeros(n)

    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        turned = self._turned
        distance = self._distance
        multiply(self._axes, x, turned)
        other = 0.0
        ripples = 0.0
        for i in range(len(x)):
            other += (x[i] + distance) ** 2
            ripples += _rastrigin_ripple(turned[i])
        return min(dot(x, x), len(x) + self._flatness * other) + ripples
