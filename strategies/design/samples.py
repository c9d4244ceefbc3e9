"""The points of a sample or a lattice, in a space's coordinates."""

import itertools
import math
import warnings
from collections.abc import Sequence

import numpy as np

from mulambda.strategies.common.errors import Impossible, InputError, unknown_name_error
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.design.settings import MOST_POINTS, SAMPLES, DesignSettings
from mulambda.strategies.space.space import CATEGORY, REAL, Space


def design_points(
    settings: DesignSettings, space: Space, names: Sequence[str], rng: np.random.Generator
) -> Matrix:
    """A design's different points. A log scale is covered evenly in its logarithm."""
    is_bounded = np.isfinite(space.lower) & np.isfinite(space.upper)
    low = np.where(is_bounded, space.lower, space.start_lower)
    high = np.where(is_bounded, space.upper, space.start_upper)
    for index in np.flatnonzero(~is_bounded & (low == high))[:1]:
        raise Impossible(f"a design needs two finite bounds for {names[index]}")
    if settings.points in SAMPLES:
        points = _sample(settings, space, low, high, rng)
    else:
        levels = _levels(settings, space, names, low, high)
        points = _grid(levels) if settings.points == "grid" else _one_at_a_time(levels, space)
    return np.array(list({space.key(x): x for x in points}.values()))


def _sample(
    settings: DesignSettings, space: Space, low: Vector, high: Vector, rng: np.random.Generator
) -> Matrix:
    from scipy.stats import qmc

    assert settings.count is not None
    free = low < high
    kind = qmc.Sobol if settings.points == "sobol" else qmc.LatinHypercube
    shares = np.zeros((settings.count, space.dimension))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a count that is no power of two
        shares[:, free] = kind(int(free.sum()), seed=rng).random(settings.count)
    whole = np.minimum(np.floor(low + shares * (high - low + 1)), high)
    return np.where(space.kinds == REAL, low + shares * (high - low), whole)


def _levels(
    settings: DesignSettings, space: Space, names: Sequence[str], low: Vector, high: Vector
) -> list[Vector]:
    """Each variable's values, evenly from bound to bound. A category has all of its choices."""
    by_name = settings.levels if isinstance(settings.levels, dict) else {}
    usual = 3 if isinstance(settings.levels, dict) else settings.levels
    for name in by_name.keys() - set(names):
        raise unknown_name_error("variable in strategy.levels", name, names)
    logs = dict(space.log_scales)
    levels = []
    for index, name in enumerate(names):
        values = np.linspace(low[index], high[index], by_name.get(name, usual))
        if space.kinds[index] == CATEGORY:
            values = np.arange(low[index], high[index] + 1)
        elif space.kinds[index] != REAL:
            values = np.floor(values + 0.5)
        elif scale := logs.get(index):
            values = np.array([scale.encode(scale.decode(value)) for value in values.tolist()])
        else:  # 0.3 rather than 0.30000000000000004
            values[1:-1] = np.round(values[1:-1], 12 - _exponent(high[index] - low[index]))
        levels.append(np.unique(values))
    return levels


def _exponent(size: float) -> int:
    return math.ceil(math.log10(size)) if size else 0


def _grid(levels: list[Vector]) -> Matrix:
    if (size := math.prod(map(len, levels))) > MOST_POINTS:
        raise InputError(
            f"The grid has {float(min(size, 10**300)):.3g} points; the limit is {MOST_POINTS:,}. "
            "Lower strategy.levels, or use sobol."
        )
    return np.array(list(itertools.product(*levels)))


def _one_at_a_time(levels: list[Vector], space: Space) -> Matrix:
    """The start, or else the middle level, and then each variable alone through its levels."""
    middles = [values[(len(values) - 1) // 2] for values in levels]
    base = np.where(space.start_lower == space.start_upper, space.start_lower, middles)
    points = [base]
    for index, values in enumerate(levels):
        changed = np.tile(base, (len(values), 1))
        changed[:, index] = values
        points.extend(changed)
    return np.array(points)
