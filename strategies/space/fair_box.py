"""The box for optimisers that need one, on a benchmark where all others roam free."""

import numpy as np

from mulambda.strategies.compiled import Vector
from mulambda.strategies.space.space import Space

_MARGIN = 0.1  # of the width, between the optimum and any face, as on bbob


def fair_box(space: Space, optimum: Vector, rng: np.random.Generator) -> tuple[Vector, Vector]:
    """The corners of a box that holds the optimum at a random place.

    It is as wide as the range, or as the start ± 3 steps, and at least twice as wide as the way
    from the start to the optimum.
    """
    low, high = space.usual_region(3 * space.sigma0)
    width = high - low
    start = space.start_lower / 2 + space.start_upper / 2
    if space.rotation is not None:  # the objective sees rotation·x
        start = start @ space.rotation
        optimum = optimum @ space.rotation
    width = np.maximum(width, 2 * np.abs(start - optimum))
    low = optimum - width * rng.uniform(_MARGIN, 1 - _MARGIN, len(width))
    return low, low + width
