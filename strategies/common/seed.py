"""A run's tree of random streams."""

from typing import Any, NamedTuple

import numpy as np


class Seed(NamedTuple):
    """The seed of one random stream, from which those of further streams derive.

    It stands for a NumPy `SeedSequence`, which is slow to make and so is made on demand.
    """

    entropy: Any
    path: tuple[int, ...] = ()

    def child(self, *path: int) -> "Seed":
        """The seed of a distinct stream for each path, whatever was asked for before."""
        return Seed(self.entropy, self.path + path)

    def sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.entropy, spawn_key=self.path)

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.sequence())
