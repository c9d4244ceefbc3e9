"""Random numbers for kernels: NumPy's SFC64 stream, inlined, and a ziggurat on top of it.

A NumPy `Generator` pays a call through a pointer for every number, and normal numbers are most
of the work of a simple strategy.
"""

import math

import numpy as np

from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled.fields import Indices, Vector, Word
from mulambda.strategies.compiled.kernels import kernel
from mulambda.strategies.compiled.struct import Struct

_LAYERS = 256
_TAIL = 3.6541528853610088  # where the base layer's tail begins (Marsaglia and Tsang, 2000)
_UNIT = 2.0**-53


def _layer_edges() -> Vector:
    """The half-widths of layers of equal area under exp(−x²/2), from the base to the top."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < _LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


class Random(Struct):
    """A random number generator that kernels can call."""

    a: Word
    b: Word
    c: Word
    counter: Word

    def __init__(self, seed: Seed) -> None:
        self.reseed(seed)

    def reseed(self, seed: Seed) -> None:
        state = np.random.SFC64(seed.sequence()).state["state"]
        self.a, self.b, self.c, self.counter = state["state"]

    @kernel
    def _next_bits(self) -> Word:
        b, c, counter = self.b, self.c, self.counter
        result = self.a + b + counter
        self.counter = counter + np.uint64(1)
        self.a = b ^ (b >> np.uint64(11))
        self.b = c + (c << np.uint64(3))
        self.c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + result
        return result

    @kernel
    def uniform(self) -> float:
        """Draw a uniform number in [0, 1)."""
        return float(np.int64(self._next_bits() >> np.uint64(11))) * _UNIT

    @kernel
    def below(self, count: int) -> int:
        """Draw one of 0 … count − 1."""
        return int(self.uniform() * count)

    @kernel
    def either(self, factor: float) -> float:
        """The factor or its inverse, by the toss of a coin."""
        return factor if self.uniform() < 0.5 else 1 / factor

    @kernel
    def _point_in_layer(self) -> tuple[int, float]:
        bits = np.int64(self._next_bits())
        layer = int(bits & (_LAYERS - 1))
        return layer, float(bits >> 10) * _UNIT * _EDGES[layer]

    @kernel
    def _normal_at_edge(self, layer: int, x: float) -> float:
        while abs(x) >= _EDGES[layer + 1]:
            if layer == 0:
                while True:
                    beyond = -math.log(1 - self.uniform()) / _TAIL
                    if -2 * math.log(1 - self.uniform()) > beyond * beyond:
                        return math.copysign(_TAIL + beyond, x)
            low, high = _HEIGHTS[layer], _HEIGHTS[layer + 1]
            if low + self.uniform() * (high - low) < math.exp(-0.5 * x * x):
                break
            layer, x = self._point_in_layer()
        return x

    @kernel
    def normal(self) -> float:
        """Draw a standard normal number."""
        layer, x = self._point_in_layer()
        return x if abs(x) < _EDGES[layer + 1] else self._normal_at_edge(layer, x)

    @kernel
    def fill_normal(self, target: Vector) -> None:
        for i in range(len(target)):
            target[i] = self.normal()

    @kernel
    def shuffle_front(self, items: Indices, count: int) -> None:
        """Bring `count` distinct items, drawn uniformly, to the front."""
        for i in range(count):
            j = i + self.below(len(items) - i)
            items[i], items[j] = items[j], items[i]
