"""Levels: the values, five to a decade, whose first hits a benchmark's trace holds."""

import functools

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.search.ledger import CHECKPOINTS

# From 1e30 down to 1e-30. A whole decade is the very number that a user types.
PRECISIONS = np.array(
    [10.0 ** (k / 5) if k % 5 else float(f"1e{k // 5}") for k in range(150, -151, -1)]
)


@functools.lru_cache(maxsize=256)
def levels_above(optimum: float | None, target: float | None = None) -> Vector:
    """The falling levels above an optimal value, down to a target if there is one.

    Where the optimum is not known, they lie on both sides of 0.
    """
    if optimum is None:
        levels = np.concatenate([PRECISIONS, [0.0], -PRECISIONS[::-1]])
    else:
        levels = np.unique(optimum + PRECISIONS)[::-1].copy()
    return levels if target is None else levels[levels >= target]


def abridge_hits(trace: Matrix, optimum: float) -> None:
    """Take the step size, and all but four digits, from the rows that only hold a level's hit.

    Whole, such rows would more than double a record. A value is rounded up, and stays whole where
    that would take it past a level or change its gap to the optimum by 0.2%.
    """
    counts = trace[:-1, 0]
    rows = np.flatnonzero(CHECKPOINTS[np.searchsorted(CHECKPOINTS, counts)] != counts)
    if not len(rows):
        return
    values = trace[rows, 1]
    short = rounded(values + 5e-4 * np.abs(values), 4)
    rising = levels_above(optimum)[::-1]
    is_alike = np.searchsorted(rising, short) == np.searchsorted(rising, values)
    is_alike &= short <= values + 2e-3 * (values - optimum)
    trace[rows, 1] = np.where(is_alike, short, values)
    trace[rows, 2] = np.nan


def rounded(values: Vector, digits: int) -> Vector:
    """Values with this many significant digits, which makes their text short."""
    return np.array((f"%.{digits}g " * len(values) % tuple(values.tolist())).split(), float)
