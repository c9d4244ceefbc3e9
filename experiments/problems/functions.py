"""The benchmark functions, compiled."""

import math

import numpy as np

from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector, Word, fast_kernel, kernel
from mulambda.strategies.compiled.kernels import declaration_of
from mulambda.strategies.compiled.vectors import copy, dot, multiply, norm
from mulambda.strategies.contract.function import Function


class WeightedFunction(Function):
    weights: Vector

    def __init__(self, weights: Vector) -> None:
        super().__init__(len(weights))
        self.weights = weights


class WeightedSphere(WeightedFunction):
    """The weighted sphere function, Σ wᵢxᵢ²."""

    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        weights, total = self.weights, 0.0
        for i in range(len(x)):
            total += weights[i] * x[i] * x[i]
        return total


class DoubleSum(WeightedFunction):
    """Schwefel's double sum with weights, Σᵢ (Σⱼ≤ᵢ wⱼxⱼ)²."""

    @kernel
    def value(self, x: Vector, number: int) -> float:
        weights, inner, total = self.weights, 0.0, 0.0
        for i in range(len(x)):
            inner += weights[i] * x[i]
            total += inner * inner
        return total


class DifferentPowers(WeightedFunction):
    """The function of different powers, Σ |xᵢ|^wᵢ."""

    @kernel
    def value(self, x: Vector, number: int) -> float:
        total = 0.0
        for i in range(len(x)):
            total += abs(x[i]) ** self.weights[i]
        return total


class Rosenbrock(Function):
    @fast_kernel
    def value(self, x: Vector, number: int) -> float:
        following, total = x[1:], 0.0
        for i in range(len(following)):
            total += 100 * (following[i] - x[i] * x[i]) ** 2 + (x[i] - 1) ** 2
        return total


class Ackley(Function):
    """Ackley's function, written with expm1 and sines so that nothing cancels near the optimum."""

    @kernel
    def value(self, x: Vector, number: int) -> float:
        ripple = 0.0
        for coordinate in x:
            ripple += math.sin(math.pi * coordinate) ** 2
        funnel = math.expm1(-0.2 * math.sqrt(dot(x, x) / len(x)))
        return -20 * funnel - math.e * math.expm1(-2 * ripple / len(x))


class Rastrigin(Function):
    """Rastrigin's function, Σ xᵢ² + 10(1 − cos 2πxᵢ)."""

    @kernel
    def value(self, x: Vector, number: int) -> float:
        total = 0.0
        for coordinate in x:
            total += coordinate * coordinate + 20 * math.sin(math.pi * coordinate) ** 2
        return total


_KOWALIK_Y = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
_KOWALIK_B = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])


class Kowalik(Function):
    @kernel
    def value(self, x: Vector, number: int) -> float:
        total = 0.0
        for k in range(len(_KOWALIK_B)):
            b = _KOWALIK_B[k]
            total += (_KOWALIK_Y[k] - x[0] * (b * b + b * x[1]) / (b * b + b * x[2] + x[3])) ** 2
        return total


class Norm(Function):
    @kernel
    def value(self, x: Vector, number: int) -> float:
        return norm(x)


class Plane(Function):
    @kernel
    def value(self, x: Vector, number: int) -> float:
        return float(-x[0])


class ParabolicRidge(Function):
    @kernel
    def value(self, x: Vector, number: int) -> float:
        return float(dot(x[1:], x[1:]) - x[0])


class SharpRidge(Function):
    @kernel
    def value(self, x: Vector, number: int) -> float:
        return float(100 * norm(x[1:]) - x[0])


_RADIUS, _FOCUS, _INDEX = 25.0, 75.0, 1.6


def lens_rays(x: Vector) -> tuple[Vector, Vector, float]:
    """The heights at which a lens's rays leave its prisms and meet the screen, and its distance."""
    height = 2 * _RADIUS / (len(x) - 1)
    leaving = _RADIUS - height / 2 - height * np.arange(len(x) - 1)
    return leaving, leaving - _FOCUS / height * (_INDEX - 1) * np.diff(x), _FOCUS


class Lens(Function):
    """The cost of a lens of prisms: how far its rays miss the focus, plus its thickness."""

    @kernel
    def value(self, x: Vector, number: int) -> float:
        height, total = 2 * _RADIUS / (len(x) - 1), 0.0
        thinnest = thickest = x[0]
        for i in range(1, len(x)):
            bend = _FOCUS / height * (_INDEX - 1) * (x[i] - x[i - 1])
            total += (_RADIUS - height / 2 - height * (i - 1) - bend) ** 2
            thinnest, thickest = min(thinnest, x[i]), max(thickest, x[i])
        return float(total + thinnest + thickest)


class RotatedFunction(Function):
    """Another function under a rotation O: f(Ox)."""

    _inner: Function
    _rotation: Matrix
    _turned: Vector

    def __init__(self, inner: Function, rotation: Matrix) -> None:
        super().__init__(len(rotation))
        self._inner, self._rotation, self._turned = inner, rotation, np.zeros(len(rotation))

    @kernel
    def value(self, x: Vector, number: int) -> float:
        multiply(self._rotation, x, self._turned)
        return self._inner.value(self._turned, number)


class One(Function):
    """The constant 1, of which `NoisyFunction` makes its bare factor."""

    @kernel
    def value(self, x: Vector, number: int) -> float:
        return 1.0


class NoisyFunction(Function):
    """Another function with log-normal noise: f·exp(noise·z).

    z follows from the trial's number, whichever worker evaluates it.
    """

    _inner: Function
    _noise: float
    _key: Word

    def __init__(self, inner: Function, noise: float, seed: Seed) -> None:
        super().__init__(len(inner.argument))
        self._inner, self._noise = inner, noise
        self._key = seed.sequence().generate_state(1, np.uint64)[0]

    @kernel
    def _uniform(self, counter: int) -> float:
        """A uniform number in (0, 1]: the SplitMix64 generator's at this place of its stream."""
        bits = self._key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) + 1) * 2.0**-53

    @kernel
    def value(self, x: Vector, number: int) -> float:
        radius = math.sqrt(-2 * math.log(self._uniform(2 * number)))
        z = radius * math.cos(2 * math.pi * self._uniform(2 * number + 1))
        return self._inner.value(x, number) * math.exp(self._noise * z)


class PluginFunction(Function):
    """A plugin's function, which gets a copy of each point and so may change it."""

    _inner: Function
    _copy: Vector

    def __init__(self, inner: Function, n: int) -> None:
        if not inner.overrides(Function, "value"):
            name = type(inner).__name__
            raise TypeError(f"{name} needs the kernel {declaration_of(Function.value)}")
        super().__init__(n)
        self._inner, self._copy = inner, np.zeros(n)

    @kernel
    def value(self, x: Vector, number: int) -> float:
        copy(x, self._copy)
        return self._inner.value(self._copy, number)
