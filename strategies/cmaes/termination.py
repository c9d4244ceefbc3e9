"""The stop criteria of CMA-ES that depend on its values."""

import math

from mulambda.strategies.compiled import Struct, kernel
from mulambda.strategies.contract.stop import StopReason


class TerminationCheck(Struct):
    """Detects that one start of CMA-ES has gone flat or stagnates.

    A strategy that can restart gives up sooner.
    """

    best: float
    varied: bool  # whether it has ever seen two different values in a generation
    can_restart: bool
    _to_beat: float  # the best value of earlier starts
    _window: int
    _patience: int
    _generations: int
    _improved_at: int
    _last_best: float
    _equal_bests: int
    _settled: int  # generations for which the values have stayed within a narrow range
    _low: float  # that range
    _high: float

    def __init__(self, n: int, offspring: int, *, can_restart: bool, to_beat: float) -> None:
        self.can_restart, self._to_beat = can_restart, to_beat
        self._window = 10 + math.ceil(30 * n / offspring)
        self._patience = 100 + math.ceil(100 * n**1.5 / offspring)
        self.best, self._low, self._high = math.inf, math.inf, -math.inf

    @kernel
    def check_generation(self, best: float, median: float, worst: float) -> StopReason:
        """A reason to end this start after a generation with these values, or RUNNING."""
        self._generations += 1
        self.varied |= best < worst
        self._equal_bests = self._equal_bests + 1 if best == self._last_best else 0
        self._last_best = best
        if best < self.best:
            self.best, self._improved_at = best, self._generations
        if self._equal_bests >= self._window:
            return StopReason.FLAT
        if not self.can_restart:
            return StopReason.RUNNING
        # Polishing an optimum that is worse than an earlier one gains nothing.
        self._low, self._high = min(self._low, best), max(self._high, median)
        if self._high - self._low < 3e-3 * (self._low - self._to_beat):
            self._settled += 1
        else:
            self._settled, self._low, self._high = 0, best, median
        if 2 * self._settled >= self._window:
            return StopReason.FLAT
        stalled = self._generations - self._improved_at > self._patience
        return StopReason.STAGNATION if stalled else StopReason.RUNNING
