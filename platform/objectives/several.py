"""Several objectives by name: the direction of each, and the worst values of interest."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.common.values import plain
from mulambda.strategies.front.measures import MOST_OBJECTIVES, Indicator

LARGEST_OBJECTIVE = 1e60  # beyond which one counts as infinite, or a hypervolume could overflow
GIVE_DIRECTIONS = "leave maximize out, and give each its direction: {mass: min, lift: max}."
_SIGNS = {"min": 1.0, "minimize": 1.0, "minimise": 1.0}
_SIGNS |= {"max": -1.0, "maximize": -1.0, "maximise": -1.0}


@dataclass(frozen=True)
class SeveralObjectives:
    """The outputs whose front is sought."""

    signs: dict[str, float]  # by name: −1 maximises
    reference: dict[str, float] = field(default_factory=dict)  # in the user's sign

    @classmethod
    def of(cls, objectives: Any, reference: Any, prefix: str = "") -> Self:
        """From the user's `objectives`, a list or a mapping to directions, and `reference`."""
        signs = _parse_signs(plain(objectives), f"{prefix}objectives")
        reference = plain(reference)
        # A config's list would outlast a change of the objectives' order.
        if not prefix and isinstance(reference, list | tuple) and len(reference) == len(signs):
            reference = dict(zip(signs, reference, strict=True))
        return cls(signs, _parse_reference(reference, signs, f"{prefix}reference"))

    @property
    def indicator(self) -> Indicator:
        """That of a user's front: its hypervolume, in the user's units."""
        given = self.reference
        worst = [sign * given[n] if n in given else math.inf for n, sign in self.signs.items()]
        return Indicator(np.array(worst))

    def as_settings(self) -> dict[str, Any]:
        directions = {name: "min" if sign > 0 else "max" for name, sign in self.signs.items()}
        return {"objectives": directions, "reference": self.reference or None}


def _parse_signs(given: Any, key: str) -> dict[str, float]:
    is_listed = isinstance(given, list | tuple) and all(isinstance(name, str) for name in given)
    if not (is_listed or isinstance(given, Mapping)):
        raise InputError(
            f"{key} must name outputs, as [mass, sag] or {{mass: min, lift: max}}, not {given!r}."
        )
    if is_listed and given and all(name.lower() in _SIGNS for name in given):
        raise InputError(f"{key} takes the outputs' names, as in {{mass: min, lift: max}}.")
    if is_listed and len(set(given)) < len(given):
        raise InputError(f"{key} names an output twice: {list(given)}.")
    pairs = dict.fromkeys(given, "min") if is_listed else given
    directions = {str(name): way for name, way in pairs.items() if way is not None}
    if not 2 <= len(directions) <= MOST_OBJECTIVES:
        remedy = "for one, set objective" if len(directions) < 2 else "give the others limits"
        raise InputError(
            f"{key} takes 2 to {MOST_OBJECTIVES} outputs, not {len(directions)}: {remedy}."
        )
    for name, way in directions.items():
        if str(way).lower() not in _SIGNS:
            raise InputError(f"{key}.{name} must be min or max, not {way!r}.")
    return {name: _SIGNS[way.lower()] for name, way in directions.items()}


def _parse_reference(given: Any, signs: dict[str, float], key: str) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{key} must give objectives their worst values by name, not {given!r}.")
    values = {str(name): value for name, value in (given or {}).items() if value is not None}
    for name, value in values.items():
        if name not in signs:
            raise unknown_name_error(f"objective in {key}", name, signs)
        if type(value) not in (int, float) or not math.isfinite(value):
            raise InputError(f"{key}.{name} must be a finite number, not {value!r}.")
    return {name: float(values[name]) for name in signs if name in values}
