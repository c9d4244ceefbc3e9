"""The measures of a front: its hypervolume, what a point adds to that, and its knee.

All objectives are minimised, and a matrix has a row for each point.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Vector

MOST_OBJECTIVES = 5
MARGIN = 0.1  # of a front's range, by which a reference point lies beyond it
_MOST_EXACT = 3  # objectives, beyond which exact contributions take milliseconds
_EXACT_GAINS = 8  # of the most promising candidates, beyond two objectives


def _moocore() -> Any:
    import moocore  # no run with one objective should wait for it

    return moocore


def non_dominated(values: Matrix) -> Indices:
    """The rows that no other dominates. Of equal rows, the first."""
    if not len(values):
        return np.zeros(0, np.int64)
    return np.flatnonzero(_moocore().is_nondominated(values))


def layers(values: Matrix) -> Indices:
    """Each row's layer: 0 for the front, 1 for the front of the rest, and so on."""
    ranks = _moocore().pareto_rank(values)
    found: Indices = ranks - ranks.min()  # its versions differ in where they begin
    return found


def hypervolume(values: Matrix, reference: Vector) -> float:
    """The size of the region that the rows dominate, up to a reference point."""
    inside = values[(values < reference).all(axis=1)]
    return float(_moocore().hypervolume(inside, ref=reference)) if len(inside) else 0.0


def unit_scaled(values: Matrix) -> Matrix:
    """The values with each objective's range mapped to 0 to 1."""
    spans = np.ptp(values, axis=0)
    scaled: Matrix = (values - values.min(axis=0)) / np.where(spans > 0, spans, 1.0)
    return scaled


def contributions(front: Matrix, reference: Vector) -> Vector:
    """The hypervolume that each point alone dominates; beyond three objectives, an estimate."""
    if front.shape[1] <= _MOST_EXACT:
        exact: Vector = np.abs(_moocore().hv_contributions(front, ref=reference))
        return exact
    leads = _leads(front, front)
    np.fill_diagonal(leads, 1.0)
    estimate: Vector = leads.min(axis=1) ** front.shape[1]
    return estimate


def gains(front: Matrix, values: Matrix, reference: Vector) -> Vector:
    """The hypervolume that each row would add; if it is dominated, minus its distance from that."""
    leads: Vector = _leads(values, front).min(axis=1)
    inside = np.minimum(values, reference - 1e-3)  # a new end of the front is worth something
    found: Vector = np.where(leads > 0, 1e-2 * leads, leads)
    if front.shape[1] == 2:
        first, second = front[np.argsort(front[:, 0])].T
        lefts = np.maximum(np.append(-np.inf, first), inside[:, :1])
        widths = np.maximum(np.append(first, reference[0]) - lefts, 0)
        heights = np.maximum(np.append(reference[1], second) - inside[:, 1:], 0)
        found += (widths * heights).sum(axis=1)
        return found
    for row in np.argsort(-leads)[: min(_EXACT_GAINS, np.count_nonzero(leads > 0))]:
        covered = _moocore().hypervolume(np.maximum(front, inside[row]), ref=reference)
        found[row] += np.prod(reference - inside[row]) - covered
    return found


def _leads(values: Matrix, others: Matrix) -> Matrix:
    """By how much each row is ahead of each other one, in the objective where it is most so."""
    leads: Matrix = others[:, 0] - values[:, :1]
    for column in range(1, values.shape[1]):
        np.maximum(leads, others[:, column] - values[:, column, None], out=leads)
    return leads


def knee(front: Matrix) -> int:
    """The row with the least sum of its objectives, each scaled to the front's range.

    On a front that bulges the other way, that is an end. The knee is then the most balanced row.
    """
    scaled = unit_scaled(front)
    best = int(scaled.sum(axis=1).argmin())
    is_an_end = scaled[best].max() > 1 - MARGIN
    return int(scaled.max(axis=1).argmin()) if is_an_end else best


def attainment_surfaces(fronts: Sequence[Matrix], runs: int, worst: Vector) -> list[Matrix]:
    """The corners of what a quarter, half and three quarters of some runs dominate, up to a point.

    The fronts have two objectives. Runs that have none dominate nothing.
    """
    sets = [np.vstack([front[(front < worst).all(axis=1)], worst]) for front in fronts]
    sets += [worst[None]] * (runs - len(sets))
    owners = np.arange(runs).repeat(list(map(len, sets)))
    found = _moocore().eaf(np.vstack(sets), owners, percentiles=[25, 50, 75])
    inside = found[(found[:, :2] < worst).all(axis=1)]
    return [inside[inside[:, 2] == level, :2] for level in (25, 50, 75)]


def spread_over(front: Matrix, most: int) -> Indices:
    """Up to this many rows that cover a front evenly, with the best row of each objective."""
    if len(front) <= most:
        return np.arange(len(front))
    scaled = unit_scaled(front)
    order = np.argsort(scaled.sum(axis=1), kind="stable")  # the best one of a box stays
    ends = front.argmin(axis=0)
    boxes = float(most) ** (1 / (front.shape[1] - 1)) * 2
    while True:
        places = np.floor(scaled[order] * boxes) @ (int(boxes) + 1.0) ** np.arange(front.shape[1])
        kept = np.union1d(order[np.unique(places, return_index=True)[1]], ends)
        if len(kept) <= most or boxes < 1:
            return kept
        boxes *= 0.9


@dataclass(frozen=True, eq=False)
class Indicator:
    """The rule that makes one minimised value of a front: minus its hypervolume.

    A benchmark has an `ideal` point, and its value is COCO's. Each objective is then scaled from
    the ideal to the reference point, and the value is the gap to the `best` hypervolume known.
    """

    reference: Vector  # infinite where the fronts themselves are to decide it
    ideal: Vector | None = None
    best: float = 0.0

    @property
    def is_complete(self) -> bool:
        return bool(np.isfinite(self.reference).all())

    @property
    def worst_of_interest(self) -> Vector:
        """The values beyond which a search need not look. A benchmark keeps them to itself."""
        return self.reference if self.ideal is None else np.full(len(self.reference), np.inf)

    def completed(self, fronts: Sequence[Matrix]) -> Self:
        """The indicator with the rest of its reference point just beyond all of these fronts."""
        if self.is_complete or not sum(map(len, fronts)):
            return self
        values = np.concatenate(fronts)
        worst = values.max(axis=0)
        spans = np.ptp(values, axis=0)
        spans = np.where(spans > 0, spans, np.where(worst != 0, np.abs(worst), 1.0))
        beyond = np.array(list(map(_rounded_up, worst + MARGIN * spans, spans)))
        return replace(self, reference=np.where(self.reference < np.inf, self.reference, beyond))

    def scaled(self, values: Matrix) -> Matrix:
        """A benchmark's values from its ideal point (0) to its reference point (1)."""
        if self.ideal is None:
            return values
        return (values - self.ideal) / (self.reference - self.ideal)

    def __call__(self, values: Matrix) -> float:
        """The value of these points, which is infinite if there are none."""
        if not len(values):
            return np.inf
        if self.ideal is None:
            return -hypervolume(values, self.reference)
        scaled = self.scaled(values)
        if volume := hypervolume(scaled, np.ones(len(self.reference))):
            return self.best - volume
        return self.best + float(np.linalg.norm(np.maximum(scaled - 1, 0), axis=1).min())


def _rounded_up(value: float, span: float) -> float:
    """A value to two or three digits of a span, so that a caption can state it exactly."""
    exponent = int(np.floor(np.log10(span))) - 2
    return max(float(f"{int(np.ceil(value / 10.0**exponent))}e{exponent}"), value - span / 100)
