"""The conditions under which an optimiser's own code runs."""

import math
import random
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mulambda.strategies.python.watchdog import Overdue, Watch

T = TypeVar("T")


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
        coming = self._waiting
        self._waiting = (np.random.get_state(False), random.getstate())
        if coming is None:
            seed_global_streams(self._seed)
        else:
            np.random.set_state(coming[0])
            random.setstate(coming[1])


class Supervision:
    """Calls an optimiser with its run's random streams, and turns a hang or an exit into an error.

    Entering it takes longer than a cheap evaluation, so a long series of calls enters it once.
    """

    def __init__(self, seed: int, max_pause: float | None) -> None:
        self._streams = GlobalStreams(seed)
        self.watch = Watch(max_pause or math.inf)
        self._depth = 0

    def __enter__(self) -> None:
        self._depth += 1
        if self._depth == 1:
            self._streams.swap()
            self.watch.start()

    def __exit__(self, *raised: object) -> None:
        self._depth -= 1
        if not self._depth:
            self.watch.stop()
            self._streams.swap()

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        with self:
            self.watch.turns += 1
            try:
                return function(*arguments)
            except Overdue as error:
                raise RuntimeError(
                    f"The optimiser asked for no point in {self.watch.seconds:g} seconds. If it "
                    "needs longer, raise strategy.max_pause."
                ).with_traceback(error.__traceback__) from None
            except SystemExit as error:
                raise RuntimeError(f"The optimiser called sys.exit({error}).") from None
            finally:
                self.watch.turns += 1
