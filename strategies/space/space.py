"""Where a search starts and where it may go, in the objective's own coordinates."""

import dataclasses
import math
import typing
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Protocol, Self

import numpy as np

from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.values import plain
from mulambda.strategies.compiled import Indices, Matrix, Vector
from mulambda.strategies.space.conditions import Conditions
from mulambda.strategies.space.polytope import Polytope

BoundsMode = Literal["none", "clip", "reflect", "wrap", "resample"]
BOUNDS_MODES: tuple[str, ...] = typing.get_args(BoundsMode)
MAX_DIMENSION = 100_000
REAL, INTEGER, CATEGORY = range(3)
_NO_LIMIT = 1e99


_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴/φ, by which a product's bits are well mixed


class LogScale(Protocol):
    """A variable that is searched by its logarithm, so that many coordinates give one value."""

    @property
    def value_count(self) -> float: ...
    def encode(self, value: Any) -> float: ...
    def decode(self, coordinate: float) -> Any: ...


@dataclass(frozen=True, eq=False)
class Space:
    """The bounds, start and first step size of each variable. `Space.of` builds and checks one."""

    lower: Vector
    upper: Vector
    start_lower: Vector
    start_upper: Vector  # equal to start_lower for a start point
    sigma0: Vector
    kinds: Indices
    bounds: str = "none"
    rotation: Matrix | None = None  # the objective sees rotation·x, so starts are turned back
    known: Matrix | None = None  # points to start from, best first
    steps_given: Any = False  # for all variables or each: whether the user has set sigma0
    ranged: Any = None  # whether a variable's bounds say where to look; by default if finite
    local_steps: Vector | None = None  # those that the start suggests, where far below sigma0
    exact_start: bool = False  # the start must reach the objective without rounding
    polytope: Polytope | None = None  # linear constraints, within which every point is evaluated
    repair: Callable[[Vector], Vector] | None = None  # the user's, which moves every point
    initialise: Callable[[np.random.Generator], Vector] | None = None  # the user's, draws a start
    region: tuple[Vector, Vector] | None = None  # for an optimiser that needs a box: see `fair_box`
    log_scales: tuple[tuple[int, LogScale], ...] = ()  # each with its variable's index
    conditions: Conditions | None = None

    def __post_init__(self) -> None:
        if self.ranged is None:
            object.__setattr__(self, "ranged", np.isfinite(self.lower) & np.isfinite(self.upper))

    @classmethod
    def of(
        cls,
        dimension: int | None = None,
        *,
        x0: Any = None,
        sigma0: Any = None,
        lower: Any = None,
        upper: Any = None,
        start_range: tuple[float, float] | None = None,
        bounds: str = "none",
        kinds: Indices | None = None,
        integrality: Any = None,
    ) -> Self:
        """Build a space from the user's values and defaults. A number stands for all variables."""
        given = {"the start": x0, "sigma0": sigma0, "lower": lower, "upper": upper}
        given["integrality"] = integrality
        arrays = {
            name: _as_float_array(name, value) for name, value in given.items() if value is not None
        }
        n = _common_length(dimension, arrays)
        full = {name: np.broadcast_to(array, n).copy() for name, array in arrays.items()}
        low = full.get("lower", np.full(n, -np.inf))
        high = full.get("upper", np.full(n, np.inf))
        _raise_if_any(
            (low > high) | (low == np.inf) | (high == -np.inf), "lower is above upper", low
        )
        kinds = np.zeros(n, np.int64) if kinds is None else kinds
        if integrality is not None:
            kinds = np.where(full["integrality"], INTEGER, REAL)
            low, high = np.where(kinds, [np.ceil(low), np.floor(high)], [low, high])
            _raise_if_any(low > high, "The bounds hold no whole number", full.get("lower", low))
        if (low == high).all():
            raise InputError("Equal bounds fix every variable: leave one free.")
        ranged = np.isfinite(low) & np.isfinite(high)
        if x0 is not None:
            first = last = full["the start"]
            _raise_if_any(~np.isfinite(first), "The start is not finite", first)
        elif start_range is not None:
            first = np.full(n, float(start_range[0]))
            last = np.full(n, float(start_range[1]))
        else:
            first, last = _default_start_range(low, high, ranged)
        if bounds != "none":
            _raise_if_any((first < low) | (last > high), "The start lies outside the bounds", first)
        with np.errstate(invalid="ignore"):
            usual = np.where(ranged, 0.1 * high - 0.1 * low, 0.3 * np.maximum(1, np.abs(first)))
        if kinds.any():
            usual = np.where(kinds, np.maximum(usual, 0.5), usual)  # or no step would arrive
        steps = full.get("sigma0", usual)
        usable = (np.isfinite(steps) & (steps > 0)) | (low == high)
        _raise_if_any(~usable, "sigma0 is not a positive number", steps)
        return cls(low, high, first, last, steps, kinds, bounds, steps_given=sigma0 is not None)

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def free_dimension(self) -> int:
        """The number of variables that equal bounds do not fix."""
        return int(np.count_nonzero(self.lower < self.upper))

    @property
    def is_real(self) -> bool:
        """Whether no free variable is an integer or a category."""
        return not self.kinds[self.lower < self.upper].any()

    @property
    def size(self) -> float:
        """The number of different points, which is infinite if a real variable is free."""
        counts = np.where(self.kinds == REAL, np.inf, self.upper - self.lower + 1)
        for index, scale in self.log_scales:
            counts[index] = scale.value_count
        counts[self.lower == self.upper] = 1
        if self.conditions:
            return self.conditions.point_count(self.lower, counts)
        return float(math.prod(counts.tolist()))

    def at_rest(self, points: Matrix) -> Matrix:
        """A point or some rows, with each inactive variable at its one resting coordinate."""
        return self.conditions.at_rest(points) if self.conditions else points

    def key(self, x: Vector) -> bytes:
        """A key that is equal for two points of the space if the objective gets the same values."""
        x = self.at_rest(x) + 0.0  # a copy, in which −0 is 0
        for index, scale in self.log_scales:
            x[index] = scale.encode(scale.decode(float(x[index])))
        return x.tobytes()

    def marks(self, points: Matrix) -> list[int]:
        """A 64-bit checksum of each point's `key`, which takes less time and memory than that."""
        points = self.at_rest(points)
        keys = np.frombuffer(b"".join(map(self.key, points))) if self.log_scales else points + 0.0
        bits = keys.reshape(points.shape).view(np.uint64)
        mixed = (bits ^ bits >> 32) * (2 * np.arange(self.dimension, dtype=np.uint64) + 1) * _GOLDEN
        marks: list[int] = ((mixed ^ mixed >> 29) * _GOLDEN).sum(axis=1).tolist()
        return marks

    @cached_property
    def start_point(self) -> Vector | None:
        """The point to start from as the objective gets it, unless the start is drawn."""
        if not np.array_equal(self.start_lower, self.start_upper):
            return None
        point = self.start_lower if self.rotation is None else self.start_lower @ self.rotation
        point = np.where(self.kinds == REAL, point, np.floor(point + 0.5))
        return point if self.bounds == "none" else np.clip(point, self.lower, self.upper)

    def usual_region(self, reach: Vector) -> tuple[Vector, Vector]:
        """The region to sample: the start range, else the bounds, else the start ± reach."""
        low = np.where(self.ranged, self.lower, self.start_lower - reach)
        high = np.where(self.ranged, self.upper, self.start_upper + reach)
        has_ends = np.isfinite(self.lower) & np.isfinite(self.upper)
        low = np.where(has_ends, np.maximum(low, self.lower), low)
        high = np.where(has_ends, np.minimum(high, self.upper), high)
        is_point = self.start_lower == self.start_upper
        return np.where(is_point, low, self.start_lower), np.where(is_point, high, self.start_upper)

    def with_local_steps(self, *, closely: bool = False) -> Self:
        """Note where the start suggests far shorter steps than the default ones.

        If it looks `closely`, somewhat shorter ones count too, but not for a start of 0.
        """
        first = self.start_lower
        last = self.start_upper
        if (unlimited := last / 2 - first / 2 > _NO_LIMIT).any():  # any draw would overflow
            origin = np.clip(0.0, first, last)
            first = np.where(unlimited, origin, first)
            last = np.where(unlimited, origin, last)
        local = 0.3 * np.where(first == 0, 1, np.maximum(np.abs(first), 1 / _NO_LIMIT))
        far_below = local < self.sigma0 / np.where(self.ranged, 1e5, 1e4)
        if closely:
            far_below |= (first != 0) & (local < self.sigma0 / np.where(self.ranged, 300, 4))
        unclear = far_below & (first == last) & (self.kinds == REAL) & ~np.array(self.steps_given)
        if self.known is not None or not unclear.any():
            return self
        steps = np.where(unclear, local, self.sigma0)
        return dataclasses.replace(self, start_lower=first, start_upper=last, local_steps=steps)

    def with_steps(self, steps: Vector) -> Self:
        """The space with shorter first steps. Where they are, the bounds say nothing of scale."""
        ranged = self.ranged & (steps == self.sigma0)
        return dataclasses.replace(self, sigma0=steps, ranged=ranged, local_steps=None)

    def without_probing(self) -> Self:
        """The space with unclear scales guessed: very wide bounds count as none."""
        if self.local_steps is None:
            return self
        unbounded = np.minimum(np.maximum(self.local_steps, 0.3), self.sigma0)
        return self.with_steps(unbounded)

    def starting_anywhere(self) -> Self:
        """The space for a later start, which is drawn wherever the bounds say where to look."""
        first = np.where(self.ranged, self.lower, self.start_lower)
        last = np.where(self.ranged, self.upper, self.start_upper)
        changes: dict[str, Any] = {"known": None, "exact_start": False}
        return dataclasses.replace(self, start_lower=first, start_upper=last, **changes)

    def resuming_from(self, points: Matrix, *, narrow: bool = True) -> Self:
        """Start from a run's own earlier points, which have covered its start."""
        space = dataclasses.replace(self.without_probing(), exact_start=False)
        return space.starting_from(points, narrow=narrow)

    def starting_from(self, points: Matrix, *, narrow: bool = True) -> Self:
        """Start from known points, best first, with steps no wider than their best ones' spread."""
        if self.bounds != "none":
            points = np.clip(points, self.lower, self.upper)
        steps = self.sigma0
        free = self.lower < self.upper
        enough = self.free_dimension + 2
        if narrow and len(points) >= enough:
            spread = points[:enough, free].std(axis=0) / steps[free]
            if spread.any():
                steps = steps * np.clip(np.sqrt(np.mean(spread**2)), 1e-6, 1)
        return dataclasses.replace(self, known=points, sigma0=steps)


