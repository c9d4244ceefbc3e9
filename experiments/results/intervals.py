"""95% confidence intervals that hold with few runs, ties and misses. NaN stands for none.

A bootstrap cannot draw what the runs have not shown: from ten hits it concludes that none misses.
"""

import math

import numpy as np
from scipy import special

from mulambda.experiments.results.statistics import LEVEL, Hits
from mulambda.strategies.compiled import Vector

Interval = tuple[float, float]
NO_INTERVAL = (math.nan, math.nan)
_TAIL = LEVEL / 2
_FEWEST_FOR_A_MEAN = 5


def expected_cost_interval(costs: Vector, hits: Hits, budget: float) -> Interval:
    """The interval of hit + miss·(1 − p)/p, from those of the mean costs and of the hit rate p."""
    if len(costs) < 2:
        return NO_INTERVAL
    least_rate, most_rate = rate_interval(int(hits.sum()), len(hits))
    least_hit, most_hit = _cost_interval(costs[hits], budget)
    least_miss, most_miss = _cost_interval(costs[~hits], budget)
    low = least_hit + least_miss * (1 - most_rate) / most_rate
    if not least_rate:
        return low, math.inf
    return low, most_hit + most_miss * (1 - least_rate) / least_rate


def rate_interval(successes: int, count: int) -> Interval:
    """Clopper and Pearson's exact interval."""
    failures = count - successes
    low = special.betaincinv(successes, failures + 1, _TAIL) if successes else 0.0
    high = special.betaincinv(successes + 1, failures, 1 - _TAIL) if failures else 1.0
    return float(low), float(high)


def mean_interval(costs: Vector) -> Interval:
    """The interval of a mean cost. Costs that are all the same say nothing of their spread."""
    if len(costs) < _FEWEST_FOR_A_MEAN or costs.min() == costs.max():
        return NO_INTERVAL
    return _student_interval(costs)


def median_interval(values: Vector) -> Interval:
    """The two order statistics that enclose the median of any distribution. It takes six values."""
    count = len(values)
    outside = int(np.count_nonzero(special.bdtr(np.arange(count // 2), count, 0.5) <= _TAIL))
    if not outside:
        return NO_INTERVAL
    ordered = np.sort(values)
    return float(ordered[outside - 1]), float(ordered[-outside])


def _cost_interval(costs: Vector, budget: float) -> Interval:
    """The interval of a mean cost, with room for a kind of run that none has shown."""
    if not len(costs):
        return 1.0, budget
    mean = float(costs.mean())
    most = max(budget, float(costs.max()))
    seen = _TAIL ** (1 / len(costs))  # at least this share of all runs is like these
    if costs.min() == costs.max():
        return max(1.0, seen * mean), seen * mean + (1 - seen) * most
    low, high = _student_interval(costs)
    return max(1.0, min(low, seen * mean)), min(most, high)


def _student_interval(costs: Vector) -> Interval:
    """Student's interval of a mean, whose upper end allows for a log-normal tail as Cox's does."""
    count = len(costs)
    mean = float(costs.mean())
    quantile = float(special.stdtrit(count - 1, 1 - _TAIL)) / math.sqrt(count)
    reach = quantile * float(costs.std(ddof=1))
    variance = float(np.log(np.maximum(costs, 1)).var(ddof=1))
    log_reach = quantile * math.sqrt(variance + variance**2 * count / (2 * (count - 1)))
    log_reach = min(log_reach, 3 * reach / mean)  # a few very cheap runs make no long tail
    return max(1.0, mean - reach), max(mean + reach, mean * math.exp(log_reach))
