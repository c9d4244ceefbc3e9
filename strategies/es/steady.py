"""Selection without generations: steady (μ+1), tournament and median."""

import math
from fractions import Fraction

import numpy as np

from mulambda.strategies.common.settings import option_index
from mulambda.strategies.compiled import Struct, Vector, kernel
from mulambda.strategies.compiled.vectors import argmax, copy
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Migrants
from mulambda.strategies.es.settings import EsSettings
from mulambda.strategies.es.variation import NO_ROW, Variation

WORST, OLDEST, RANDOM = range(1, 4)
LEADER = 0  # the slot that keeps a tournament's best result so far; it is never handed out


class MedianBuffer(Struct):
    """The last n_p results, whose k-th smallest is the limit of median selection."""

    results: Vector
    seen: int
    _share: float
    _full_rank: int  # k once the buffer is full
    _between: float  # how far the limit lies towards the next rank

    def __init__(self, n_p: int, r_p: float, *, interpolate: bool) -> None:
        self.results = np.zeros(n_p)
        self._share = r_p
        place = n_p * Fraction(repr(r_p))  # in decimals: 100 × 0.29 is 29
        self._full_rank = min(math.floor(place) + 1, n_p)
        self._between = float(place % 1) if interpolate else 0.0

    @kernel
    def enter(self, score: float) -> None:
        self.results[self.seen % len(self.results)] = score
        self.seen += 1

    @kernel
    def passes(self, score: float) -> int:
        """Test a score against the limit, giving 1 or 0, and add it to the buffer."""
        held = self.results[: min(self.seen, len(self.results))]
        full = len(held) == len(self.results)
        k = self._full_rank if full else max(1, math.ceil(len(held) * self._share - 1e-9))
        better = 0
        for i in range(len(held)):
            better += held[i] < score
        passed = better < k
        if full and better == k < len(held) and self._between > 0:
            below = -math.inf
            above = math.inf
            for result in held:
                if result < score:
                    below = max(below, result)
                else:
                    above = min(above, result)
            passed = score < math.inf and score <= below + self._between * (above - below)
        self.enter(score)
        return 1 if passed else 0


class SteadyEs(Variation):
    """An evolution strategy without generations, where each result may replace a parent at once."""

    _median: bool
    _buffer: MedianBuffer
    _replace: int
    _always: bool
    _tournament_size: int
    _entrants: int

    def __init__(self, settings: EsSettings, start: Start) -> None:
        super().__init__(settings, start)
        self._median = settings.selection == "median"
        self._replace = option_index(settings, "replace")
        self._buffer = MedianBuffer(settings.n_p, settings.r_p, interpolate=settings.interpolate)
        self._always = self._median or settings.accept == "always"
        is_tournament = settings.selection == "tournament"
        self._tournament_size = settings.tournament_size if is_tournament else 1
        self.withhold_first_slot()

    def immigrate(self, migrants: Migrants) -> None:
        if not self._median:
            super().immigrate(migrants)
            return
        for index, score in enumerate(migrants.values.tolist()):
            if self._buffer.passes(score):
                self.clock += 1
                self.place_migrant(self._parent_to_replace(), migrants, index)

    @kernel
    def _parent_to_replace(self) -> int:
        if self._replace == WORST:
            return argmax(self.values)
        if self._replace == RANDOM:
            return self.rng.below(len(self.values))
        born = self.born
        oldest = 0
        for k in range(1, len(born)):
            if born[k] < born[oldest]:
                oldest = k
        return oldest

    @kernel
    def _try_to_replace_parent(self, slot: int) -> None:
        place = self._parent_to_replace()
        if self._always or self.scores[slot] <= self.values[place]:
            self.states.release(self.parent_rows[place])
            self.parent_rows[place] = self.inherit(slot, self.rows[slot], self.parents[place])
            self.rows[slot] = NO_ROW
            self.clock += 1
            self.accepted += 1
            self.values[place] = self.scores[slot]
            self.born[place] = self.clock

    @kernel
    def _enter_tournament(self, slot: int) -> None:
        if self._entrants == 0 or self.scores[slot] < self.scores[LEADER]:
            self.release_state(LEADER)
            self.rows[LEADER] = self.rows[slot]
            self.rows[slot] = NO_ROW
            self.scores[LEADER] = self.scores[slot]
            for table in (self.points, self.draws, self.origins, self.repairs):
                copy(table[slot], table[LEADER])
        self._entrants += 1
        if self._entrants == self._tournament_size:
            self._entrants = 0
            self._try_to_replace_parent(LEADER)

    @kernel
    def absorb(self, slot: int) -> None:
        self.review(slot)
        if self._median and self._buffer.seen == 0:
            for value in self.values:
                if value < np.inf:
                    self._buffer.enter(value)
        if self._tournament_size > 1:
            self._enter_tournament(slot)
        elif not self._median or self._buffer.passes(self.scores[slot]):
            self._try_to_replace_parent(slot)
        self.release_state(slot)
