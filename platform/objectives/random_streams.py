"""Keeping processes from drawing the same random numbers for a user's objective, or saying so."""

import gc
import hashlib
import pickle
import random
import warnings
from collections import Counter
from typing import Any

import numpy as np

_UNSEEDED = 2**100  # NumPy draws 128 bits where it is given no seed
_SEEN = Counter[str]()


def reduce_generator(value: Any) -> Any:
    """Pickle a generator that nobody seeded as a new one, and a global one as the other side's."""
    if value is np.random.mtrand._rand or value is random.random.__self__:  # type: ignore[attr-defined]
        return _global_generator, (isinstance(value, random.Random),)
    if isinstance(value, np.random.BitGenerator):
        entropy = getattr(value.seed_seq, "entropy", None)
        if isinstance(entropy, int) and entropy > _UNSEEDED:
            return type(value), ()
    return NotImplemented


def _global_generator(of_python: bool) -> Any:
    return random.random.__self__ if of_python else np.random.mtrand._rand  # type: ignore[attr-defined]


class StreamWatch:
    """Finds the generators from which each call draws, and where they stood after the first."""

    def __init__(self, campaign: str) -> None:
        self._campaign, self._calls = campaign, 0
        self._after_first: list[tuple[Any, str]] = []

    def after_call(self) -> tuple[str, ...]:
        """The streams' fingerprints after the second call; nothing after any other."""
        self._calls += 1
        if self._calls == 1:
            kinds = (np.random.Generator, np.random.RandomState, random.Random)
            found = [each for each in gc.get_objects() if type(each) in kinds]
            self._after_first = [(each, self._fingerprint(each)) for each in found]
            return ()
        watched, self._after_first = self._after_first, []
        return tuple({was for each, was in watched if self._fingerprint(each) != was})

    def _fingerprint(self, generator: Any) -> str:
        return hashlib.sha256(self._campaign.encode() + pickle.dumps(generator)).hexdigest()[:16]


def warn_if_repeated(streams: tuple[str, ...]) -> None:
    """Take the fingerprints that one process has sent, and warn once if another sent the same."""
    _SEEN.update(streams)
    if any(_SEEN[stream] == 2 for stream in streams):
        warnings.warn(
            "Several processes give the objective the same random numbers, since each has a copy "
            "of one seeded generator. For independent noise, use numpy.random.default_rng().",
            stacklevel=1,
        )
