"""Drawing individuals by chance, in favour of the better ones."""

import math

from mulambda.strategies.compiled import Indices, Vector, kernel
from mulambda.strategies.compiled.random import Random
from mulambda.strategies.compiled.vectors import argsort


@kernel
def windowed_odds(scores: Vector, cumulative: Vector) -> None:
    """Write cumulative roulette odds, which grow with the distance below the worst score."""
    worst = -math.inf
    for score in scores:
        if score < math.inf:
            worst = max(worst, score)
    total = 0.0
    for i in range(len(scores)):
        total += worst - scores[i] if scores[i] < math.inf else 0.0
        cumulative[i] = total
    if not 0 < total < math.inf:  # all finite scores tie
        total = 0.0
        for i in range(len(scores)):
            total += scores[i] < math.inf or worst == -math.inf
            cumulative[i] = total


@kernel
def ranked_odds(scores: Vector, order: Indices, cumulative: Vector) -> None:
    """Write cumulative odds by linear ranking, from twice the mean for the best down to none."""
    count = len(scores)
    argsort(scores, order)
    for place in range(count):
        cumulative[order[place]] = max(count - 1 - place, 1 if count == 1 else 0)
    for i in range(1, count):
        cumulative[i] += cumulative[i - 1]


@kernel
def draw_by_odds(cumulative: Vector, rng: Random) -> int:
    """Draw an index by its cumulative odds."""
    drawn, low, high = rng.uniform() * cumulative[-1], 0, len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > drawn:
            high = middle
        else:
            low = middle + 1
    return low
