"""L-SHADE: differential evolution that learns its F and CR, in a population that shrinks."""

import math
from typing import Self

import numpy as np
from pydantic import Field

from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import Count, Maybe, Positive, Share, Size
from mulambda.strategies.compiled import Indices, Matrix, Vector, kernel
from mulambda.strategies.compiled.vectors import argmax, argsort, copy, spread_of_rows
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.space.box import NONE

_SPREAD = 0.1  # of F and CR round their remembered means
_ENDED = -1.0  # the paper's ⊥: a remembered CR that stays 0 for good
_FEWEST = 3  # a member and two others


class LShadeSettings(StrategySettings):
    mu: Maybe[Size] = Field(default=None, description="the first members: 18n")
    last_mu: Size = Field(default=4, description="the members that are left at the end")
    shrink_over: Maybe[Count] = Field(
        default=None, description="the evaluations until that end: the budget, else 10,000n"
    )
    p_best: Share = Field(default=0.11, description="p: the share of members that lead the others")
    archive_rate: Positive = Field(default=2.6, description="beaten members kept, for each member")
    memory_size: Size = Field(default=6, description="H: the means of F and CR that it remembers")

    def resolved(self, n: int) -> Self:
        if not _FEWEST <= self.last_mu <= (self.mu or 18 * n):
            raise Impossible(f"lshade needs {_FEWEST} ≤ last_mu ≤ mu")
        return self

    def memory_in_floats(self, n: int, workers: int) -> float:
        return (3 + self.archive_rate) * n * (self.mu or 18 * n)

    @property
    def rank_based(self) -> bool:
        return False  # its means are weighted by gains


