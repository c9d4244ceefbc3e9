"""The results that a search begins with, which were paid for earlier."""

from collections.abc import Sequence

import numpy as np

from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.front.measures import layers, spread_over
from mulambda.strategies.search.noise import shows_noise
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.space.space import Space

_MOST_CONSIDERED = 3000
_MOST_TAUGHT = 300
_LEAST_GAP = 0.02  # in first steps


class KnownResults:
    """Known observations as a search uses them: to start from, to learn from, and to look up."""

    def __init__(self, observations: Sequence[Observation], space: Space) -> None:
        self._space = space
        self.ranked = best_first(observations)
        self.inside = [each for each in self.ranked if each.origin != "outside"]
        self.is_noisy = shows_noise(observations)
        exact = () if self.is_noisy else self.inside
        self._by_point = {space.key(each.x): each.evaluation for each in exact}

    def __bool__(self) -> bool:
        return bool(self.ranked)

    def __deepcopy__(self, memo: object) -> "KnownResults":  # it never changes, and may be large
        return self

    def at(self, x: Vector) -> Evaluation | None:
        """The result at a point, if it is known and the objective is not noisy."""
        return self._by_point.get(self._space.key(x))

    def starting_space(self) -> Space:
        """The space that starts from the best known points.

        If one outside is better than all within, the nearest point to it comes first.
        """
        leaders = [each for each in self.ranked[:1] if each.origin == "outside"]
        starts = [each for each in (*leaders, *self.inside) if each.evaluation.violation < np.inf]
        if not starts:
            return self._space
        points = np.array([each.x for each in starts[:_MOST_CONSIDERED]])
        return self._space.resuming_from(points, narrow=False)

    def lessons(self) -> list[Observation]:
        """The observations that a strategy learns from, the best last.

        A search that has converged leaves a cluster, which would blind a model to all else. So a
        point is left out if a better one lies close by, unless that may be better by luck.
        """
        space = self._space
        free = space.lower < space.upper
        kept: list[Observation] = []
        places = np.zeros((0, space.free_dimension))
        for each in self.ranked[:_MOST_CONSIDERED]:
            if (each.x != space.lower)[~free].any():  # a strategy knows only the free variables
                continue
            place = each.x[free] / space.sigma0[free]
            gap = np.abs(places - place).max(axis=1).min(initial=np.inf)
            if gap > _LEAST_GAP or self.is_noisy:
                kept.append(each)
                places = np.vstack([places, place])
            if len(kept) == _MOST_TAUGHT:
                break
        return kept[::-1]


def best_first(observations: Sequence[Observation]) -> list[Observation]:
    return sorted(_by_layers(observations), key=lambda each: each.evaluation.standing)


def _by_layers(observations: Sequence[Observation]) -> Sequence[Observation]:
    """Observations of several objectives with the front first, led by points that span it."""
    valued = [
        each for each in observations if each.evaluation.objectives and each.evaluation.feasible
    ]
    if not valued:
        return observations
    values = np.array([each.evaluation.objectives for each in valued])
    places = layers(values)
    front = np.flatnonzero(places == 0)
    places[front[spread_over(values[front], _MOST_TAUGHT // 2)]] = -1
    ranked = dict.fromkeys(valued[row] for row in np.argsort(places, kind="stable"))
    return list(ranked | dict.fromkeys(observations))
