"""Expected running time, bootstrap intervals, rank-sum tests and mean ranks."""

import bisect
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mulambda.strategies.compiled import Matrix, Vector

LEVEL = 0.05
_RESAMPLES = 1000
_LARGEST_CACHED = 200
_MOST_AT_ONCE = 50_000  # resampled numbers, which then stay in the processor's cache
Hits = NDArray[np.bool_]


def expected_cost(costs: Any, hits: Any) -> Any:
    """The expected cost of a success: all that was spent over the hits, along the last axis."""
    count = hits.sum(axis=-1)
    return np.where(count > 0, costs.sum(axis=-1) / np.maximum(count, 1), np.inf)


def bootstrap_interval(statistic: Callable[..., Any], *samples: Any) -> tuple[float, float]:
    """The 95% percentile bootstrap interval of paired samples. It is the same every time.

    SciPy's `bootstrap` interpolates between resamples, which turns an infinite ERT into NaN.
    """
    count = len(samples[0])
    if count < 2:
        return math.nan, math.nan
    chunks = _cached_resamples(count) if count <= _LARGEST_CACHED else _resamples(count)
    values = np.sort(np.concatenate([statistic(*(s[rows] for s in samples)) for rows in chunks]))
    tail = round(_RESAMPLES * LEVEL / 2)
    return float(values[tail - 1]), float(values[-tail])


def _resamples(count: int) -> Any:
    generator, rows = np.random.default_rng(0), max(1, _MOST_AT_ONCE // count)
    for first in range(0, _RESAMPLES, rows):
        yield generator.integers(count, size=(min(rows, _RESAMPLES - first), count))


@functools.cache
def _cached_resamples(count: int) -> list[Any]:
    return list(_resamples(count))


def median(values: Any) -> Any:
    """The median along the last axis, by sorting, which is quicker than NumPy's on short rows."""
    ordered, count = np.sort(values, axis=-1), values.shape[-1]
    return ordered[..., (count - 1) // 2] / 2 + ordered[..., count // 2] / 2


def standings(costs: Vector, hits: Hits, values: Vector) -> Vector:
    """Rank runs: hits by their cost, then misses by their best value."""
    places = np.zeros(len(hits))
    distinct, places[hits] = np.unique(costs[hits], return_inverse=True)
    places[~hits] = len(distinct) + np.unique(values[~hits], return_inverse=True)[1]
    return places


def rank_sum(best: Vector, other: Vector) -> tuple[float, bool]:
    """A rank-sum test: its two-sided p-value, and whether `other` tends to be worse than `best`."""
    from scipy import stats

    if min(best.min(), other.min()) == max(best.max(), other.max()):
        return 1.0, False
    result = stats.mannwhitneyu(other, best)
    return float(result.pvalue), bool(result.statistic > len(best) * len(other) / 2)


def are_too_few(runs: int, tests: int) -> bool:
    """Whether two samples that do not overlap at all could pass as equal, among these tests."""
    runs = min(runs, 20)
    return tests * 2 / math.comb(2 * runs, runs) >= LEVEL


def holm(p_values: Sequence[float]) -> list[float]:
    """Correct p-values for multiple testing, by Holm's method."""
    corrected, highest = [1.0] * len(p_values), 0.0
    for place, index in enumerate(np.argsort(p_values, kind="stable")):
        highest = max(highest, (len(p_values) - place) * p_values[index])
        corrected[index] = min(1.0, highest)
    return corrected


def mean_ranks(scores: Matrix) -> tuple[Vector, float | None]:
    """Each column's mean rank over the rows, and Friedman's p-value where that test applies."""
    from scipy import stats

    ranks = stats.rankdata(scores, axis=1)
    if ranks.shape[0] < 2 or ranks.shape[1] < 3:
        return ranks.mean(axis=0), None
    all_tied = (ranks == ranks[:, :1]).all()
    return ranks.mean(axis=0), 1.0 if all_tied else float(stats.friedmanchisquare(*ranks.T).pvalue)


def critical_difference(variants: int, problems: int) -> float:
    """The gap in mean rank beyond which Nemenyi's test calls two variants different."""
    from scipy import stats

    quantile = float(stats.studentized_range.ppf(1 - LEVEL, variants, np.inf))
    return quantile * math.sqrt(variants * (variants + 1) / (12 * problems))


def indistinguishable_groups(ranks: Sequence[float], difference: float) -> list[tuple[int, int]]:
    """The first and last place of each longest stretch of rising ranks within the difference."""
    groups: list[tuple[int, int]] = []
    for first, rank in enumerate(ranks):
        last = bisect.bisect_right(ranks, rank + difference) - 1
        if last > max(first, groups[-1][1] if groups else 0):
            groups.append((first, last))
    return groups
