"""The range in which one of the objective's outputs must lie."""

import math
from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field

from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.settings import Maybe, Positive, Settings, parse_settings
from mulambda.strategies.common.values import plain

_TOLERANCE = 1e-6


class Limit(Settings):
    """A least value, a largest one, both, or one that must be met within a tolerance."""

    min: float | None = None
    max: Maybe[float] = None
    equals: float | None = None
    tolerance: Positive | None = Field(default=None, description="by default 1e-6 of `equals`")

    @classmethod
    def of(cls, given: Any, key: str) -> Self:
        if not isinstance(given, Mapping):
            raise InputError(f"{key} must be a mapping such as {{min: 1, max: 2}}, not {given!r}.")
        limit = parse_settings(cls, {str(k).lower(): v for k, v in given.items()}, key)
        has_range = limit.min is not None or limit.max is not None
        if has_range == (limit.equals is not None):
            raise InputError(f"{key} needs min, max or both; or else equals.")
        if has_range and limit.tolerance is not None:
            raise InputError(f"{key}.tolerance goes with equals, and not with min or max.")
        if has_range and not limit.ends[0] < limit.ends[1]:
            raise InputError(f"{key}.min must be below its max. For one value, use equals.")
        return limit

    @property
    def ends(self) -> tuple[float, float]:
        if self.equals is not None:
            tolerance = self.tolerance or _TOLERANCE * (abs(self.equals) or 1)
            return self.equals - tolerance, self.equals + tolerance
        low, high = self.min, self.max
        return -math.inf if low is None else low, math.inf if high is None else high

    @property
    def size(self) -> float:
        """The magnitude of its ends, by which the violations of several limits compare."""
        return max(abs(end) for end in self.ends if math.isfinite(end)) or 1.0

    def constraints(self, value: float) -> list[float]:
        """A value for each of its ends, which is at most 0 where that end holds."""
        (low, high), size = self.ends, self.size
        sides = ((low, low - value), (high, value - high))
        return [beyond / size for end, beyond in sides if math.isfinite(end)]

    def margin(self, value: float) -> float:
        """How far a value lies within it; negative beyond it, and NaN for NaN."""
        low, high = self.ends
        sides = ((low, value - low), (high, high - value))
        return min(inside for end, inside in sides if math.isfinite(end))

    def __str__(self) -> str:
        low, high = self.ends
        if self.equals is not None:
            return f"= {self.equals:.12g} ± {(high - low) / 2:.3g}"
        if self.min is not None and self.max is not None:
            return f"from {low:.12g} to {high:.12g}"
        return f"≥ {low:.12g}" if self.max is None else f"≤ {high:.12g}"


def parse_limits(given: Any, key: str) -> dict[str, Limit]:
    """Limits by the names of their outputs. One that is null is none."""
    if not isinstance(given := plain(given), Mapping | None):
        raise InputError(f"{key} must be a mapping such as {{gain: {{min: 26}}}}, not {given!r}.")
    named = ((str(name), limit) for name, limit in (given or {}).items() if limit is not None)
    return {name: Limit.of(limit, f"{key}.{name}") for name, limit in named}
