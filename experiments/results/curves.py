"""Runs' traces on a common axis of evaluations."""

from collections.abc import Sequence

import numpy as np

from mulambda.platform.runs.result import RunResult
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.search.ledger import CHECKPOINTS

BEST, STEP = 1, 2  # a trace's columns, after the evaluations


def sample_trace(record: RunResult, at: Vector, column: int = BEST) -> Vector:
    """A run's best value or step size after each count of evaluations; NaN before the first."""
    entries = np.concatenate([[np.nan], record.trace[:, column]])
    return entries[np.searchsorted(record.trace[:, 0], at, side="right")]


def quartile_curves(
    records: Sequence[RunResult], sign: float, column: int = BEST
) -> tuple[Vector, Matrix]:
    """The quartiles of several runs' traces, and the evaluations at which they are sampled.

    A run that has ended keeps its last value. The curves end when half of the runs have.
    """
    if not records:
        return np.zeros(0), np.zeros((3, 0))
    end = sorted(record.evaluations for record in records)[len(records) // 2]
    at = np.append(CHECKPOINTS[end > CHECKPOINTS], end).astype(float)
    values = sign * np.array([sample_trace(record, at, column) for record in records])
    ordered, last = np.sort(np.where(np.isnan(values), np.inf, values), axis=0), len(records) - 1
    middle = ordered[last // 2] / 2 + ordered[(last + 1) // 2] / 2
    return at, sign * np.array([ordered[last // 4], middle, ordered[last - last // 4]])


def first_hits(record: RunResult, sign: float, targets: Vector) -> Vector:
    """The traced count of evaluations at which each minimised target had been reached, or inf."""
    best = np.nan_to_num(sign * record.trace[:, BEST], nan=np.inf)
    counts = np.append(record.trace[:, 0], np.inf)
    return counts[np.searchsorted(-best, -targets)]
