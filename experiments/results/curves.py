"""Runs' traces on a common axis of evaluations, or of time."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from mulambda.platform.runs.result import RunResult
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.search.ledger import CHECKPOINTS

BEST, STEP = 1, 2  # a trace's columns, after the evaluations
MOST_CURVE_RUNS = 2000  # of a cell. All runs are alike in kind, and more would not move a curve


def last_checkpoint(evaluations: int) -> int:
    """The largest count up to this one at which every trace has a row."""
    return int(CHECKPOINTS[np.searchsorted(CHECKPOINTS, evaluations, side="right") - 1])


def sample_traces(traces: Sequence[Matrix], at: Vector) -> NDArray[np.float64]:
    """Each trace's last row up to each count of evaluations; NaN before its first."""
    rows = np.concatenate([np.full((1, 3), np.nan), *traces])
    lengths = np.array([len(trace) for trace in traces])
    owners = np.repeat(np.arange(len(traces)), lengths)
    places = owners * (len(at) + 1) + np.searchsorted(at, rows[1:, 0])
    counts = np.bincount(places, minlength=len(traces) * (len(at) + 1))
    seen = counts.reshape(len(traces), -1)[:, :-1].cumsum(axis=1)
    return rows[np.where(seen, seen + (lengths.cumsum() - lengths)[:, None], 0)]


def quartile_curves(traces: Sequence[Matrix], evaluations: Vector, sign: float) -> Matrix:
    """Rows of evaluations, of the three quartiles of the best value, and of those of the step size.

    A run that has ended keeps its last value. The curves end when half of the runs have.
    """
    if not traces:
        return np.zeros((7, 0))
    end = np.sort(evaluations)[len(traces) // 2]
    at = np.append(CHECKPOINTS[end > CHECKPOINTS], end).astype(float)
    with_steps = [trace[~np.isnan(trace[:, STEP])] for trace in traces]
    best = _quartiles(sample_traces(traces, at)[..., BEST], sign)
    return np.array([at, *best, *_quartiles(sample_traces(with_steps, at)[..., STEP], 1.0)])


def curves_in_time(records: Iterable[RunResult], sign: float, points: int) -> Matrix:
    """Rows of seconds and of the best value's quartiles, until half of the runs have ended."""
    traces = [
        np.column_stack([record.trace_seconds, record.trace[:, BEST:]])
        for record in records
        if record.trace_seconds is not None and record.trace_seconds.any()
    ]
    if not traces:
        return np.zeros((4, 0))
    start = min(trace[trace[:, 0] > 0][0, 0] for trace in traces)
    end = np.sort([trace[-1, 0] for trace in traces])[len(traces) // 2]
    # Half of the points suit a linear axis, and half a logarithmic one.
    at = np.union1d(np.linspace(start, end, points // 2), np.geomspace(start, end, points // 2))
    return np.array([at, *_quartiles(sample_traces(traces, at)[..., BEST], sign)])


def _quartiles(values: Matrix, sign: float) -> list[Vector]:
    """The three quartiles of each column, where NaN is the worst value."""
    last = len(values) - 1
    ordered = sign * np.sort(np.where(np.isnan(values), np.inf, sign * values), axis=0)
    middle = ordered[last // 2] / 2 + ordered[(last + 1) // 2] / 2
    return [ordered[last // 4], middle, ordered[last - last // 4]]


def quartiles_of(curves: Matrix, column: int) -> Matrix:
    """The three rows of `quartile_curves` for BEST or STEP."""
    return curves[3 * column - 2 : 3 * column + 1].copy()
