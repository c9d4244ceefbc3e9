"""Selection from a whole generation: comma, plus, roulette and ranking."""

import numpy as np

from mulambda.strategies.common.settings import option_index
from mulambda.strategies.compiled import Indices, Matrix, Vector, kernel
from mulambda.strategies.compiled.vectors import argsort, copy
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import UNLIMITED
from mulambda.strategies.es.settings import EsSettings
from mulambda.strategies.es.variation import Variation
from mulambda.strategies.operators.roulette import draw_by_odds, ranked_odds, windowed_odds

COMMA, PLUS, ROULETTE, RANKING = range(4)


class GenerationalEs(Variation):
    """An evolution strategy that selects its parents from a whole generation.

    Candidates 0 … λ − 1 are the offspring's slots; under plus, the parents follow.
    """

    _selection: int
    _kappa: int
    _candidates: Vector  # their scores
    _order: Indices
    _odds: Vector
    _chosen: Indices
    _next_points: Matrix
    _next_rows: Indices
    _next_born: Indices

    def __init__(self, settings: EsSettings, start: Start) -> None:
        super().__init__(settings, start)
        mu, count = settings.mu, settings.lambda_
        self._selection, self._kappa = (
            option_index(settings, "selection"),
            settings.kappa or UNLIMITED,
        )
        self._odds = np.zeros(count)
        count += mu if self._selection == PLUS else 0
        self._candidates, self._order = np.zeros(count), np.zeros(count, np.int64)
        self._chosen, self._next_points = np.zeros(mu, np.int64), np.zeros((mu, start.n))
        self._next_rows, self._next_born = np.zeros(mu, np.int64), np.zeros(mu, np.int64)

    @kernel
    def _select_survivors(self) -> None:
        scores, offspring, candidates = self.scores[: self.batch], self.batch, self._candidates
        copy(scores, candidates)
        if self._selection == ROULETTE:
            windowed_odds(scores, self._odds)
        elif self._selection == RANKING:
            ranked_odds(scores, self._order, self._odds)
        else:
            for k in range(len(candidates) - offspring):
                too_old = self.clock - self.born[k] >= self._kappa
                candidates[offspring + k] = np.inf if too_old else self.values[k]
            argsort(candidates, self._order)
        for k in range(len(self._chosen)):
            by_chance = self._selection >= ROULETTE
            self._chosen[k] = draw_by_odds(self._odds, self.rng) if by_chance else self._order[k]

    @kernel
    def update(self) -> None:
        offspring, states, rows = self.batch, self.states, self._next_rows
        self.clock += 1
        self._select_survivors()
        for k, chosen in enumerate(self._chosen):
            is_new = chosen < offspring
            row = self.rows[chosen] if is_new else self.parent_rows[chosen - offspring]
            rows[k] = states.share(row)
            self._next_born[k] = self.clock if is_new else self.born[chosen - offspring]
        # Everyone else lets go first, so that a sole heir needs no copy of its parent's state.
        for slot in range(offspring):
            self.review(slot)
            self.release_state(slot)
        for row in self.parent_rows:
            states.release(row)
        for k, chosen in enumerate(self._chosen):
            if chosen < offspring:
                self.accepted += 1
                rows[k] = self.inherit(chosen, rows[k], self._next_points[k])
            else:
                copy(self.parents[chosen - offspring], self._next_points[k])
        for k, chosen in enumerate(self._chosen):
            copy(self._next_points[k], self.parents[k])
            self.values[k], self.parent_rows[k] = self._candidates[chosen], rows[k]
            self.born[k] = self._next_born[k]
