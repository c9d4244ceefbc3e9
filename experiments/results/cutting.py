"""A run as it would have ended at another target, or with a smaller budget."""

import math
from dataclasses import dataclass

import numpy as np

from mulambda.experiments.results.curves import BEST
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.stop import StopReason

UNKNOWN_GENERATIONS = -1
# The ways in which a trace may fail to tell exactly how a run would have ended.
LATE_HIT, EARLY_VALUE, STEADY_PACE = "late hit", "early value", "steady pace"
UNCONFIRMED = "unconfirmed"


@dataclass(frozen=True)
class Cut:
    """Where a view ends the runs of a cell."""

    sign: float = 1.0
    target: float = math.nan  # in the user's sign
    evaluations: float = math.inf
    seconds: float = math.inf
    is_level: bool = False  # the target is one of the levels that traces hold
    was_always_traced: bool = False  # also in a folder of format 1 or 2
    needs_time: bool = False

    def __call__(self, record: RunResult) -> RunResult:
        """The run up to the first of these ends. Its best point and outputs are left out."""
        trace = record.trace
        if not len(trace):
            return record
        within = len(trace)
        reason = StopReason.RUNNING
        if record.evaluations > self.evaluations:
            within = int(trace[:, 0].searchsorted(self.evaluations, "right"))
            reason = StopReason.EVALUATIONS
        if self.seconds < record.duration:
            in_time = int(_seconds_of(record).searchsorted(self.seconds, "right"))
            if in_time < within or not reason:
                within = in_time
                reason = StopReason.SECONDS
        is_hit = self.sign * trace[:within, BEST] <= self.sign * self.target
        if is_hit.any():
            return self._ended(record, int(is_hit.argmax()) + 1, StopReason.TARGET)
        return self._ended(record, within, reason) if reason else record

    def _ended(self, record: RunResult, rows: int, reason: StopReason) -> RunResult:
        """A run that ends after this many rows of its trace."""
        trace = record.trace[:rows]
        count, value = trace[-1, :2].tolist() if rows else (0, self.sign * math.inf)
        if reason == StopReason.TARGET == record.stop_reason and count == record.evaluations:
            return record
        ended = RunResult(record.cell, record.run, reason, int(count), best_f=value, trace=trace)
        ended.generations = UNKNOWN_GENERATIONS
        ended.workers = record.workers
        ended.utilisation = record.utilisation
        ended.traced = record.traced
        if reason == StopReason.EVALUATIONS:
            ended.evaluations = int(self.evaluations)
        if reason == StopReason.SECONDS:
            ended.seconds = self.seconds
        elif record.trace_seconds is None:
            ended.seconds = record.duration * ended.evaluations / record.evaluations
        elif rows:
            ended.seconds = float(record.trace_seconds[rows - 1])
        if record.trace_seconds is not None:
            ended.trace_seconds = record.trace_seconds[:rows]
        elif self.needs_time or record.workers:
            ended.rounding.append(STEADY_PACE)
        if reason == StopReason.TARGET and not self._holds_the_hit(record, rows):
            ended.rounding.append(LATE_HIT)
        if reason == StopReason.TARGET and record.is_noisy:
            ended.rounding.append(UNCONFIRMED)
        if reason == StopReason.SECONDS or (count < ended.evaluations and record.traced != "all"):
            ended.rounding.append(EARLY_VALUE)
        return ended

    def _holds_the_hit(self, record: RunResult, rows: int) -> bool:
        """Whether the first row at the target is that of the very evaluation which reached it."""
        if record.traced == "all" or (self.is_level and record.traced):
            return True
        if self.is_level and self.was_always_traced:
            return True
        before = record.trace[rows - 2, 0] if rows > 1 else 0
        return bool(record.trace[rows - 1, 0] == before + 1)


def _seconds_of(record: RunResult) -> Vector:
    """The time of each row of a run's trace: as it was kept, or else at a steady pace."""
    if record.trace_seconds is not None:
        return record.trace_seconds
    seconds: Vector = record.duration * record.trace[:, 0] / np.maximum(1, record.evaluations)
    return seconds
