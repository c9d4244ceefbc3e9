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
_HEIGHTS, _UNIT_WIDTHS = np.exp(-(_EDGES**2) / 2), _UNIT * _EDGES


@kernel
def _advance(a: Word, b: Word, c: Word, counter: Word) -> tuple[Word, Word, Word, Word, Word]:
    """One step of SFC64: 64 random bits, and the next state."""
    bits, rotated = a + b + counter, (c << np.uint64(24)) | (c >> np.uint64(40))
    a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    return bits, a, b, rotated + bits, counter + np.uint64(1)


@kernel
def _as_uniform(bits: Word) -> float:
    return float(np.int64(bits >> np.uint64(11))) * _UNIT


@kernel
def _point_in_layer(bits: Word) -> tuple[int, float]:
    signed = np.int64(bits)
    layer = int(signed & (_LAYERS - 1))
    return layer, float(signed >> 10) * _UNIT_WIDTHS[layer]


class Random(Struct):
    """A random number generator that kernels can call."""

    a: Word
    b: Word
    c: Word
    counter: Word

    def __init__(self, seed: Seed) -> None:
        self.reseed(seed)

    def reseed(self, seed: Seed) -> None:
        self.a, self.b, self.c = seed.sequence().generate_state(3, np.uint64).tolist()
        self._warm_up()

    @kernel
    def _warm_up(self) -> None:
        self.counter = np.uint64(1)
        for _ in range(12):
            self._next_bits()

    @kernel
    def _next_bits(self) -> Word:
        bits, self.a, self.b, self.c, self.counter = _advance(self.a, self.b, self.c, self.counter)
        return bits

    @kernel
    def uniform(self) -> float:
        """Draw a uniform number in [0, 1)."""
        return _as_uniform(self._next_bits())

    @kernel
    def below(self, count: int) -> int:
        """Draw one of 0 … count − 1."""
        return int(self.uniform() * count)

    @kernel
    def either(self, factor: float) -> float:
        """The factor or its inverse, by the toss of a coin."""
        return factor if self.uniform() < 0.5 else 1 / factor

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
            layer, x = _point_in_layer(self._next_bits())
        return x

    @kernel
    def normal(self) -> float:
        """Draw a standard normal number."""
        layer, x = _point_in_layer(self._next_bits())
        return x if abs(x) < _EDGES[layer + 1] else self._normal_at_edge(layer, x)

    @kernel
    def fill_normal(self, target: Vector) -> None:
        """Draw the numbers that `normal` would, with the state in registers all the while."""
        a, b, c, counter = self.a, self.b, self.c, self.counter
        for i in range(len(target)):
            bits, a, b, c, counter = _advance(a, b, c, counter)
            layer, x = _point_in_layer(bits)
            if abs(x) >= _EDGES[layer + 1]:
                self.a, self.b, self.c, self.counter = a, b, c, counter
                x = self._normal_at_edge(layer, x)
                a, b, c, counter = self.a, self.b, self.c, self.counter
            target[i] = x
        self.a, self.b, self.c, self.counter = a, b, c, counter

    @kernel
    def fill_uniform(self, target: Vector) -> None:
        """Draw the numbers that `uniform` would."""
        a, b, c, counter = self.a, self.b, self.c, self.counter
        for i in range(len(target)):
            bits, a, b, c, counter = _advance(a, b, c, counter)
            target[i] = _as_uniform(bits)
        self.a, self.b, self.c, self.counter = a, b, c, counter

    @kernel
    def fill_below(self, count: int, target: Indices) -> None:
        """Draw the numbers that `below` would."""
        a, b, c, counter = self.a, self.b, self.c, self.counter
        for i in range(len(target)):
            bits, a, b, c, counter = _advance(a, b, c, counter)
            target[i] = int(_as_uniform(bits) * count)
        self.a, self.b, self.c, self.counter = a, b, c, counter

    @kernel
    def shuffle_front(self, items: Indices, count: int) -> None:
        """Bring `count` distinct items, drawn uniformly, to the front."""
        for i in range(count):
            j = i + self.below(len(items) - i)
            items[i], items[j] = items[j], items[i]
