"""The search for the best length of one step."""

import math

import numpy as np

_CLOSE_ENOUGH = 0.1  # of a length
_USUAL_TRIES = 4
_MOST_TRIES = 12
_GROWTH = 4.0


class LineSearch:
    """Values along a line, and the vertex of a parabola through the best of them.

    It is thorough, since a try costs one evaluation and the next direction costs n.
    """

    def __init__(self, value: float, slope: float) -> None:
        self._slope = slope  # at the length 0
        self._values = {0.0: value}  # by length
        self._tries = 0

    def add(self, length: float, value: float) -> None:
        self._values[length] = value

    def next_length(self) -> float | None:
        """The length to try next; None if the best one is known."""
        self._tries += 1
        if len(self._values) == 1:
            return 1.0
        if self._tries > _MOST_TRIES:
            return None
        lengths = sorted(self._values)
        values = [self._values[length] for length in lengths]
        best = int(np.argmin(values))
        if best == 0:
            vertex = self._vertex_by_slope(lengths[1], values[1])
            return min(max(vertex, 0.1 * lengths[1]), 0.5 * lengths[1])
        if len(lengths) == 2:
            vertex = self._vertex_by_slope(lengths[1], values[1])
        else:
            first = min(best, len(lengths) - 2) - 1
            vertex = _vertex(lengths[first : first + 3], values[first : first + 3])
        length = lengths[best]
        is_enclosed = best < len(lengths) - 1
        if is_enclosed and not lengths[best - 1] < vertex < lengths[best + 1]:
            vertex = (length + lengths[best + 1]) / 2  # the longer step had no value
        is_close = abs(vertex - length) < _CLOSE_ENOUGH * length
        if is_close or (is_enclosed and self._tries > _USUAL_TRIES):
            return None
        return min(max(vertex, 0.1 * length), _GROWTH * length)

    def _vertex_by_slope(self, length: float, value: float) -> float:
        rise = value - self._values[0.0] - self._slope * length
        return -self._slope * length**2 / (2 * rise) if rise > 0 else math.inf


def _vertex(lengths: list[float], values: list[float]) -> float:
    """The lowest place of the parabola through three points; infinite if it has none."""
    a, b, c = lengths
    slope = (values[1] - values[0]) / (b - a)
    bend = ((values[2] - values[1]) / (c - b) - slope) / (c - a)
    return (a + b) / 2 - slope / (2 * bend) if 0 < bend < math.inf else math.inf
