"""How far one descent has got, and when it should end."""

import math
import statistics
from collections import deque

import numpy as np

from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.stop import StopReason

PRECISION = 1e-12  # values that differ by less than this share are the same
PRECISION_CONSTRAINED = 1e-9  # a point must keep some distance from a constraint's bound
BEHIND = 0.1  # or by this share of their distance from an earlier descent's best value
CONFIRMATIONS = 3  # optima of the model in a row that gain nothing, though they are within reach
PATIENCE = 40  # results for each variable, without a better one
SETTLED = 1e-5  # of a value: a gain that is only polish
POLISHING = 6  # results for each variable with only such gains, after which a descent may wait


def violation(outputs: Vector) -> float:
    """The sum of a result's violations; infinite if it failed without breaking a constraint."""
    total = float(np.maximum(outputs[1:], 0).sum())
    return total if total > 0 or np.isfinite(outputs).all() else math.inf


class Progress:
    """A descent's best result, and the signs that it can get no further."""

    def __init__(self, n: int, to_beat: float) -> None:
        self._n = n
        self.to_beat = to_beat  # the best value of the descents before
        self.best_point: Vector | None = None
        self.best = (math.inf, math.inf)  # the violation, and then the value
        self.results = self._improved_at = self._confirmations = 0
        self._latest: deque[tuple[float, float]] = deque(maxlen=10 + n)
        self._settled = (0, math.inf)  # the results and the value at the last gain beyond polish
        self._polishing = POLISHING * n + 20
        self._highest, self._precision = -math.inf, PRECISION

    @property
    def best_value(self) -> float:
        """Infinite until a feasible point has had a value."""
        return math.inf if self.best[0] else self.best[1]

    @property
    def negligible(self) -> float:
        """A difference of values that is nothing beside the way that it has come."""
        return PRECISION * max(0.0, self._highest - self.best[1])

    def excuse_stall(self) -> None:
        self._improved_at = self.results

    @property
    def is_polishing(self) -> bool:
        """Whether it has long gained next to nothing, so that another start may gain more."""
        since, value = self._settled
        if value == math.inf or self.results - since <= self._polishing:
            return False
        # A descent whose values still scatter has not settled, though it gains nothing just now.
        usual = statistics.median(abs(each - value) for _, each in self._latest)
        return usual <= 10 * self._polish

    @property
    def _polish(self) -> float:
        """A gain that is little beside both the value and the way that it has come."""
        return SETTLED * min(abs(self.best[1]), self.negligible / PRECISION or math.inf)

    def allow_polishing(self) -> None:
        """Let it polish for twice as long as the last time."""
        self._settled = (self.results, self.best_value)
        self._polishing *= 2

    def add(self, point: Vector, outputs: Vector) -> None:
        standing = (
            violation(outputs),
            float(outputs[0]) if np.isfinite(outputs).all() else math.inf,
        )
        self.results += 1
        if len(outputs) > 1:
            self._precision = PRECISION_CONSTRAINED
        self._latest.append(standing)
        if standing < self.best:
            if standing[1] < self.best[1] - 1e3 * self._tolerance(BEHIND):
                self._confirmations = 0
            self.best, self.best_point, self._improved_at = standing, point, self.results
            if standing[0] or not self._settled[1] - standing[1] <= self._polish:
                self._settled = (self.results, self.best_value)
        if self.results <= self._n + 2 and standing[1] < math.inf:
            self._highest = max(self._highest, standing[1])

    def note_optimum(self, gain: float, reach: float) -> None:
        """Take what the model's optimum gained, and how far into its trust region it lay."""
        is_same = abs(gain) <= self._tolerance(0.1 * BEHIND) and reach < 0.5
        self._confirmations = self._confirmations + 1 if is_same else 0

    def stop_reason(self, generation_size: int) -> StopReason:
        if self._confirmations >= CONFIRMATIONS and self.results > 2 * self._n + 10:
            return StopReason.MIN_STEP
        violations, values = zip(*self._latest, strict=True) if self._latest else ((), ())
        if len(values) == self._latest.maxlen and max(values) < math.inf:
            is_settled = not self.best[0] or max(violations) <= (1 + 1e-3) * self.best[0]
            if is_settled and max(values) - min(values) <= self._tolerance(BEHIND):
                return StopReason.FLAT
        return StopReason.STAGNATION if self.is_stagnant(generation_size) else StopReason.RUNNING

    def is_stagnant(self, generation_size: int) -> bool:
        return self.results - self._improved_at > PATIENCE * self._n + 10 * generation_size

    def _tolerance(self, share: float) -> float:
        """A change of value that does not matter. Polishing a worse optimum gains nothing."""
        value = self.best[1]
        if value == math.inf:
            return 0.0
        size = max(abs(value), self.negligible)
        return max(self._precision * size, share * (value - self.to_beat))
