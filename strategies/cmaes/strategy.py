"""CMA-ES behind the strategy contract, by generations or asynchronously."""

import functools
import math
from typing import ClassVar

import numpy as np

from mulambda.strategies.cmaes.covariance import Covariance, FullCovariance
from mulambda.strategies.cmaes.distribution import Distribution
from mulambda.strategies.cmaes.late_results import LateResults
from mulambda.strategies.cmaes.limited_memory import LimitedMemoryDistribution, limited_memory_rates
from mulambda.strategies.cmaes.rates import LearningRates
from mulambda.strategies.cmaes.restarts import RestartSchedule
from mulambda.strategies.cmaes.settings import (
    CmaSettings,
    LimitedMemorySettings,
    PopulationSettings,
)
from mulambda.strategies.cmaes.termination import TerminationCheck
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Indices, Matrix, Vector, kernel, virtual
from mulambda.strategies.compiled.vectors import argsort, copy, fill, with_rows
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.contract.strategy import Migrants, Strategy

MOST_NUMBERS = 2**24  # λ·n of a restart
_ROUNDS_OF_FAILURES = 4  # of all points in flight, for which a generation waits for values


@functools.lru_cache(maxsize=64)  # they never change, so runs share them
def _shared_rates(settings: PopulationSettings, n: int, offspring: int, mu: int) -> LearningRates:
    if isinstance(settings, CmaSettings):
        return LearningRates(settings, n, offspring, mu)
    return limited_memory_rates(n, offspring, mu)


