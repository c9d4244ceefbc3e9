"""The time of each row of a run's trace."""

import math

import numpy as np

from mulambda.platform.runs.result import RunResult, SearchState
from mulambda.strategies.compiled import Vector


class TraceTimer:
    """Notes the time whenever a run's trace has grown.

    Several populations are counted an epoch at a time, so their rows are spread evenly over it.
    """

    def __init__(self, *, counts_by_epochs: bool) -> None:
        self._counts_by_epochs = counts_by_epochs
        self._notes = [(0, 0.0)]  # evaluations and seconds
        self._latest = self._notes[0]
        self._replayed = 0
        self._evaluations = 0
        self._rows = 0
        self._has_grown = False

    def note_earlier(self, seconds: list[float]) -> None:
        """Take the time of each result that a resumed run had before."""
        self._notes += enumerate(seconds, 1)
        self._latest = self._notes[-1]
        self._replayed = len(seconds)

    def is_due(self, state: SearchState) -> bool:
        """Whether the present time must be noted."""
        has_counted = state.evaluations > self._evaluations
        self._has_grown = state.trace_length > self._rows
        self._evaluations = state.evaluations
        self._rows = state.trace_length
        return self._has_grown or (has_counted and self._counts_by_epochs)

    def note(self, evaluations: int, seconds: float) -> None:
        if evaluations > self._replayed:
            if self._has_grown:
                self._notes += [self._latest, (evaluations, seconds)]
            self._latest = evaluations, seconds

    def seconds_of(self, result: RunResult) -> Vector:
        """The time of each row of a finished run's trace."""
        notes = [*self._notes, self._latest, (math.inf, result.seconds)]
        counts, seconds = np.maximum.accumulate(notes).T
        at = result.trace[:, 0]
        if self._counts_by_epochs:
            found = np.interp(at, counts[:-1], seconds[:-1])
        else:
            found = seconds[np.searchsorted(counts, at)]
        capped: Vector = np.minimum(found, result.seconds)
        return capped
