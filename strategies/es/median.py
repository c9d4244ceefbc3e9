"""The acceptance test of median selection (Wakunda 2001)."""

import math
from fractions import Fraction

import numpy as np

from mulambda.strategies.compiled import Struct, Vector, kernel


class MedianBuffer(Struct):
    """The last n_p results, whose k-th smallest is the limit of median selection."""

    results: Vector
    seen: int
    _share: float
    _full_rank: int  # k once the buffer is full
    _between: float  # how far the limit lies towards the next rank

    def __init__(self, n_p: int, r_p: float, *, interpolate: bool) -> None:
        self.results, self._share = np.zeros(n_p), r_p
        place = n_p * Fraction(repr(r_p))  # in decimals: 100 × 0.29 is 29
        self._full_rank = min(math.floor(place) + 1, n_p)
        self._between = float(place % 1) if interpolate else 0.0

    @kernel
    def enter(self, score: float) -> None:
        self.results[self.seen % len(self.results)] = score
        self.seen += 1

    @kernel
    def passes(self, score: float) -> int:
        """Test a score against the limit, giving 1 or 0, and add it to the buffer."""
        held = self.results[: min(self.seen, len(self.results))]
        full = len(held) == len(self.results)
        k = self._full_rank if full else max(1, math.ceil(len(held) * self._share - 1e-9))
        better = 0
        for i in range(len(held)):
            better += held[i] < score
        passed = better < k
        if full and better == k < len(held) and self._between > 0:
            below, above = -math.inf, math.inf
            for result in held:
                if result < score:
                    below = max(below, result)
                else:
                    above = min(above, result)
            passed = score < math.inf and score <= below + self._between * (above - below)
        self.enter(score)
        return 1 if passed else 0
