"""An augmented Lagrangian that adapts to the generations of CMA-ES."""

import math

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.constraints.lagrangian import AugmentedLagrangian, ConstraintRanges

_WEIGHT = 2.0  # a typical step across all bounds costs about this many typical changes of value
_MEMORY = 0.2  # the share of a generation in the moving averages
_MULTIPLIER_RATE = 0.15  # up to 5 variables; in more, the mean follows more slowly
_MARGIN = 0.5  # it aims this many spreads inside, so that most points are feasible
_FAR = 2.0  # spreads from its bound, beyond which a constraint's weight grows
_GROWTH = 1.2
_REACH = 10.0  # no spread counts as less than the distance from the bound over this


class AdaptiveLagrangian:
    """Scores results, and takes its multipliers and weights from each generation's values.

    Every quantity is measured against a spread within the generation, so no unit matters.
    """

    _spreads: Vector  # of each constraint
    _scale: Vector  # the spread of f + γ·g, which is what remains to be gained along the bounds
    _boosts: Vector  # factors on the weights

    def __init__(self, n: int) -> None:
        self._n = n
        self._rows: list[Vector] = []  # this generation's values, each with its constraints
        self._lagrangian: AugmentedLagrangian | None = None
        self._distance_weight = 0.0

    def score(self, outputs: Vector, distance: float) -> float | None:
        """The score of a finite value and its constraints; None until the first `adapt`.

        `distance` is how far the point was moved to satisfy the linear constraints.
        """
        self._rows.append(outputs)
        if (lagrangian := self._lagrangian) is None:
            return None
        penalty = lagrangian.penalty(outputs[1:][lagrangian.ranges.columns])
        return float(outputs[0] + penalty + self._distance_weight * distance**2)

    def adapt(self, step: float) -> None:
        """Learn from the results since the last call. `step` is in the units of a distance."""
        if len(self._rows) < 3:
            return
        rows = np.array(self._rows)
        self._rows = []
        values = rows[:, 0]
        constraints = rows[:, 1:]
        lagrangian = self._lagrangian
        if lagrangian is None or not lagrangian.ranges.fits(constraints):
            lagrangian = self._lagrangian = AugmentedLagrangian(ConstraintRanges.of(constraints))
            self._spreads = _spread(constraints[:, lagrangian.ranges.columns])
            self._scale = _spread(values)
            self._boosts = np.ones(len(self._spreads))
            self._set_weights(lagrangian)
        own = constraints[:, lagrangian.ranges.columns]
        scores = values + lagrangian.penalty(own)
        centre = own[np.argsort(scores)[: len(rows) // 2]].mean(axis=0)
        # A constraint that has been flat must not get a boundless weight.
        least = np.maximum(_spread(own) / 3, np.abs(lagrangian.beyond(centre)) / _REACH)
        self._spreads = np.maximum(_blend(self._spreads, _spread(own)), least)
        # Without the cap, large multipliers would raise the weights, and those the multipliers.
        scale = np.minimum(_spread(values + own @ lagrangian.multipliers), 3 * _spread(values))
        self._scale = _blend(self._scale, scale)
        lagrangian.keep_inside(_MARGIN * self._spreads)
        far = np.abs(lagrangian.beyond(centre)) > _FAR * self._spreads
        self._boosts = np.clip(self._boosts * _GROWTH ** np.where(far, 1, -0.5), 1, 1e30)
        self._set_weights(lagrangian)
        lagrangian.move_multipliers(centre, _MULTIPLIER_RATE * math.sqrt(min(1, 5 / self._n)))
        typical_square = max(step**2 * math.sqrt(self._n), 1e-300)
        self._distance_weight = min((float(_spread(scores)) or 1.0) / typical_square, 1e300)

    def _set_weights(self, lagrangian: AugmentedLagrangian) -> None:
        active = max(1, int(np.count_nonzero(lagrangian.multipliers)))
        cost = _WEIGHT * (float(self._scale) or 1.0) / active
        weights = cost * self._boosts / np.maximum(self._spreads, 1e-100) ** 2
        lagrangian.weights = np.clip(weights, 1e-150, 1e150)


def _spread(values: Vector | Matrix) -> Vector:
    """The mean distance of each column from its mean."""
    spread: Vector = np.abs(values - values.mean(axis=0)).mean(axis=0)
    return spread


def _blend(old: Vector, new: Vector) -> Vector:
    """A geometric moving average, which passes over zeros."""
    blended: Vector = np.where(
        old * new > 0, old ** (1 - _MEMORY) * new**_MEMORY, np.maximum(old, new)
    )
    return blended
