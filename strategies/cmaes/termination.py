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
    flat_generations: int  # the latest ones in a row whose values were all the same
    can_restart: bool
    _to_beat: float  # the best value of earlier starts
    _behind: float  # values have settled within this share of their distance from that
    _precision: float  # or within this share of their size
    _window: int
    _patience: int
    _generations: int
    _improved_at: int
    _last_best: float
    _last_median: float
    _equal_bests: int
    _settled: int  # generations for which the values have stayed within a narrow range
    _low: float  # that range
    _high: float

    def __init__(self, n: int, offspring: int, *, can_restart: bool, to_beat: float) -> None:
        self.can_restart, self._to_beat = can_restart, to_beat
        self._behind = 3e-3
        self._window = 10 + math.ceil(30 * n / offspring)
        self._patience = 100 + math.ceil(100 * n**1.5 / offspring)
        self.best, self._low, self._high = math.inf, math.inf, -math.inf

    @property
    def has_left_its_best(self) -> bool:
        """Whether it has found the best value of all, and then settled at a worse place."""
        noise = 10 * (self._last_median - self._last_best) + 1e-9 * abs(self.best)
        return self.best < self._to_beat and self._last_best - self.best > noise

    def hasten(self) -> None:
        """Give up far sooner, so that a moderate budget pays for many starts."""
        self._behind, self._precision, self._patience = 0.05, 1e-12, self._patience * 2 // 5

    def forget_best(self) -> None:
        self.best, self._improved_at = math.inf, self._generations

    @kernel
    def check_generation(self, best: float, median: float, worst: float) -> StopReason:
        """A reason to end this start after a generation with these values, or RUNNING."""
        self._generations += 1
        self.varied |= best < worst
        self.flat_generations = 0 if best < worst else self.flat_generations + 1
        self._equal_bests = self._equal_bests + 1 if best == self._last_best else 0
        self._last_best, self._last_median = best, median
        if best < self.best:
            self.best, self._improved_at = best, self._generations
        if self._equal_bests >= self._window:
            return StopReason.FLAT
        if not self.can_restart:
            return StopReason.RUNNING
        # Polishing an optimum that is worse than an earlier one gains nothing.
        self._low, self._high = min(self._low, best), max(self._high, median)
        narrow = max(self._behind * (self._low - self._to_beat), self._precision * abs(self._low))
        if self._high - self._low < narrow:
            self._settled += 1
        else:
            self._settled, self._low, self._high = 0, best, median
        if 2 * self._settled >= self._window:
            return StopReason.FLAT
        stalled = self._generations - self._improved_at > self._patience
        return StopReason.STAGNATION if stalled else StopReason.RUNNING
