"""Small vector kernels. They allocate nothing, and compile far faster than NumPy's forms."""

import math
from typing import Any

import numpy as np

from mulambda.strategies.compiled.elementary import exp
from mulambda.strategies.compiled.fields import Indices, Matrix, Vector
from mulambda.strategies.compiled.kernels import fast_kernel, kernel


@kernel
def copy(source: Vector, target: Vector) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def fill(target: Vector, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@kernel
def cap(target: Vector, limits: Vector) -> None:
    """Lower the first entries to their limits."""
    for i in range(len(limits)):
        target[i] = min(target[i], limits[i])


@fast_kernel
def dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def multiply(matrix: Matrix, vector: Vector, product: Vector) -> None:
    """product = matrix·vector."""
    for i in range(len(product)):
        product[i] = dot(matrix[i], vector)


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@kernel
def root_mean_square(a: Vector) -> float:
    return math.sqrt(dot(a, a) / len(a))


@fast_kernel
def spread_of_rows(points: Matrix, n: int) -> float:
    """The typical deviation of one of the first n coordinates, by the gaps to the first row."""
    total = 0.0
    first = points[0]
    for k in range(1, len(points)):
        row = points[k]
        for i in range(n):
            total += (row[i] - first[i]) ** 2
    return math.sqrt(total / (2 * n * max(1, len(points) - 1)))


@kernel
def scale(factor: float, source: Vector, target: Vector) -> None:
    """target = factor·source."""
    for i in range(len(source)):
        target[i] = factor * source[i]


@fast_kernel
def add(factor: float, source: Vector, target: Vector) -> None:
    """target += factor·source."""
    for i in range(len(source)):
        target[i] += factor * source[i]


@fast_kernel
def blend(keep: float, target: Vector, factor: float, source: Vector) -> None:
    """target = keep·target + factor·source."""
    for i in range(len(source)):
        target[i] = keep * target[i] + factor * source[i]


@fast_kernel
def exponentiate(values: Vector) -> None:
    """Replace each x by exp(x), several at a time. x is first brought within ±700."""
    for i in range(len(values)):
        values[i] = exp(values[i])


@fast_kernel
def all_finite(a: Vector) -> bool:
    total = 0.0
    for i in range(len(a)):
        total += 0.0 * a[i]
    return total == 0.0


@kernel
def solve_transposed(upper: Matrix, vector: Vector) -> None:
    """Replace the vector by U⁻ᵀ·vector, for an upper triangular U."""
    for i in range(len(vector)):
        vector[i] /= upper[i, i]
        add(-vector[i], upper[i][i + 1 :], vector[i + 1 :])


@kernel
def argmin(values: Vector) -> int:
    """The index of the first smallest value."""
    best = 0
    for i in range(1, len(values)):
        if values[i] < values[best]:
            best = i
    return best


@kernel
def argmax(values: Vector) -> int:
    """The index of the first largest value."""
    worst = 0
    for i in range(1, len(values)):
        if values[i] > values[worst]:
            worst = i
    return worst


@kernel
def argsort(values: Vector, order: Indices) -> None:
    """Fill `order` with the values' indices, smallest value first, ties by index."""
    count = len(values)
    if count <= 128:  # counting has no branches to mispredict
        for i in range(count):
            order[i] = -1
        for i in range(count):
            value = values[i]
            place = 0
            for j in range(count):
                place += values[j] < value
            while order[place] >= 0:  # a tie
                place += 1
            order[place] = i
        return
    for i in range(count):
        order[i] = i
    gap = count
    while gap > 1:  # Shell's sort
        gap = max(1, gap * 4 // 11)
        for i in range(gap, count):
            moving, j = order[i], i
            while j >= gap:
                other = order[j - gap]
                if (values[other] < values[moving]) | (
                    (values[other] == values[moving]) & (other < moving)
                ):
                    break
                order[j], j = other, j - gap
            order[j] = moving


def with_rows(array: Any, rows: int) -> Any:
    """A copy of an array, with rows of zeros added up to this many."""
    larger = np.zeros((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
