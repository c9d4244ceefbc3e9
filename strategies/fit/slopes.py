"""The slopes of a fit's residuals at one point, by regression, with the errors of those slopes."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mulambda.strategies.compiled import Matrix, Vector

Mask = NDArray[np.bool_]
_ACCURATE = 0.1  # the relative error of a slope, by the jackknife, which overstates it
_FLAT = 0.01  # a slope that is unknown, but below this share of each single variable's
_ROUNDING = 1e-9  # likewise, one that cannot be known


class Slopes(NamedTuple):
    """A Jacobian J as its singular value decomposition: J·diag(1/norms) = imagesᵀ·values·axesᵀ.

    An axis is a combination of variables. It is *known* if its slope is accurate, and *flat* if the
    residuals hardly change along it. If it is neither, the points do not show enough.
    """

    norms: Vector  # of each variable's slopes
    axes: Matrix  # columns
    values: Vector
    images: Matrix  # rows
    doubts: Vector  # the relative error of each value
    is_known: Mask
    is_flat: Mask
    scatter: float  # of the sum of squares, by what the regression misses
    spreads: Vector  # of the points, in each variable

    @property
    def is_complete(self) -> bool:
        return bool((self.is_known | self.is_flat).all())

    @property
    def is_sharp(self) -> bool:
        """Whether better points could show no more."""
        return bool((self.is_known | (self.is_flat & (self.values <= _ROUNDING))).all())

    @property
    def flaws(self) -> tuple[int, int, float]:
        """The key by which estimates rank, the best first."""
        unknown = ~self.is_known
        worst = self.doubts[self.is_known].max(initial=0.0)
        return int((unknown & ~self.is_flat).sum()), int(unknown.sum()), float(worst)


def reduced(residuals: Vector, others: Sequence[Vector], least: int) -> tuple[Vector, Matrix]:
    """Residuals, and the changes to other points' as rows, in few columns but at least `least`.

    All products between them stay as they are, and those are all that least squares needs.
    """
    columns = np.empty((len(residuals), len(others) + 1), order="F")
    columns[:, 0] = residuals
    for place, other in enumerate(others, 1):
        np.subtract(other, residuals, out=columns[:, place])
    if len(columns) > len(others) + 1:
        columns = np.asarray(np.linalg.qr(columns, mode="r"))
    rows = np.pad(columns, [(0, max(0, least - len(columns))), (0, 0)]).T
    return rows[0], rows[1:]


def estimate_slopes(
    steps: Matrix, changes: Matrix, residuals: Vector, sizes: Vector, wanted: Mask
) -> Slopes | None:
    """The best estimate for the wanted variables, from the points within some distance.

    Near points show the rounding of a simulator, and far ones its curvature, so all distances are
    tried. Each row is a point's step from the centre, with the change of its residuals.
    """
    best = None
    units = sizes
    for _ in range(2):  # the second time, distances are in terms of each variable's effect
        order = np.argsort(np.abs(steps / units).max(axis=1), kind="stable")
        windows = (order[:count] for count in _counts(steps.shape[1] + 2, len(steps)))
        found = [_regress(steps[rows], changes[rows], residuals, sizes, wanted) for rows in windows]
        best = min(filter(None, [best, *found]), key=lambda each: each.flaws, default=None)
        if best is None:
            break
        units = sizes.copy()
        units[wanted] = (best.norms * sizes[wanted]).min() / best.norms
    return best


def _counts(least: int, most: int) -> Iterator[int]:
    count = least
    while count < most:
        yield count
        count = math.ceil(1.07 * count)
    if most >= least:
        yield most


def _regress(
    steps: Matrix, changes: Matrix, residuals: Vector, sizes: Vector, wanted: Mask
) -> Slopes | None:
    """A linear regression, whose errors follow from leaving out each point in turn."""
    spreads = np.abs(steps).max(axis=0)
    varies = spreads > 0
    if not varies[wanted].all():
        return None
    inputs = np.column_stack([np.ones(len(steps)), steps[:, varies] / spreads[varies]])
    left, singular, right = np.linalg.svd(inputs, full_matrices=False)
    spare = 1 - (left * left).sum(axis=1)  # 1 − leverage
    if singular[-1] < 1e-10 * singular[0] or spare.min() < 1e-9:
        return None
    influences = ((right.T / singular) @ left.T)[1:][wanted[varies]] / spreads[wanted, None]
    slopes = influences @ changes
    misses = (changes - left @ (left.T @ changes)) / spare[:, None]
    squared_misses = (misses * misses).sum(axis=1)
    norms = _column_norms(slopes, np.sqrt(influences**2 @ squared_misses), sizes[wanted])
    axes, values, images = np.linalg.svd(slopes / norms[:, None], full_matrices=False)
    values = np.maximum(values, 1e-100)
    influences = axes.T @ (influences / norms[:, None])
    blurs = np.sqrt(influences**2 @ squared_misses)
    # An error along a slope changes its length at once, and one across it only as its square.
    along = np.linalg.norm(influences * (images @ misses.T), axis=1)
    doubts = along / values + (blurs / values) ** 2
    is_known = (doubts < _ACCURATE) & (values > _ROUNDING)
    # Without any known slope, the points may all lie within a program's last printed digit.
    is_flat = ~is_known & (values + blurs < _FLAT) & is_known.any()
    scatter = 2 * math.sqrt(np.mean((spare * (misses @ residuals)) ** 2))
    return Slopes(norms, axes, values, images, doubts, is_known, is_flat, scatter, spreads[wanted])


def _column_norms(slopes: Matrix, blurs: Vector, sizes: Vector) -> Vector:
    """The length of each variable's slopes. One that is lost in its error is not scaled up."""
    norms: Vector = np.linalg.norm(slopes, axis=1)
    is_clear = blurs < 0.3 * norms
    least_effect = (norms * sizes)[is_clear].min() if is_clear.any() else 1e-100
    norms[~is_clear] = np.maximum(norms, 0.1 * least_effect / sizes)[~is_clear]
    return norms
