"""Differential evolution."""

from typing import Literal, Self

import numpy as np
from pydantic import Field

from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import Maybe, Positive, Share, Size
from mulambda.strategies.compiled import Indices, Vector, kernel
from mulambda.strategies.compiled.vectors import add, argmin, blend, copy
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import SyncOrAsyncSettings
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Strategy


class DeSettings(SyncOrAsyncSettings):
    mu: Maybe[Size] = Field(default=None, description="members: 10n")
    mutation: Literal["rand/1", "rand/2", "best/1", "best/2", "rand-to-best/1"] = Field(
        default="rand/1", description="the base vector, and the number of differences added to it"
    )
    crossover: Literal["binomial", "exponential"] = Field(
        default="binomial", description="coordinates taken one by one, or as one stretch"
    )
    f: Positive = Field(default=0.5, description="F: the factor on a difference")
    cr: Share = Field(
        default=0.9, description="CR: the chance to take a coordinate from the mutant"
    )

    @property
    def partners(self) -> int:
        return 2 * int(self.mutation[-1]) + self.mutation.startswith("rand")

    def resolved(self, n: int) -> Self:
        if self.mu and self.mu <= self.partners:
            raise Impossible(f"de with {self.mutation} needs mu > {self.partners}")
        return self

    def memory_in_floats(self, n: int, workers: int) -> float:
        return 4.0 * n * ((self.mu or 10 * n) + workers)


class DifferentialEvolution(Strategy):
    """Differential evolution: each member meets a trial made from the others' differences."""

    Settings = DeSettings
    steps_can_grow = False
    about = About(
        "Rugged problems within known ranges.", "n", "Storn and Price, as in Hildebrand 2001"
    )
    migrates = True
    smooths_bounds = False
    per_slot = ("_targets",)

    _targets: Indices  # by slot: the member that the trial challenges
    _turn: int
    _best: int
    _partners: Indices
    _from_random: bool
    _towards_best: bool
    _binomial: bool
    _factor: float
    _crossover_rate: float
    _tosses: Vector

    def __init__(self, settings: DeSettings, start: Start) -> None:
        members = settings.mu or 10 * start.n
        self._targets, self._partners = np.zeros(0, np.int64), np.zeros(settings.partners, np.int64)
        self._from_random = settings.mutation.startswith("rand")
        self._towards_best = "best" in settings.mutation
        self._binomial = settings.crossover == "binomial"
        self._factor, self._crossover_rate = settings.f, settings.cr
        self._tosses = np.zeros(start.n)
        self.begin(start, start.spread_points(members), members, steady=settings.steady(start))

    @kernel
    def _pick_partners(self, target: int) -> None:
        partners, picked = self._partners, 0
        while picked < len(partners):
            partners[picked] = drawn = self.rng.below(self.batch)
            fresh = drawn != target
            for k in range(picked):
                fresh &= partners[k] != drawn
            picked += fresh

    @kernel
    def _write_mutant(self, mutant: Vector) -> None:
        members, partners, factor = self.parents, self._partners, self._factor
        copy(members[partners[-1] if self._from_random else self._best], mutant)
        if self._from_random and self._towards_best:
            blend(1 - factor, mutant, factor, members[self._best])
        for k in range(len(partners) // 2):
            add(factor, members[partners[2 * k]], mutant)
            add(-factor, members[partners[2 * k + 1]], mutant)

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        n, rng, rate = self.n, self.rng, self._crossover_rate
        self._targets[slot] = target = self._turn if self.steady else slot
        self._turn = self._turn + 1 if self._turn + 1 < self.batch else 0
        if self._towards_best and (self.steady or slot == 0):
            self._best = argmin(self.values)
        self._pick_partners(target)
        self._write_mutant(point)
        member, certain = self.parents[target], rng.below(n)
        if self._binomial:
            tosses = self._tosses
            rng.fill_uniform(tosses)
            tosses[certain] = -1.0
            for i in range(len(tosses)):
                mutated, kept = point[i], member[i]  # both are read, so that nothing branches
                point[i] = mutated if tosses[i] < rate else kept
        else:
            taken = 1
            while taken < n and rng.uniform() < rate:
                taken += 1
            for i in range(certain + taken, certain + n):
                point[i % n] = member[i % n]

    @kernel
    def absorb(self, slot: int) -> None:
        target = self._targets[slot]
        if self.scores[slot] <= self.values[target]:
            copy(self.points[slot], self.parents[target])
            self.values[target] = self.scores[slot]
            self.accepted += 1

    @kernel
    def update(self) -> None:
        for slot in range(self.batch):
            self.absorb(slot)
