"""Evolutionary programming."""

import numpy as np
from pydantic import Field

from mulambda.strategies.baselines.self_adaptive import SelfAdaptive
from mulambda.strategies.common.settings import Size
from mulambda.strategies.compiled import Indices, Vector, kernel
from mulambda.strategies.compiled.vectors import argsort, copy
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.start import Start
from mulambda.strategies.operators.lognormal import add_normal_step


class EpSettings(StrategySettings):
    mu: Size = Field(default=100, description="members, each with one offspring")
    opponents: Size = Field(default=10, description="q: the rivals that each candidate meets")


class EvolutionaryProgramming(SelfAdaptive):
    """Evolutionary programming: mutation alone, with selection by tournaments.

    Of parents and offspring, the half with the fewest defeats survives.
    """

    Settings = EpSettings
    about = About("A classic baseline with soft selection.", "n", "Fogel, as in Wakunda 2001")

    _opponents: int
    _candidates: Vector  # the scores of the offspring, then of the parents
    _defeats: Vector
    _order: Indices

    def __init__(self, settings: EpSettings, start: Start) -> None:
        count = 2 * settings.mu
        self._opponents, self._order = settings.opponents, np.zeros(count, np.int64)
        self._candidates, self._defeats = np.zeros(count), np.zeros(count)
        self.begin_population(start, settings.mu)

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        sigmas = self.offspring_sigmas[slot]
        copy(self.sigmas[slot], sigmas)
        self.step_sizes.mutate(sigmas, self.rng)
        copy(self.parents[slot], point)
        add_normal_step(sigmas, point, self.rng)

    @kernel
    def update(self) -> None:
        mu, scores, defeats, order = self.batch, self._candidates, self._defeats, self._order
        copy(self.scores, scores[:mu])
        copy(self.values, scores[mu:])
        argsort(scores, order)
        for place, candidate in enumerate(order):
            defeats[candidate] = place / (2 * mu)  # equal records go by score
            for _ in range(self._opponents):
                defeats[candidate] += scores[self.rng.below(2 * mu)] < scores[candidate]
        argsort(defeats, order)
        loser = mu  # each surviving offspring takes the place of a parent in the losing half
        for winner in order[:mu]:
            if winner < mu:
                while order[loser] < mu:
                    loser += 1
                self.replace(order[loser] - mu, winner)
                loser += 1