class LShade(Strategy):
    """L-SHADE. Its members are the first `batch` parents, and `draw` is current-to-pbest/1/bin."""

    Settings = LShadeSettings
    steps_can_grow = False
    about = About(
        "Rugged problems within known ranges, if the budget is large and known in advance.",
        "n",
        "Tanabe and Fukunaga 2014",
    )
    smooths_bounds = False
    per_slot = ("_factors", "_rates")

    _factors: Vector  # by slot: F
    _rates: Vector  # by slot: CR
    _mean_factors: Vector  # M_F
    _mean_rates: Vector  # M_CR
    _next_memory: int
    _order: Indices  # of the members, the best first
    _archive: Matrix
    _archived: int
    _archive_rate: float
    _p_best: float
    _last_mu: int
    _shrink_over: int
    _evaluations: int

    def __init__(self, settings: LShadeSettings, start: Start) -> None:
        members = settings.mu or 18 * start.n
        self._factors = np.zeros(0)
        self._rates = np.zeros(0)
        self._mean_factors = np.full(settings.memory_size, 0.5)
        self._mean_rates = np.full(settings.memory_size, 0.5)
        self._order = np.zeros(members, np.int64)
        self._archive = np.zeros((int(settings.archive_rate * members + 0.5) + 1, start.n))
        self._archive_rate = settings.archive_rate
        self._p_best = settings.p_best
        self._last_mu = settings.last_mu
        self._shrink_over = settings.shrink_over or 10_000 * start.n
        self._evaluations = members
        self.begin(start, start.spread_points(members), members)

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        rng = self.rng
        size = self.batch
        if slot == 0:
            argsort(self.values[:size], self._order)
        self._draw_factor_and_rate(slot)
        first = rng.below(size - 1)
        first += first >= slot
        second = slot
        while second in (slot, first):
            second = rng.below(size + self._archived)
        member = self.parents[slot]
        leader = self.parents[self._order[rng.below(max(2, int(self._p_best * size + 0.5)))]]
        ahead = self.parents[first]
        behind = self.parents[second] if second < size else self._archive[second - size]
        factor = self._factors[slot]
        rate = self._rates[slot]
        certain = rng.below(self.n)
        for i in range(self.n):
            mutant = member[i] + factor * (leader[i] - member[i] + ahead[i] - behind[i])
            point[i] = mutant if (rng.uniform() < rate) | (i == certain) else member[i]
        if self.box.mode != NONE:
            self._halve_the_way_to_bounds(member, point)

    @kernel
    def _draw_factor_and_rate(self, slot: int) -> None:
        rng = self.rng
        entry = rng.below(len(self._mean_factors))
        rate = 0.0
        if self._mean_rates[entry] != _ENDED:
            rate = min(1.0, max(0.0, self._mean_rates[entry] + _SPREAD * rng.normal()))
        factor = 0.0
        while factor <= 0:  # Cauchy's distribution
            factor = self._mean_factors[entry] + _SPREAD * math.tan(math.pi * (rng.uniform() - 0.5))
        self._rates[slot] = rate
        self._factors[slot] = min(1.0, factor)

    @kernel
    def _halve_the_way_to_bounds(self, member: Vector, point: Vector) -> None:
        box = self.box
        for i in range(self.n):
            if point[i] < box.lower[i]:
                point[i] = box.lower[i] / 2 + member[i] / 2
            elif point[i] > box.upper[i]:
                point[i] = box.upper[i] / 2 + member[i] / 2

    @kernel
    def update(self) -> None:
        self._remember_successes()
        for slot in range(self.batch):
            if self.scores[slot] < self.values[slot]:
                copy(self.parents[slot], self._archive[self._archived])
                self._archived += 1
                self._thin_archive()
            if self.scores[slot] <= self.values[slot]:
                copy(self.points[slot], self.parents[slot])
                self.values[slot] = self.scores[slot]
                self.accepted += 1
        self._evaluations += self.batch
        self._shrink()

    @kernel
    def _remember_successes(self) -> None:
        """Store the Lehmer means of the F and CR that brought a gain, weighted by that gain."""
        factors = factor_squares = rates = rate_squares = 0.0
        for slot in range(self.batch):
            gain = self.values[slot] - self.scores[slot]
            if 0 < gain < math.inf:
                factors += gain * self._factors[slot]
                factor_squares += gain * self._factors[slot] ** 2
                rates += gain * self._rates[slot]
                rate_squares += gain * self._rates[slot] ** 2
        if not 0 < factors + rates < math.inf or not factors:
            return
        entry = self._next_memory
        self._mean_factors[entry] = factor_squares / factors
        has_ended = rates == 0 or self._mean_rates[entry] == _ENDED
        self._mean_rates[entry] = _ENDED if has_ended else rate_squares / rates
        self._next_memory = (entry + 1) % len(self._mean_factors)

    @kernel
    def _shrink(self) -> None:
        """Remove the worst members, so that their number falls linearly with the evaluations."""
        first = len(self.parents)
        spent = min(1.0, self._evaluations / self._shrink_over)
        while self.batch > int(first + (self._last_mu - first) * spent + 0.5):
            worst = argmax(self.values[: self.batch])
            self.batch -= 1
            copy(self.parents[self.batch], self.parents[worst])
            self.values[worst] = self.values[self.batch]
            self.values[self.batch] = math.inf
        self._thin_archive()

    @kernel
    def _thin_archive(self) -> None:
        while self._archived > int(self._archive_rate * self.batch + 0.5):
            leaving = self.rng.below(self._archived)
            self._archived -= 1
            copy(self._archive[self._archived], self._archive[leaving])

    @kernel
    def step_size(self) -> float:
        return spread_of_rows(self.parents[: self.batch], self.n)

    def step_shape(self) -> StepShape:
        return StepShape.of_steps(self.parents[: self.batch].std(axis=0))

    def population(self) -> tuple[Matrix, Vector]:
        return self.parents[: self.batch], self.values[: self.batch]

    def add_result(self, point: Vector, score: float, *, is_best: bool) -> None:
        worst = self.values[: self.batch].argmax()
        if score < self.values[worst]:
            self.parents[worst] = point
            self.values[worst] = score
