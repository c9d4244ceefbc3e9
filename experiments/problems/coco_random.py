"""The random numbers from which COCO makes its instances."""

import functools

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector

_MODULUS = 2**31 - 1


def coco_uniform(count: int, seed: int) -> Vector:
    """COCO's uniform numbers: Park and Miller's, shuffled by a table as Bays and Durham do."""
    states = [seed := seed * 16807 % _MODULUS for _ in range(40 + count)]
    table = states[39:7:-1]
    drawn = [table[0]]
    for state in states[40:]:
        place = drawn[-1] // 67108865
        drawn.append(table[place])
        table[place] = state
    uniform: Vector = np.array(drawn[1:]) / _MODULUS
    return uniform


def coco_normal(count: int, seed: int) -> Vector:
    """COCO's normal numbers, by the method of Box and Muller."""
    radii, angles = coco_uniform(2 * count, seed).reshape(2, count)
    normal: Vector = np.sqrt(-2 * np.log(radii)) * np.cos(2 * np.pi * angles)
    return normal


@functools.lru_cache(maxsize=256)
def coco_rotation(n: int, seed: int) -> Matrix:
    """The rotation that COCO makes from a seed: normal numbers, made orthonormal by columns."""
    q, r = np.linalg.qr(coco_normal(n * n, seed).reshape(n, n).T)
    rotation: Matrix = q * np.sign(np.diag(r))
    return rotation


def coco_optimum(n: int, seed: int) -> Vector:
    """A point in ±4 with four decimals, none of them 0."""
    optimum = 8 * np.floor(1e4 * coco_uniform(n, seed)) / 1e4 - 4
    return np.where(optimum == 0, -1e-5, optimum)