def _as_float_array(name: str, value: Any) -> Vector:
    try:
        array = np.asarray(value if _is_real_array(value) else plain(value), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a list of numbers, not {value!r}.") from None
    if array.ndim > 1:
        raise InputError(f"{name} must be a flat list, but has the shape {array.shape}.")
    _raise_if_any(np.atleast_1d(np.isnan(array)), f"{name} is NaN", np.atleast_1d(array))
    return array


def _is_real_array(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype.kind in "fiu"


def _common_length(dimension: int | None, arrays: dict[str, Vector]) -> int:
    lengths = {name: len(array) for name, array in arrays.items() if array.ndim}
    if dimension is not None:
        lengths["the dimension"] = dimension
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"The numbers of variables differ: {found}.")
    if not arrays and dimension is None:
        raise InputError("Give a start point or bounds.")
    n = next(iter(lengths.values()), 1)
    if not 1 <= n <= MAX_DIMENSION:
        raise InputError(f"The dimension is {n:,}; it must be from 1 to {MAX_DIMENSION:,}.")
    return n


def _default_start_range(low: Vector, high: Vector, ranged: Any) -> tuple[Vector, Vector]:
    """Where to start if the user gave no start: within the bounds, or just inside the only one."""
    if np.isinf(low).all() and np.isinf(high).all():
        raise InputError("Give a start point or finite bounds.")
    with np.errstate(invalid="ignore"):
        above = low + np.maximum(1, np.abs(low))
        below = high - np.maximum(1, np.abs(high))
    point = np.where(np.isfinite(low), above, np.where(np.isfinite(high), below, 0.0))
    return np.where(ranged, low, point), np.where(ranged, high, point)


def _raise_if_any(wrong: Any, cause: str, values: Vector) -> None:
    if wrong.any():
        index = int(np.argmax(wrong))
        raise InputError(f"{cause} for variable {index + 1} ({values[index]:g}).")
