"""Expected running time, rank-sum tests and mean ranks."""

import bisect
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mulambda.strategies.compiled import Matrix, Vector

LEVEL = 0.05
RACE_LEVEL = 0.01  # stricter, since a race tests again after every round
_MOST_EXACT = 2000  # the smaller sample's size times that of both, up to which a test is exact
Hits = NDArray[np.bool_]


def expected_cost(costs: Any, hits: Any) -> Any:
    """The expected cost of a success: all that was spent over the hits, along the last axis."""
    count = hits.sum(axis=-1)
    return np.where(count > 0, costs.sum(axis=-1) / np.maximum(count, 1), np.inf)


def median(values: Any) -> Any:
    """The median along the last axis, by sorting, which is quicker than NumPy's on short rows."""
    ordered = np.sort(values, axis=-1)
    count = values.shape[-1]
    return ordered[..., (count - 1) // 2] / 2 + ordered[..., count // 2] / 2


def standings(costs: Vector, hits: Hits, values: Vector) -> Vector:
    """Rank runs: hits by their cost, then misses by their best value."""
    places = np.zeros(len(hits))
    first = 0
    for chosen, measures in ((hits, costs), (~hits, values)):
        distinct = np.unique(measures[chosen])  # its `return_inverse` takes thrice the memory
        places[chosen] = first + np.searchsorted(distinct, measures[chosen])
        first += len(distinct)
    return places


def rank_sum(best: Vector, other: Vector) -> tuple[float, bool]:
    """A rank-sum test: its two-sided p-value, and whether `other` tends to be worse than `best`.

    It is exact, also with ties, up to some 30 runs each. SciPy's exact test passes over ties.
    """
    count = len(best) + len(other)
    _, groups, sizes = np.unique(np.append(best, other), return_inverse=True, return_counts=True)
    ranks = (2 * sizes.cumsum() - sizes + 1)[groups]  # doubled, so that mid-ranks are whole
    is_behind = bool(ranks[len(best) :].sum() > len(other) * (count + 1))
    if len(sizes) == 1:
        return 1.0, False
    smaller = min(ranks[: len(best)], ranks[len(best) :], key=len)
    if len(smaller) * count > _MOST_EXACT:
        from scipy import stats

        return float(stats.mannwhitneyu(other, best, method="asymptotic").pvalue), is_behind
    chances = _rank_sum_chances(tuple(np.sort(ranks).tolist()), len(smaller))
    total = int(smaller.sum())
    return min(1.0, 2 * float(min(chances[: total + 1].sum(), chances[total:].sum()))), is_behind


@functools.lru_cache(maxsize=256)
def _rank_sum_chances(ranks: tuple[int, ...], size: int) -> Vector:
    """The chance of each sum of `size` of these rising ranks, drawn at random."""
    ways = np.zeros((size + 1, sum(ranks[-size:]) + 1))  # by how many are drawn, and by their sum
    ways[0, 0] = 1
    for rank in ranks:
        ways[1:, rank:] += ways[:-1, :-rank].copy()
    chances: Vector = ways[size] / ways[size].sum()
    return chances


def a12(places: Vector, others: Vector) -> float:
    """Vargha and Delaney's effect size: the chance of a lower place than another's, ties halved."""
    ordered = np.sort(others)
    ahead = np.searchsorted(ordered, places, "left") + np.searchsorted(ordered, places, "right")
    return 1 - float(ahead.mean()) / (2 * len(others))


def any_differ(samples: Sequence[Vector]) -> float:
    """Kruskal and Wallis's p-value for all samples being alike.

    SciPy's takes a hundred bytes for each run.
    """
    from scipy import special

    distinct, ties = np.unique(np.concatenate(samples), return_counts=True)
    count = int(ties.sum())
    ranks = ties.cumsum() - (ties + count) / 2  # less their mean
    if not (total := float(np.einsum("i,i,i", ties, ranks, ranks))):
        return 1.0
    between = sum(ranks[distinct.searchsorted(each)].sum() ** 2 / len(each) for each in samples)
    return float(special.chdtrc(len(samples) - 1, (count - 1) * between / total))


def are_too_few(runs: int, other_runs: int, tests: int) -> bool:
    """Whether two samples that do not overlap at all would pass as equal, among these tests."""
    smaller = min(runs, other_runs, 20)
    return tests * 2 / math.comb(runs + other_runs, smaller) >= LEVEL


def holm(p_values: Sequence[float]) -> list[float]:
    """Correct p-values for multiple testing, by Holm's method."""
    corrected = [1.0] * len(p_values)
    highest = 0.0
    for place, index in enumerate(np.argsort(p_values, kind="stable")):
        highest = max(highest, (len(p_values) - place) * p_values[index])
        corrected[index] = min(1.0, highest)
    return corrected


def ranks_in_rows(scores: Matrix) -> tuple[Matrix, float | None]:
    """The ranks within each row, and Friedman's p-value for the columns where that test applies."""
    from scipy import stats

    ranks = stats.rankdata(scores, axis=1)
    if ranks.shape[0] < 2 or ranks.shape[1] < 3:
        return ranks, None
    all_tied = (ranks == ranks[:, :1]).all()
    return ranks, 1.0 if all_tied else float(stats.friedmanchisquare(*ranks.T).pvalue)


def behind_the_leader(ranks: NDArray[np.float64]) -> Hits:
    """Which variants are significantly behind the best, given ranks by run, problem and variant.

    A block is one run on all problems, since those share a seed. Friedman's test must find that
    the variants differ. Conover's test then compares each with the best, but by the variance of
    their own gaps where that exceeds the pooled one: one unlucky miss proves nothing.
    """
    from scipy import special, stats

    runs, problems, count = ranks.shape
    blocks = ranks.mean(axis=1)
    places = stats.rankdata(blocks, axis=1) - (count + 1) / 2
    between = float((places.sum(axis=0) ** 2).sum())
    friedman = between and (count - 1) * between / float((places**2).sum())
    if special.chdtrc(count - 1, friedman) >= RACE_LEVEL:
        return np.zeros(count, bool)
    means = blocks.mean(axis=0)
    residuals = blocks - means - (blocks - means).mean(axis=1, keepdims=True)
    freedom = (runs - 1) * (count - 1)
    gaps = (ranks - ranks[..., [means.argmin()]]).reshape(-1, count)
    variances = np.maximum(2 * (residuals**2).sum() / freedom, gaps.var(axis=0, ddof=1) / problems)
    quantile = special.stdtrit(freedom, 1 - RACE_LEVEL)
    is_behind: Hits = gaps.mean(axis=0) > quantile * np.sqrt(variances / runs)
    return is_behind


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
