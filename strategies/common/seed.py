"""A run's tree of random streams."""

from typing import Any, NamedTuple

import numpy as np


class Seed(NamedTuple):
    """A NumPy `SeedSequence` that is not made until a stream is needed, for that takes time."""

    entropy: Any
    path: tuple[int, ...] = ()

    def child(self, *path: int) -> "Seed":
        """A distinct stream for each path. Unlike `spawn`, it does not depend on earlier calls."""
        return Seed(self.entropy, self.path + path)

    def sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.entropy, spawn_key=self.path)

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.sequence())
