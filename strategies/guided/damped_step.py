"""Linear least squares within a ball and linear constraints: Levenberg and Marquardt's step."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from mulambda.strategies.compiled import Matrix, Vector

_LEAST_DAMPING = 1e-24  # of the largest squared slope
_TOWARDS_FEASIBILITY = 0.8  # of the radius, which leaves room to gain as well


class Sides(NamedTuple):
    """Linear constraints on a step: normals·step ≤ gaps."""

    normals: Matrix
    gaps: Vector


class DampedStep(NamedTuple):
    step: Vector
    multipliers: Vector  # of the sides: what the sum of squares would gain by each unit of gap


def damped_step(jacobian: Matrix, residuals: Vector, radius: float, sides: Sides) -> DampedStep:
    """The step of at most about this length with the least |residuals + jacobian·step|.

    Sides that it cannot reach, it comes nearer to.
    """
    left, values, axes = np.linalg.svd(jacobian, full_matrices=False)
    slopes = values * (residuals @ left)
    least = _LEAST_DAMPING * values[0] ** 2 + 1e-300

    def within_sides(damping: float, sides: Sides) -> DampedStep | None:
        roots = np.sqrt(values**2 + damping)
        free = -(slopes / roots**2) @ axes
        back = axes.T / roots
        found = _shortest(Sides(sides.normals @ back, sides.gaps - sides.normals @ free))
        return found and found._replace(step=free + back @ found.step)

    damping = _damping_for(values, slopes, radius, least)
    free = -(slopes / (values**2 + damping)) @ axes
    if (sides.normals @ free <= sides.gaps).all():
        return DampedStep(free, np.zeros(len(sides.gaps)))
    sides, best = _within_reach(sides, _TOWARDS_FEASIBILITY * radius)
    low = math.log(max(least, 1e-16 * values[0] ** 2))
    high = math.log(1e4 * (values[0] ** 2 + math.hypot(*slopes) / radius) + 1e-300)
    trying = low
    while high - low > 0.1:
        found = within_sides(math.exp(trying), sides)
        if found and (length := math.hypot(*found.step)) <= 1.02 * radius:
            best = found
            high = trying if length < 0.9 * radius else low
        else:
            low = trying
        trying = (low + high) / 2
    return best


def _damping_for(values: Vector, slopes: Vector, radius: float, least: float) -> float:
    """The damping that shortens a free step to the radius, by Hebden's iteration."""
    damping = max(least, (np.abs(slopes) / radius - values**2).max())
    for _ in range(30):
        shifted = values**2 + damping
        step = slopes / shifted
        if not (length := math.hypot(*step)) > 1.02 * radius:
            break
        damping += (length / radius - 1) * length**2 / (step * step / shifted).sum()
    return float(damping)


def _within_reach(sides: Sides, reach: float) -> tuple[Sides, DampedStep]:
    """The sides, moved until a step of this length meets them all, and such a step."""
    normals, gaps = sides
    if nearest := _shortest(sides):
        step = nearest.step
    else:  # they contradict each other, so lessen the sum of the violations
        direction = -normals[gaps < 0].sum(axis=0)
        wanted = reach * direction / (math.hypot(*direction) + 1e-300)
        turn = _shortest(Sides(normals, np.where(gaps < 0, np.inf, gaps) - normals @ wanted))
        step = wanted + turn.step if turn else 0 * wanted
    step = step * min(1.0, reach / (math.hypot(*step) + 1e-300))
    return Sides(normals, np.maximum(gaps, normals @ step)), DampedStep(step, np.zeros(len(gaps)))


def _shortest(sides: Sides) -> DampedStep | None:
    """The shortest step within the sides, if any is (Lawson and Hanson's least distance)."""
    lengths = np.linalg.norm(sides.normals, axis=1) + 1e-300
    distances = sides.gaps / lengths
    step = np.zeros(sides.normals.shape[1])
    multipliers = np.zeros(len(lengths))
    if (unit := -distances.min(initial=0.0)) == 0:
        return DampedStep(step, multipliers)
    near = distances < 1e8 * unit
    columns = np.column_stack([sides.normals / lengths[:, None], distances / unit])[near].T
    if not np.isfinite(columns).all():
        return None
    try:
        weights = nnls(-columns, np.append(step, 1.0), maxiter=100 * sum(columns.shape))[0]
    except RuntimeError:  # rounding has made it cycle
        return None
    if (rest := 1 + columns[-1] @ weights) < 1e-12:
        return None
    multipliers[near] = 2 * unit * weights / rest / lengths[near]
    return DampedStep(-unit * (columns[:-1] @ weights) / rest, multipliers)
