"""`guided`'s model of each objective and constraint, fitted round one point of a front."""

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Vector
from mulambda.strategies.constraints.lagrangian import ConstraintRanges
from mulambda.strategies.front.mutator import Mutator
from mulambda.strategies.front.population import Population
from mulambda.strategies.guided.archive import Mask
from mulambda.strategies.guided.regression import LEVELS, Regression, Targets
from mulambda.strategies.guided.surrogate import (
    WIDTHS,
    Coordinates,
    Warps,
    compress,
    failure_model,
    usual_sizes,
)

_MOST_POINTS = 150
_FAR_POINTS = 15
_WHITENING = 0.5  # of the way: the nearest results lie along the front, and show little beside it
_MARGIN = 1e-4  # of a constraint's usual size, by which a prediction must meet it
_NUDGE = 1e-6  # of a range, for a slope


class _Neighbourhood:
    """The shape of some results round a centre, in the place of a descent's distribution."""

    def __init__(self, centre: Vector, points: Matrix, mutator: Mutator) -> None:
        numeric = mutator.domain.numeric
        ranges = mutator.ranges[numeric]
        offsets = (points - centre)[:, numeric] / ranges
        variances, axes = np.linalg.eigh(offsets.T @ offsets)
        lengths = (np.abs(variances) + 1e-4 * variances.sum() / max(1, len(numeric)) + 1e-60) ** (
            _WHITENING / 2
        )
        self.mean = centre
        self._colouring = (axes * lengths).T * ranges
        self._whitening = axes / lengths / ranges[:, None]
        self.deviations = np.ones(len(centre))
        self.deviations[numeric] = np.linalg.norm(self._colouring, axis=0)

    def metric(self) -> tuple[Matrix, Matrix]:
        return self._colouring, self._whitening


class LocalModel:
    """Predicts the objectives, and how far points are from feasible, from the nearest results."""

    _widths: Vector  # beyond which each constraint is compressed

    def __init__(self, centre: Vector, population: Population, mutator: Mutator) -> None:
        self._mutator = mutator
        self._objectives = count = population.objectives
        n = len(centre)
        size = min((n + 1) * (n + 2) + n, _MOST_POINTS)
        succeeded = np.asarray(np.isfinite(population.outputs).all(axis=1))
        distances = mutator.distances(centre[None], population.points)[0]
        rows = np.flatnonzero(succeeded)
        rows = rows[np.argsort(distances[rows])]
        shape = _Neighbourhood(centre, population.points[rows[:size]], mutator)
        self._coordinates = coordinates = Coordinates(mutator.domain, shape)
        coordinates.scale_to(population.points[rows[:size]])
        located = coordinates.of(population.points[rows])
        near = _nearest_and_some(np.argsort((located * located).sum(axis=1)), size)
        outputs = population.outputs[rows[near]]
        targets = self._targets(outputs[:, :count], outputs[:, count:])
        self._middles = targets.values[-1].copy()
        targets = targets._replace(values=targets.values - self._middles)
        self._regression = Regression(located[near], coordinates.axes, targets, range(len(LEVELS)))
        columns = self._regression.columns
        self._middles = self._middles[columns]
        self._scales = (columns[:count] % Warps.COUNT).tolist()
        self._widths = self._widths[columns[count:] - count * Warps.COUNT]
        around = np.argsort(distances)[:size][::-1]
        self._failures = failure_model(coordinates, population.points[around], succeeded[around])

    @property
    def is_constrained(self) -> bool:
        return len(self._widths) > 0

    def predict(self, points: Matrix) -> tuple[Matrix, Vector]:
        """The objectives at some points, and the sum of each point's violations."""
        predicted = self._regression(self._coordinates.of(points)) + self._middles
        values = np.empty((len(points), self._objectives))
        for column, (warps, scale) in enumerate(zip(self._warps, self._scales, strict=True)):
            values[:, column] = warps.undone(predicted[:, column], scale)
        if not self.is_constrained:
            return values, np.zeros(len(points))
        return values, np.abs(self._excesses(predicted[:, self._objectives :])).sum(axis=1)

    def likely_to_fail(self, points: Matrix) -> Mask:
        if self._failures is None:
            return np.zeros(len(points), bool)
        return self._failures(self._coordinates.of(points))[:, 0] > 0

    def repaired(self, points: Matrix, rounds: int) -> Matrix:
        """Points after some steps of Newton's, each on the constraint that is most violated."""
        mutator = self._mutator
        reals = np.flatnonzero(mutator.domain.reals)
        if not (self.is_constrained and len(reals)):
            return points
        nudged = np.tile(points[0], (len(reals) + 1, 1))
        nudged[np.arange(1, len(nudged)), reals] += _NUDGE * mutator.ranges[reals]
        nearby = self._constraints(nudged)
        slopes = ((nearby[1:] - nearby[0]) / _NUDGE).T
        points = points.copy()
        for _ in range(rounds):
            excesses = self._excesses(self._constraints(points))
            if not excesses.any():
                break
            worst = np.abs(excesses).argmax(axis=1)
            excess = excesses[np.arange(len(points)), worst][:, None]
            way = -np.sign(excess) * slopes[worst]
            ends = np.where(way < 0, mutator.domain.lower[reals], mutator.domain.upper[reals])
            way *= points[:, reals] != ends
            lengths = np.abs(excess) / ((way * way).sum(axis=1, keepdims=True) + 1e-300)
            points[:, reals] += np.clip(lengths * way, -0.3, 0.3) * mutator.ranges[reals]
            points = mutator.allowed(points)
        return points

    def _constraints(self, points: Matrix) -> Matrix:
        predicted: Matrix = self._regression(self._coordinates.of(points)) + self._middles
        return predicted[:, self._objectives :]

    def _excesses(self, constraints: Matrix) -> Matrix:
        """How far each compressed constraint lies above its range, or below it."""
        excesses: Matrix = constraints - np.minimum(np.maximum(constraints, self._low), self._high)
        return excesses

    def _targets(self, values: Matrix, constraints: Matrix) -> Targets:
        """Each objective on all of `Warps`' scales, and each constraint plain and compressed."""
        self._warps = [Warps(column) for column in values.T]
        ranges = ConstraintRanges.of(constraints)
        own = constraints[:, ranges.columns]
        sizes = np.maximum(usual_sizes(own), 100 * np.nan_to_num(ranges.widths, posinf=0))
        low, high = ranges.narrowed(_MARGIN * sizes)
        self._low = low / sizes
        self._high = high / sizes
        self._widths = np.tile(WIDTHS, len(sizes))
        repeated = (own / sizes).repeat(len(WIDTHS), axis=1)
        counts = [Warps.COUNT] * len(self._warps) + [len(WIDTHS)] * len(sizes)
        return Targets(
            np.hstack([*(each.values for each in self._warps), compress(repeated, self._widths)]),
            np.hstack(
                [*(each.slopes for each in self._warps), 1 / np.hypot(1, repeated / self._widths)]
            ),
            np.arange(len(counts)).repeat(counts),
        )


def _nearest_and_some(order: Indices, count: int) -> Indices:
    """The nearest rows, and a few from ever further away, which keep a model sound beside them.

    The nearest come last, since those judge a fit.
    """
    if len(order) <= count:
        return order[::-1]
    further = np.unique(np.geomspace(count, len(order), _FAR_POINTS).astype(int))
    return order[np.union1d(np.arange(count), further - 1)][::-1]
