"""The model of the objective, the constraints and the failures round the search's centre."""

import math
from typing import Protocol

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Vector
from mulambda.strategies.constraints.lagrangian import AugmentedLagrangian
from mulambda.strategies.guided.archive import Archive, Mask
from mulambda.strategies.guided.domain import Domain
from mulambda.strategies.guided.regression import JUDGED, LEVELS, NOISY, Regression, Targets
from mulambda.strategies.guided.sampler import MixedDistribution

_LARGEST = 1e60  # times the usual value, so that squares of squares stay finite

CATEGORY_DISTANCE = 1.0  # between two choices, beside 1 from the centre to a typical point
WIDTHS = (1e6, 1.0)  # beyond which a constraint is compressed, in typical sizes
LEADERS = 0.1  # the least violating share of the points, among which the best is sought
WEIGHT = 4.0  # of a constraint: see `_weigh_constraints`


class Warps:
    """An objective's values on several scales, as columns of about unit size, with their slopes.

    They are Box and Cox's powers of the height above the best value, plus a shift. A cone or a
    ridge becomes smooth when squared, and a steep wall gentle in its logarithm.
    """

    _POWERS = np.array([1, 0, 0, 2, 2, 2, 0.5])
    COUNT = len(_POWERS)

    def __init__(self, values: Vector) -> None:
        self._least = values.min()
        self._unit = _usual_size(values - self._least)
        heights = self._heights(values)
        low = max(np.sort(heights)[min(len(heights) - 1, len(heights) // 10 + 1)], 1e-6)
        self._shifts = np.array([1, 10, 1, 10, 1, low, low])
        self.values, self.slopes = self._warped(heights)

    def further(self, value: float, column: int) -> Vector | None:
        """Another value on all the scales; None if it lies too low for the given one."""
        height = self._heights(np.array([value]))
        return self._warped(height)[0][0] if height[0] > -self._shifts[column] / 2 else None

    def _heights(self, values: Vector) -> Vector:
        heights: Vector = np.minimum((values - self._least) / self._unit, _LARGEST)
        return heights

    def _warped(self, heights: Vector) -> tuple[Matrix, Matrix]:
        shifts = self._shifts
        powers = self._POWERS
        bases = (heights[:, None] + shifts) / (1 + shifts)
        raised = bases**powers
        warped = np.where(powers == 0, np.log(bases), (raised - 1) / np.maximum(powers, 0.5))
        return warped * (1 + shifts), raised / bases

    def undone(self, warped: Vector, column: int) -> Vector:
        """The objective's values for some on one of the scales."""
        shift = self._shifts[column]
        power = self._POWERS[column]
        warped = warped / (1 + shift)
        if power == 0:
            bases = np.exp(warped)
        elif power == 1:
            bases = 1 + warped
        else:
            bases = np.maximum(1 + power * warped, 0) ** (1 / power)
        values: Vector = self._least + self._unit * (bases * (1 + shift) - shift)
        return values


def compress(values: Matrix, widths: Vector) -> Matrix:
    """Values as they are near 0, and growing like their logarithm beyond ± their column's width."""
    compressed: Matrix = widths * np.arcsinh(values / widths)
    return compressed


def usual_sizes(values: Matrix) -> Vector:
    """A typical magnitude of each column, above 0."""
    sizes = np.sort(np.abs(values), axis=0)
    middle = sizes[len(sizes) // 2]
    return np.where(middle > 0, middle, np.where(sizes[-1] > 0, sizes[-1], 1.0))


def _usual_size(values: Vector) -> float:
    return float(usual_sizes(values[:, None])[0])


class Shape(Protocol):
    """A centre, and the spread of points round it, such as a `MixedDistribution`."""

    @property
    def mean(self) -> Vector: ...
    @property
    def deviations(self) -> Vector: ...
    def metric(self) -> tuple[Matrix, Matrix]: ...


class Coordinates:
    """The space in which the model is fitted: the distribution is round in it, about the origin.

    Each choice of a category has a coordinate of its own.
    """

    def __init__(self, domain: Domain, distribution: Shape) -> None:
        self._domain = domain
        self._centre = distribution.mean
        colouring, whitening = distribution.metric()
        count = len(domain.numeric)
        self._firsts = count + domain.choices.cumsum() - domain.choices
        shape = (domain.n, count + domain.choices.sum())
        self.whitening, self.colouring = np.zeros(shape), np.zeros(shape[::-1])  # of steps
        self.whitening[domain.numeric, :count] = whitening
        self.colouring[:count, domain.numeric] = colouring
        self.axes = self.colouring[:, domain.numeric] / distribution.deviations[domain.numeric]
        self.deviation = 1.0  # of the distribution, along any direction
        self._choice = math.sqrt(max(count, 1) / 2) * CATEGORY_DISTANCE

    def of(self, points: Matrix) -> Matrix:
        located: Matrix = (points - self._centre) @ self.whitening
        if len(categories := self._domain.categories):
            rows = np.arange(len(points))[:, None]
            choices = points[:, categories].astype(int)
            located[rows, self._firsts + choices] = self._choice
            located[:, self._firsts + self._centre[categories].astype(int)] -= self._choice
        return located

    def nearest(self, points: Matrix, count: int) -> Indices:
        """The indices of the points nearest to the centre, in their own order."""
        located = self.of(points)
        return np.sort(np.argsort((located * located).sum(axis=1))[:count])

    def scale_to(self, points: Matrix) -> None:
        """Make 1 the typical distance of these points from the centre."""
        steps = (points - self._centre) @ self.whitening
        unit = math.sqrt(np.sort((steps * steps).sum(axis=1))[len(steps) // 2]) or 1.0
        self.whitening = self.whitening / unit
        self.colouring = self.colouring * unit
        self.deviation = 1 / unit
        self._choice = CATEGORY_DISTANCE / math.sqrt(2)


class Surrogate:
    """Predicts the merit of points from the results nearest to the distribution.

    The merit is the objective on some rising scale; under constraints, the augmented Lagrangian.
    """

    _widths: Vector  # under constraints, each output is compressed, shifted and scaled
    _middles: Vector

    def __init__(
        self,
        domain: Domain,
        distribution: MixedDistribution,
        archive: Archive,
        size: int,
        lagrangian: AugmentedLagrangian | None,
        level: int | None,
        noisy: bool,
    ) -> None:
        """`level` is that of the last fit's objective, from which this one's stays near."""
        self.coordinates = coordinates = Coordinates(domain, distribution)
        self.lagrangian = lagrangian
        succeeded = archive.succeeded
        near = np.flatnonzero(succeeded)[coordinates.nearest(archive.points[succeeded], size)]
        around = near if succeeded.all() else coordinates.nearest(archive.points, size)
        self.points = archive.points[near]
        self.is_outside = archive.is_outside[near]
        self._outputs = archive.outputs[near]
        self._may_lead = ~self.is_outside
        if archive.is_steep and lagrangian and self._may_lead.any():
            # A compressed violation looks small, so the merit alone may prefer a far worse point.
            violations = np.maximum(self._outputs[:, 1:], 0).sum(axis=1)
            self._may_lead &= violations <= np.quantile(violations[self._may_lead], LEADERS)
        coordinates.scale_to(self.points)
        self.located = coordinates.of(self.points)
        levels = [
            k
            for k in range(len(LEVELS) if noisy else NOISY + 1)
            if lagrangian or level is None or abs(k - level) < 2
        ]
        targets = self._constrained_targets(lagrangian) if lagrangian else self._plain_targets()
        self.regression = regression = Regression(self.located, coordinates.axes, targets, levels)
        self.level = int(regression.levels[0])
        self._targets = targets.values[:, regression.columns]
        if lagrangian:
            self._widths = self._widths[regression.columns]
            self._middles = self._middles[regression.columns]
            self._weigh_constraints(lagrangian)
        self._judge()
        self._failures = failure_model(coordinates, archive.points[around], succeeded[around])

    def add(self, point: Vector, outputs: Vector) -> bool:
        """Take a finite value without constraints in place. If false, a new fit must follow."""
        columns = self.regression.columns
        warped = self._warps.further(outputs[0], columns[0])
        located = self.coordinates.of(point[None])
        if warped is None or not self.regression.add(located[0], warped):
            return False
        self.points = np.concatenate([self.points, point[None]])
        self.located = np.concatenate([self.located, located])
        self.is_outside = np.concatenate([self.is_outside, [False]])
        self._may_lead = ~self.is_outside
        self._outputs = np.concatenate([self._outputs, outputs[None]])
        self._targets = np.concatenate([self._targets, warped[None, columns]])
        self._judge()
        return True

    def _judge(self) -> None:
        left_out = self._targets[-JUDGED:, 0] - self.regression.errors[:, 0]
        self.tau = kendall_tau(self._outputs[-JUDGED:, 0], left_out)

    def merits(self, points: Matrix) -> Vector:
        return self._merits_of(self.unscaled(self.regression(self.coordinates.of(points))))

    def merits_of_results(self, outputs: Matrix) -> Vector:
        """The merits of finite results, on the scale of the predicted ones."""
        if lagrangian := self.lagrangian:
            return self._merits_of(compress(self._relevant(outputs, lagrangian), self._widths))
        order = np.argsort(self._outputs[:, 0])
        merits: Vector = np.interp(outputs[:, 0], self._outputs[order, 0], self._targets[order, 0])
        return merits

    def best(self, *, smoothed: bool) -> int:
        """The index of its best point, by the result itself or by the prediction there.

        It is outside the space only if all are.
        """
        fitted = self.regression(self.located) if smoothed else self._targets
        merits = self._merits_of(self.unscaled(fitted))
        return int(np.where(self._may_lead, merits, np.inf).argmin())

    def outputs_at(self, index: int) -> Vector:
        outputs: Vector = self._outputs[index]
        return outputs

    def likely_to_fail(self, points: Matrix) -> Mask:
        if self._failures is None:
            return np.zeros(len(points), bool)
        return self._failures(self.coordinates.of(points))[:, 0] > 0

    def unscaled(self, predicted: Matrix) -> Matrix:
        """The regression's outputs in the units of the objective and the constraints' ranges."""
        return predicted * self.scales + self._middles if self.lagrangian else predicted

    def _merits_of(self, outputs: Matrix) -> Vector:
        penalty = self.lagrangian.penalty(outputs[:, 1:]) if self.lagrangian else 0.0
        return outputs[:, 0] + penalty

    def _plain_targets(self) -> Targets:
        self._warps = warps = Warps(self._outputs[:, 0])
        return Targets(warps.values, warps.slopes, np.zeros(Warps.COUNT, np.int64))

    def _relevant(self, outputs: Matrix, lagrangian: AugmentedLagrangian) -> Matrix:
        """The value above a typical one, and each range's own column."""
        own = outputs[:, 1:][:, lagrangian.ranges.columns]
        return np.column_stack([outputs[:, 0] - self._typical_value, own])

    def _constrained_targets(self, lagrangian: AugmentedLagrangian) -> Targets:
        """Each output as it is, and compressed. That leaves its slope at the bound as it is."""
        self._typical_value = np.sort(self._outputs[:, 0])[len(self._outputs) // 2]
        relevant = self._relevant(self._outputs, lagrangian)
        ends = np.r_[0, np.nan_to_num(lagrangian.ranges.widths, posinf=0)]
        sizes = np.maximum(usual_sizes(relevant), 100 * ends)  # a range's other end stays too
        self._widths = (sizes[:, None] * WIDTHS).ravel()
        outputs = np.arange(len(sizes)).repeat(len(WIDTHS))
        values = compress(relevant[:, outputs], self._widths)
        self._middles = np.sort(values, axis=0)[len(values) // 2]
        self.scales = usual_sizes((values - self._middles)[:, :: len(WIDTHS)])
        slopes = 1 / np.hypot(1, relevant[:, outputs] / self._widths)
        return Targets((values - self._middles) / self.scales[outputs], slopes, outputs)

    def _weigh_constraints(self, lagrangian: AugmentedLagrangian) -> None:
        """Let a typical step across a bound cost a few times what such a step can gain."""
        reach = self.coordinates.deviation * math.sqrt(len(self.located[0]))
        directions = np.eye(len(self.located[0]))
        probes = reach * np.vstack([directions, -directions, 0 * directions[:1]])
        spreads = self.regression(probes).std(axis=0)
        self.spreads = np.maximum(spreads, 1e-9) * self.scales
        objective = self.spreads[0]
        constraints = self.spreads[1:]
        pull = np.maximum(WEIGHT * objective / constraints, np.abs(lagrangian.multipliers))
        lagrangian.weights = np.clip(pull / constraints, 1e-150, 1e150)


def failure_model(coordinates: Coordinates, points: Matrix, succeeded: Mask) -> Regression | None:
    """A regression that is above 0 where evaluations fail; None if none of these has."""
    if succeeded.all():
        return None
    signs = np.where(succeeded, -1.0, 1.0)[:, None]
    failed = Targets(signs, np.ones_like(signs), np.zeros(1, np.int64))
    return Regression(coordinates.of(points), coordinates.axes, failed, [NOISY - 1, NOISY])


def kendall_tau(first: Vector, second: Vector) -> float:
    """The share of pairs that two lists put in the same order, less that in opposite orders."""
    agreement = np.sign(first[:, None] - first) * np.sign(second[:, None] - second)
    return float(agreement.sum() / max(1, len(first) * (len(first) - 1)))
