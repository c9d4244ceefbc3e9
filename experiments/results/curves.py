"""Runs' traces on a common axis of evaluations."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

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
    last = len(traces) - 1
    curves = [at := np.append(CHECKPOINTS[end > CHECKPOINTS], end).astype(float)]
    with_steps = [trace[~np.isnan(trace[:, STEP])] for trace in traces]
    for column, factor, rows in ((BEST, sign, traces), (STEP, 1.0, with_steps)):
        values = factor * sample_traces(rows, at)[..., column]
        ordered = factor * np.sort(np.where(np.isnan(values), np.inf, values), axis=0)
        middle = ordered[last // 2] / 2 + ordered[(last + 1) // 2] / 2
        curves += [ordered[last // 4], middle, ordered[last - last // 4]]
    return np.array(curves)


def quartiles_of(curves: Matrix, column: int) -> Matrix:
    """The three rows of `quartile_curves` for BEST or STEP."""
    return curves[3 * column - 2 : 3 * column + 1].copy()
