"""A search that changes one variable of the best point at a time, over its whole range."""

import numpy as np

from mulambda.strategies.compiled import Struct, Vector, kernel

# Steps of this share of a range leave no large gap, however many of them are taken.
_GOLDEN = (5**0.5 - 1) / 2
_FIRST_TRIES = 30  # on each axis
_TRIES_AFTER_GAIN = 150


class AxisScan(Struct):
    """Finds the better optima that differ in one variable, which a normal distribution misses.

    It soon gives up unless it gains, which it does where variables hardly interact.
    """

    _low: Vector
    _high: Vector
    _strides: Vector  # as shares of each range
    _shares: Vector  # where each axis was last tried
    _values: Vector  # how many each variable has
    _left: Vector  # the tries that remain on each axis
    _axis: int

    def __init__(self, low: Vector, high: Vector, values: Vector, shares: Vector) -> None:
        self._low, self._high, self._values, self._shares = low, high, values, shares
        self._strides = np.where(values <= _FIRST_TRIES, 1 / values, _GOLDEN)
        self._left = np.zeros(len(low))

    def begin(self) -> None:
        self._left[:] = np.minimum(self._values, _FIRST_TRIES)

    @kernel
    def note_gain(self) -> None:
        for i in range(len(self._left)):
            self._left[i] = min(self._values[i], _TRIES_AFTER_GAIN)

    @kernel
    def is_done(self) -> bool:
        for left in self._left:
            if left > 0:
                return False
        return True

    @kernel
    def change(self, point: Vector) -> None:
        """Move a point along the next axis that has tries left."""
        i = self._axis
        for _ in range(len(point)):
            i = (i + 1) % len(point)
            if self._left[i] > 0:
                break
        self._axis = i
        self._left[i] -= 1
        self._shares[i] = share = (self._shares[i] + self._strides[i]) % 1.0
        point[i] = (1 - share) * self._low[i] + share * self._high[i]
