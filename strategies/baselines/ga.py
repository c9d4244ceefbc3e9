"""The genetic algorithm, on bit strings or on reals."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import (
    Count,
    Maybe,
    Positive,
    Share,
    Size,
    Whole,
    option_index,
)
from mulambda.strategies.compiled import Indices, Vector, kernel
from mulambda.strategies.compiled.vectors import argsort, copy
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.operators.roulette import draw_by_odds, ranked_odds, windowed_odds

BINARY, GRAY, REAL = range(3)
ONE_POINT, TWO_POINT, UNIFORM, BLX, SBX = range(1, 6)
ROULETTE, RANKING, TOURNAMENT = range(3)


class GaSettings(StrategySettings):
    mu: Size = Field(default=100, description="members")
    encoding: Literal["binary", "gray", "real"] = Field(default="gray", description="of a variable")
    bits: Annotated[Count, Field(le=52)] = Field(
        default=24, description="per variable, over its range"
    )
    crossover: Literal["auto", "one_point", "two_point", "uniform", "blx", "sbx"] = Field(
        default="auto", description="two_point for bits and blx for reals"
    )
    crossover_rate: Share = Field(default=0.9, description="the chance that two parents cross")
    mutation_rate: Maybe[Share] = Field(
        default=None, description="per bit or real: one over their number"
    )
    blend: Positive = Field(default=0.5, description="blx: α, the reach beyond the parents")
    eta: Positive = Field(
        default=2.0, description="sbx: η; larger keeps offspring nearer their parents"
    )
    mating: Literal["roulette", "ranking", "tournament"] = Field(
        default="tournament", description="how parents are drawn"
    )
    tournament_size: Size = Field(default=2, description="tournament: the entrants")
    elite: Whole = Field(default=1, description="the best members, which survive unchanged")

    @property
    def rank_based(self) -> bool:
        return self.mating != "roulette"

    def unused_keys(self) -> set[str]:
        read = {
            "bits": self.encoding != "real",
            "blend": self.crossover == "blx",
            "eta": self.crossover == "sbx",
            "tournament_size": self.mating == "tournament",
        }
        return {key for key, is_read in read.items() if not is_read}

    def resolved(self, n: int) -> Self:
        real = self.encoding == "real"
        crossover = ("blx" if real else "two_point") if self.crossover == "auto" else self.crossover
        if real != (crossover in ("blx", "sbx")):
            raise Impossible(f"crossover={crossover} does not fit encoding={self.encoding}")
        if self.elite >= self.mu:
            raise Impossible(f"ga needs mu > elite, but mu={self.mu} and elite={self.elite}")
        return self.model_copy(update={"crossover": crossover})


class GeneticAlgorithm(Strategy):
    """A genetic algorithm. A member's bits are read off its point, which lies on their grid."""

    Settings = GaSettings
    steps_can_grow = False
    about = About(
        "A classic baseline; coarse search within ranges.", "n·bits", "Holland, as in Wakunda 2001"
    )
    smooths_bounds = False
    migrates = True

    _encoding: int
    _crossover: int
    _mating: int
    _bits: int
    _entrants: int
    _crossover_rate: float
    _mutation_rate: float
    _blend: float
    _eta: float
    _low: Vector
    _grid: Vector
    _odds: Vector
    _order: Indices

    def __init__(self, settings: GaSettings, start: Start) -> None:
        self._encoding, self._crossover, self._mating = (
            option_index(settings, key) for key in ("encoding", "crossover", "mating")
        )
        self._bits = 1 if self._encoding == REAL else settings.bits
        rate = settings.mutation_rate
        self._mutation_rate = 1 / (start.n * self._bits) if rate is None else rate
        self._crossover_rate, self._entrants = settings.crossover_rate, settings.tournament_size
        self._blend, self._eta = settings.blend, settings.eta
        self._low, high = start.range()
        self._grid = np.maximum(high - self._low, 1e-300) / (2**self._bits - 1)
        self._odds, self._order = np.zeros(settings.mu), np.zeros(settings.mu, np.int64)
        self.begin(start, start.spread_points(settings.mu), settings.mu - settings.elite)

    @kernel
    def _select_parent(self) -> int:
        if self._mating != TOURNAMENT:
            return draw_by_odds(self._odds, self.rng)
        best = self.rng.below(len(self.values))
        for _ in range(self._entrants - 1):
            rival = self.rng.below(len(self.values))
            best = rival if self.values[rival] < self.values[best] else best
        return best

    @kernel
    def _encode_gene(self, point: Vector, i: int) -> int:
        steps = min(max((point[i] - self._low[i]) / self._grid[i], 0.0), (1 << self._bits) - 1.0)
        gene = int(steps + 0.5)
        return gene ^ (gene >> 1) if self._encoding == GRAY else gene

    @kernel
    def _breed_bits(self, a: Vector, b: Vector, child: Vector) -> None:
        rng, bits, length = self.rng, self._bits, self._bits * self.n
        cut = rng.below(length)
        other_cut = rng.below(length) if self._crossover == TWO_POINT else length
        for i in range(self.n):
            genes, previous, value = (self._encode_gene(a, i), self._encode_gene(b, i)), 0, 0
            for k in range(bits):
                from_b = (i * bits + k >= cut) != (i * bits + k >= other_cut)
                if self._crossover == UNIFORM:
                    from_b = rng.uniform() < 0.5
                bit = (genes[1] if from_b else genes[0]) >> (bits - 1 - k) & 1
                bit ^= rng.uniform() < self._mutation_rate
                previous = bit ^ previous if self._encoding == GRAY else bit
                value = 2 * value + previous
            child[i] = self._low[i] + value * self._grid[i]

    @kernel
    def _breed_reals(self, a: Vector, b: Vector, child: Vector) -> None:
        rng = self.rng
        for i in range(self.n):
            u = rng.uniform()
            if self._crossover == BLX:
                child[i] = a[i] + (u * (1 + 2 * self._blend) - self._blend) * (b[i] - a[i])
            else:
                spread = (2 * u if u < 0.5 else 0.5 / (1 - u)) ** (1 / (self._eta + 1))
                spread = math.copysign(spread, rng.uniform() - 0.5)
                child[i] = (a[i] + b[i] + spread * (a[i] - b[i])) / 2
            if rng.uniform() < self._mutation_rate:
                child[i] += self.sigma0 * rng.normal()

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        if slot == 0 and self._mating == ROULETTE:
            windowed_odds(self.values, self._odds)
        elif slot == 0 and self._mating == RANKING:
            ranked_odds(self.values, self._order, self._odds)
        a = self.parents[self._select_parent()]
        b = self.parents[self._select_parent()] if self.rng.uniform() < self._crossover_rate else a
        if self._encoding == REAL:
            self._breed_reals(a, b, point)
        else:
            self._breed_bits(a, b, point)

    @kernel
    def update(self) -> None:
        argsort(self.values, self._order)
        for slot, member in enumerate(self._order[len(self._order) - self.batch :]):
            copy(self.points[slot], self.parents[member])
            self.values[member] = self.scores[slot]
