"""The evolution strategy for a front, which needs no model and takes microseconds for a point."""

import enum
from typing import NamedTuple

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Vector
from mulambda.strategies.front.mutator import FIRST_STEP, Mutator
from mulambda.strategies.front.population import Population

_NEAR, _FAR = 25, 100  # neighbours
_NEAR_LEADERS = 5
_MOST_PARENTS = 48  # of a generation, since finding each one's neighbours takes time
_OF_ENDS = 0.05  # the share of parents that are best in one objective
_EVEN_SHARE = 0.5  # of the moves, which is not won by success
_RATE = 0.01  # at which a move's success is learnt, for each result
_LONGER, _SHORTER = 1.5, 0.9  # a step, after a success and a failure: at rest if a fifth succeed
_LEAST_STEP = 1e-7


class Move(enum.IntEnum):
    """The ways to make a child."""

    NORMAL = 0  # a step of the parent's own size
    ALONG = enum.auto()  # towards a near leader, plus a difference of near results
    ACROSS = enum.auto()  # by differences of results further away
    VARIABLE = enum.auto()  # a step of any size in one variable or a few
    CROSSOVER = enum.auto()
    ANYWHERE = enum.auto()


class Brood(NamedTuple):
    """Children, each with its move and its parent's id."""

    points: Matrix
    moves: Indices
    parents: Indices


class Evolution:
    """Draws children of the leaders, by the moves that have lately added the most hypervolume.

    The differences between a parent's neighbours follow the problem's valleys, as a covariance
    matrix would, but need not be learnt for each parent.
    """

    def __init__(self, population: Population, mutator: Mutator) -> None:
        self._population = population
        self._mutator = mutator
        self._successes: Vector = np.ones(len(Move))

    def draw(self, count: int) -> Brood:
        population = self._population
        rng = self._mutator.rng
        parents = population.draw_leaders(min(count, _MOST_PARENTS), rng)
        ends = population.leaders[population.front.argmin(axis=0)]
        is_end = rng.random(len(parents)) < _OF_ENDS
        parents = np.where(is_end, rng.choice(ends, len(parents)), parents)
        neighbours = _Neighbours(population, parents, self._mutator)
        shares = (
            _EVEN_SHARE / len(Move) + (1 - _EVEN_SHARE) * self._successes / self._successes.sum()
        )
        counts = rng.multinomial(count, shares / shares.sum())
        families = rng.integers(len(parents), size=count)
        parts = zip(Move, np.split(families, counts.cumsum()[:-1]), strict=True)
        points = [self._children(move, own, neighbours) for move, own in parts if len(own)]
        return Brood(
            self._mutator.allowed(np.concatenate(points)),
            np.repeat(np.arange(len(Move)), counts),
            population.ids[parents[families]],
        )

    def learn(self, brood: Brood, outputs: Matrix) -> None:
        """Add children to the population, and adapt the steps and the moves' shares."""
        population = self._population
        parents = population.rows_of(brood.parents)
        first = len(population)
        population.add(brood.points, outputs, np.where(parents < 0, 0.1, population.steps[parents]))
        population.select()
        worths = np.zeros(len(population))
        worths[population.leaders] = population.worths / population.worths.mean()
        worths = worths[first:]
        is_normal = brood.moves == Move.NORMAL
        factors = np.where(is_normal, np.where(worths > 0, _LONGER, _SHORTER), 1.0)
        steps = population.steps
        steps[first:] *= factors
        np.multiply.at(steps, parents[parents >= 0], factors[parents >= 0])
        steps[steps < _LEAST_STEP] = FIRST_STEP
        np.minimum(steps, self._mutator.longest_step, out=steps)
        tries = np.bincount(brood.moves, minlength=len(Move))
        means = np.bincount(brood.moves, np.minimum(worths, 3), len(Move)) / np.maximum(tries, 1)
        self._successes += (1 - (1 - _RATE) ** tries) * (means + 1e-9 - self._successes)

    def _children(self, move: Move, families: Indices, neighbours: "_Neighbours") -> Matrix:
        population = self._population
        mutator = self._mutator
        rng = mutator.rng
        rows = neighbours.parents[families]
        parents = population.points[rows]
        steps = population.steps[rows, None]
        column = (len(rows), 1)
        match move:
            case Move.NORMAL:
                return mutator.mutated(parents, steps)
            case Move.ALONG:
                way = rng.random(column) * (neighbours.leaders(families) - parents)
                return mutator.shifted(parents, way + 0.5 * neighbours.offsets(families, _NEAR))
            case Move.ACROSS:
                offsets = neighbours.offsets(families, _FAR) + neighbours.offsets(families, _FAR)
                return mutator.shifted(parents, 0.35 * offsets)
            case Move.VARIABLE:
                shares = 10 ** (-2 * rng.random(column))
                changed = mutator.redrawn(parents)
                is_discrete = ~mutator.domain.reals
                return np.where(is_discrete, changed, parents + shares * (changed - parents))
            case Move.CROSSOVER:
                mates = population.points[rng.choice(population.leaders, len(rows))]
                return mutator.mutated(mutator.crossed(parents, mates), 0.1 * steps)
            case Move.ANYWHERE:
                return mutator.anywhere(len(rows))


class _Neighbours:
    """The members that lie nearest to each of some parents. A *family* is a parent's place."""

    def __init__(self, population: Population, parents: Indices, mutator: Mutator) -> None:
        self.parents = parents
        self._points = points = population.points
        self._rng = mutator.rng
        distances = mutator.distances(points[parents], points)
        self._nearest = _nearest_first(distances, _FAR)
        among_leaders = _nearest_first(distances[:, population.leaders], _NEAR_LEADERS)
        self._leaders = population.leaders[among_leaders]

    def leaders(self, families: Indices) -> Matrix:
        """A leader near each family's parent."""
        places = self._rng.integers(self._leaders.shape[1], size=len(families))
        points: Matrix = self._points[self._leaders[families, places]]
        return points

    def offsets(self, families: Indices, among: int) -> Matrix:
        """A normal multiple of the difference between two of each parent's nearest members."""
        places = self._rng.integers(min(among, self._nearest.shape[1]), size=(2, len(families)))
        first, second = self._points[self._nearest[families, places]]
        offsets: Matrix = self._rng.standard_normal((len(families), 1)) * (first - second)
        return offsets


def _nearest_first(distances: Matrix, count: int) -> Indices:
    """The columns of each row's least distances, in order."""
    if distances.shape[1] <= count:
        return distances.argsort(axis=1)
    nearest = distances.argpartition(count, axis=1)[:, :count]
    order = np.take_along_axis(distances, nearest, axis=1).argsort(axis=1)
    return np.take_along_axis(nearest, order, axis=1)
