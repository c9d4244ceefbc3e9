"""The global generators of NumPy and Python, which many optimisers draw from."""

import random
from typing import Any

import numpy as np


def seed_global_streams(seed: int) -> None:
    np.random.seed(seed)
    random.seed(seed)


class GlobalStreams:
    """One run's own state of the global generators, which it swaps with everybody else's."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._waiting: tuple[Any, Any] | None = None

    def swap(self) -> None:
        """Put the run's state in place, or the next time, take it out again."""
        coming, self._waiting = self._waiting, (np.random.get_state(False), random.getstate())
        if coming is None:
            seed_global_streams(self._seed)
        else:
            np.random.set_state(coming[0])
            random.setstate(coming[1])