class CmaEs(Strategy):
    """The covariance matrix adaptation evolution strategy.

    Points are drawn λ at a time, so that one matrix product shapes them all.
    """

    Settings: ClassVar[type[PopulationSettings]] = CmaSettings
    tries_start = True
    steps_can_grow = False  # beyond the bounds, that is: see `Distribution`
    about = About(
        "Real variables, up to a few hundred of them, when evaluations are cheap.",
        "n², or n if diagonal",
        "Hansen, arXiv 1604.00772",
    )
    migrates = True
    per_slot = ("_z", "_y", "_born")

    distribution: Distribution
    _termination: TerminationCheck
    _z: Matrix  # by slot
    _y: Matrix  # by slot
    _born: Indices  # by slot: the value of `_updates` when it was drawn
    _updates: int
    _first_update: int  # points from before it were drawn from another distribution altogether
    _try_mean: bool  # the first point is the given start itself
    _next_mean: Vector  # where the mean goes after this generation; NaN if it is not moved
    _sampled_z: Matrix
    _sampled_y: Matrix
    _samples_left: int
    _pool_z: Matrix  # asynchronous results that wait for the next update
    _pool_y: Matrix
    _pool_points: Matrix
    _pool_scores: Vector
    _pooled: int
    _failures: int  # among the recent results since the last update
    _uses_late_results: bool
    _late: LateResults
    _order: Indices

    def __init__(self, settings: PopulationSettings, start: Start) -> None:
        n = start.n
        steady = settings.steady(start)
        self._settings = settings
        self._start = start
        self._uses_late_results = (
            steady and start.use_late_results and settings.can_use_late_results
        )
        offspring = self._offspring_for(start.workers)
        self._restarts = RestartSchedule(settings, offspring, MOST_NUMBERS // n)
        self._parent_share = settings.mu / offspring if settings.mu else 0.5
        self._best_before = math.inf
        self._next_mean = np.full(n, np.nan)
        self._best_centre: Vector | None = None  # where the best of the earlier starts ended
        self._z = np.zeros((0, n))
        self._y = np.zeros((0, n))
        self._born = np.zeros(0, np.int64)
        if steady:
            self._pool_z = self._pool_y = self._pool_points = np.zeros((0, n))
            self._pool_scores = np.zeros(0)
        self.begin(start, start.points(1), offspring, steady=steady, evaluate_parents=False)
        # A folded landscape is as good as any other, and needs no repaired steps.
        self.keeps_drawn = True
        self._try_mean = start.is_given
        self._start_at(self.parents[0].copy(), start.sigma0, offspring)

    def _start_at(self, mean: Vector, sigma: float, offspring: int) -> None:
        settings = self._settings
        rates = self._rates_for(offspring)
        if isinstance(settings, CmaSettings):
            covariance = (Covariance if settings.diagonal else FullCovariance)(self.n)
            self.distribution = Distribution(mean, sigma, covariance, rates, self.box)
        else:
            self.distribution = LimitedMemoryDistribution(mean, sigma, rates, self.box)
        self._termination = TerminationCheck(
            self.n, offspring, can_restart=self.restarts, to_beat=self._best_before
        )
        self._forget_drawn_points()
        self._resize(offspring)

    def _resize(self, offspring: int) -> None:
        """Make room for a generation of this size. Pooled results stay."""
        n = self.n
        self._samples_left = 0
        self.batch, self.values = offspring, np.full(self._parents_of(offspring), np.inf)
        self._sampled_z = np.zeros((offspring, n))
        self._sampled_y = np.zeros((offspring, n))
        self._order = np.zeros(offspring, np.int64)
        if not self.steady:
            self.reserve(offspring)
            return
        self._late = LateResults(n, offspring)
        for name in ("_pool_z", "_pool_y", "_pool_points", "_pool_scores"):
            setattr(self, name, with_rows(getattr(self, name)[: self._pooled], offspring))

    def _forget_drawn_points(self) -> None:
        self._samples_left = self._pooled = 0
        self._updates += 1
        self._first_update = self._updates

    def _offspring_for(self, workers: int) -> int:
        uses_late = self._uses_late_results
        return self._settings.offspring(self._start.n, workers, uses_late_results=uses_late)

    @property
    def restarts(self) -> bool:
        return self._settings.restarts != "none"

    def restart(self, evaluations: int, *, open_ended: bool) -> bool:
        start = self._start
        if not self.restarts:
            return False
        planned = self._restarts.next(evaluations, start.generator, open_ended=open_ended)
        if planned is None:
            return False
        self.note_earlier_start(self.distribution.mean, self._termination.best)
        self._start_at(start.points(1, known=False)[0], planned[1] * self.sigma0, planned[0])
        return True

    def note_earlier_start(self, centre: Vector, best: float) -> None:
        if best < self._best_before:
            self._best_before = best
            self._best_centre = centre

    def fit_to(self, points: Matrix) -> None:
        """Go on with the distribution that these points were drawn from."""
        mean = points.mean(axis=0)
        paths = np.zeros(2 * self.n)
        covariance = (points - mean).T @ (points - mean) / len(points)
        covariance += np.diag(1e-13 * covariance.diagonal() + (1e-13 * self.sigma0) ** 2)
        self.distribution.load_state(np.concatenate([mean, paths, covariance.ravel()]))

    def search_centre(self) -> Vector | None:
        is_behind = self._best_before < self._termination.best
        return self._best_centre if is_behind else self.distribution.mean

    def step_shape(self) -> StepShape:
        return self.distribution.step_shape()

    def last_generation(self) -> tuple[Matrix, Vector]:
        if not self.steady:
            return super().last_generation()
        return self._pool_points, self._pool_scores

    def add_result(self, point: Vector, score: float, *, is_best: bool) -> None:
        """Move to a new best point, as soon as no generation is under way."""
        if is_best and (self.steady or not self._asked):
            self.distribution.mean[:] = point
            self._try_mean = False
            self._forget_drawn_points()
        elif is_best:
            self._next_mean[:] = point

    def forget_scores(self) -> None:
        """Judge stagnation afresh, since points are now scored in another way."""
        self._termination.forget_best()

    def widen(self, most: int) -> None:
        """Between generations: double λ up to `most`, and lengthen the steps, against noise."""
        self.distribution.sigma *= 1.5
        self._raise_population(min(2 * self.batch, most, MOST_NUMBERS // self.n))
        self._forget_drawn_points()
        self.forget_scores()

    def fit_workers(self, workers: int) -> None:
        """Raise λ, since most results would otherwise be too old to move the mean."""
        offspring = self._offspring_for(workers)
        if offspring > self.batch:
            self._restarts.raise_first_population(offspring)
            if self._settings.mu:  # the user's stays
                self._parent_share *= self.batch / offspring
            self._raise_population(offspring)

    def _raise_population(self, offspring: int) -> None:
        if offspring > self.batch:
            self.distribution.set_rates(self._rates_for(offspring))
            self._resize(offspring)

    def _rates_for(self, offspring: int) -> LearningRates:
        return _shared_rates(self._settings, self.n, offspring, self._parents_of(offspring))

    def _parents_of(self, offspring: int) -> int:
        return max(1, int(self._parent_share * offspring + 1e-9))

    def reseed(self, seed: Seed) -> None:
        super().reseed(seed)
        self._start.reseed(seed.child(1))
        self._forget_drawn_points()

    def emigrants(self, count: int) -> Migrants:
        """The distribution as a single migrant, since no individual outlives its generation."""
        state = self.distribution.packed()[None]
        return Migrants(self.distribution.mean[None].copy(), self.values[:1].copy(), state, "cmaes")

    def immigrate(self, migrants: Migrants) -> None:
        if migrants.values[0] < self.values[0]:
            self.repopulate([migrants], self._start.generator)

    def repopulate(self, groups: list[Migrants], generator: np.random.Generator) -> None:
        own = self.distribution.packed()
        states = [group.states[0] for group in groups if group.states.shape[1] == len(own)]
        state = np.mean(states, axis=0) if states else own
        state[: self.n] = np.mean([group.points[0] for group in groups], axis=0)
        self.distribution.load_state(state)
        self.values[:] = min(group.values[0] for group in groups)
        self._forget_drawn_points()

    @kernel
    def _sample_batch(self) -> None:
        for k in range(self.batch):
            self.rng.fill_normal(self._sampled_z[k])
        if self._try_mean:
            self._try_mean = False
            fill(self._sampled_z[-1], 0.0)
        self.distribution.covariance.correlate(self._sampled_z, self._sampled_y)
        self._samples_left = self.batch

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        self._draw_normal(slot, point)

    @kernel
    def _draw_normal(self, slot: int, point: Vector) -> None:
        if self._samples_left == 0:
            self._sample_batch()
        self._samples_left -= 1
        y = self._sampled_y[self._samples_left]
        mean = self.distribution.mean
        sigma = self.distribution.sigma
        copy(self._sampled_z[self._samples_left], self._z[slot])
        copy(y, self._y[slot])
        for i in range(len(point)):
            point[i] = mean[i] + sigma * y[i]
        self._born[slot] = self._updates

    @virtual  # built once, not into both of its callers
    def _update_distribution(self, z: Matrix, y: Matrix, scores: Vector) -> None:
        order = self._order
        distribution = self.distribution
        termination = self._termination
        argsort(scores, order)
        for place in range(len(self.values)):
            self.values[place] = scores[order[place]]
        best = scores[order[0]]
        median = scores[order[len(order) // 2]]
        worst = scores[order[-1]]
        halt = distribution.update(z, y, order)
        if halt == StopReason.RUNNING:
            halt = termination.check_generation(best, median, worst)
        if not termination.varied:  # it started on a plateau, or where f is undefined: look further
            distribution.sigma *= 1.4
        if termination.can_restart and halt == StopReason.RUNNING:
            if distribution.regularised:
                halt = StopReason.ILL_CONDITIONED
            elif distribution.step_size() < 1e-12 * self.sigma0:
                halt = StopReason.COLLAPSED
        if halt != StopReason.RUNNING:
            self.halt = halt
        if self._next_mean[0] == self._next_mean[0]:
            copy(self._next_mean, distribution.mean)
            fill(self._next_mean, math.nan)
        self._samples_left = 0
        self._updates += 1

    @kernel
    def update(self) -> None:
        self._update_distribution(self._z, self._y, self.scores[: self.batch])

    @kernel
    def absorb(self, slot: int) -> None:
        self._pool_result(slot)

    @kernel
    def _pool_result(self, slot: int) -> None:
        if self._born[slot] < self._first_update or self.halt != StopReason.RUNNING:
            return
        age = self._updates - self._born[slot]
        if not self._joins_generation(slot, age):
            return
        z = self._pool_z[self._pooled]
        y = self._pool_y[self._pooled]
        if age:
            self.distribution.step_to_point(self.points[slot], z, y)
        else:
            copy(self._z[slot], z)
            copy(self._y[slot], y)
        copy(self.points[slot], self._pool_points[self._pooled])
        self._pool_scores[self._pooled] = self.scores[slot]
        self._pooled += 1
        if self._pooled == self.batch:
            self._pooled = 0
            self._update_distribution(self._pool_z, self._pool_y, self._pool_scores)

    @kernel
    def _joins_generation(self, slot: int, age: int) -> bool:
        """Whether a result is one for the next update. A late one teaches the covariance here."""
        if not self._uses_late_results:
            return age <= 1
        score = self.scores[slot]
        in_flight = len(self.scores) - self._free_count
        # Where good points take longer than bad ones, the best come late.
        if age > 1 and not score < self.values[0]:
            self.halt = self._late.add(self._z[slot], score, in_flight, self.distribution)
            return False
        if not self._pooled:
            self._failures = 0
        if score < math.inf or self.values[0] == math.inf:
            return True
        # Quick failures must not take the parents' places, unless no other result comes.
        self._failures += 1
        surplus = self._failures - (self.batch - len(self.values))
        return not 0 < surplus < _ROUNDS_OF_FAILURES * (in_flight - 1)

    @kernel
    def step_size(self) -> float:
        return self.distribution.step_size()


class LmMaEs(CmaEs):
    """Limited-memory matrix adaptation: `CmaEs` with the distribution that its settings choose."""

    Settings = LimitedMemorySettings
    about = About(
        "Thousands of real variables that interact.",
        "n·log n",
        "Loshchilov, Glasmachers and Beyer, arXiv 1705.06693",
    )
    migrates = False
