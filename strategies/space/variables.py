"""Named variables in the user's units: real, log-scaled, integer and categorical."""

import dataclasses
import math
import numbers
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field

from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.common.settings import Positive, Settings, parse_settings
from mulambda.strategies.common.values import plain_by_name
from mulambda.strategies.compiled import Vector
from mulambda.strategies.space.space import CATEGORY, INTEGER, REAL, Space

Bound = Annotated[float, Field(allow_inf_nan=True)]


def _check_choice(value: Any) -> Any:
    if not isinstance(value, numbers.Number | str | None):
        raise ValueError(f"must hold numbers, words, truth values or None, not {value!r}")
    return value


Choice = Annotated[Any, AfterValidator(_check_choice)]  # a union would convert it to a member


class Variable(Settings):
    """One variable. A log-scaled one is searched by its logarithm, a category by its index."""

    type: Literal["real", "log", "integer", "category"] = "real"
    lower: Bound = -math.inf
    upper: Bound = math.inf
    choices: tuple[Choice, ...] = ()
    start: Choice = None
    sigma0: Positive | None = None  # for a log-scaled variable, in decades

    @property
    def has_start(self) -> bool:
        return self.start is not None or ("start" in self.model_fields_set and None in self.choices)

    def encode(self, value: Any) -> float:
        """The coordinate of a value, which may be text from a file."""
        if self.type == "category":
            for matches in (_equal_with_same_kind, _equal_as_text):
                for index, option in enumerate(self.choices):
                    if matches(option, value):
                        return float(index)
            raise ValueError(f"is not one of {list(self.choices)}")
        number = float(value)
        if self.type == "log" and not number > 0:
            raise ValueError("must be above 0 on a log scale")
        return math.log10(number) if self.type == "log" else number

    def decode(self, coordinate: float) -> Any:
        if self.type == "category":
            return self.choices[int(coordinate)]
        if self.type == "log":
            if self.start is not None and coordinate == self.encode(self.start):
                return float(self.start)  # to the last digit
            return min(max(10 ** min(coordinate, 308), self.lower), self.upper)
        return int(coordinate) if self.type == "integer" else coordinate

    def range(self) -> tuple[float, float]:
        if self.type == "category":
            return 0, len(self.choices) - 1
        if self.type == "integer":
            return float(np.ceil(self.lower)), float(np.floor(self.upper))
        return self.encode(self.lower), self.encode(self.upper)


@dataclass(frozen=True)
class Variables:
    """Variables by name, in the order of their coordinates."""

    by_name: dict[str, Variable]
    doubts: tuple[str, ...] = ()  # how the user's text may have been misread

    @classmethod
    def of(cls, given: Mapping[str, Any], group: str = "variables") -> Self:
        """Parse variables by name: `[lower, upper]`, a list of words, or `Variable`'s keys."""
        if not given:
            raise InputError(f"{group} is empty: name at least one variable.")
        specs = {str(name): plain_by_name(spec) for name, spec in given.items()}
        doubts = (
            f"{group}.{name}=[{spec[0]}, {spec[1]}] is a choice between two words. For a range, "
            "write plain numbers; for a choice, {choices: [...]}."
            for name, spec in specs.items()
            if _looks_like_range_with_units(spec)
        )
        parsed = {name: _parse_variable(spec, f"{group}.{name}") for name, spec in specs.items()}
        return cls(parsed, tuple(doubts))

    def decode(self, x: Vector) -> dict[str, Any]:
        pairs = zip(self.by_name.items(), x.tolist(), strict=True)
        return {name: variable.decode(coordinate) for (name, variable), coordinate in pairs}

    def coordinate(self, name: str, value: Any) -> float:
        if name not in self.by_name:
            raise unknown_name_error("variable", name, self.by_name)
        try:
            return self.by_name[name].encode(value)
        except (TypeError, ValueError) as error:
            cause = "is not a number" if "float" in str(error) else error
            raise InputError(f"{name}={value!r} {cause}.") from None

    def starting_at(self, start: Mapping[str, Any] | None) -> Self:
        """The same variables with these starts."""
        by_name = dict(self.by_name)
        for name, value in (start or {}).items():
            self.coordinate(name, value)
            by_name[name] = by_name[name].model_copy(update={"start": value})
        return dataclasses.replace(self, by_name=by_name)

    def space(self, bounds: str) -> Space:
        """The space of their coordinates. Those without a start begin anywhere in their range."""
        variables = self.by_name.values()
        starts = {name: v.start for name, v in self.by_name.items() if v.has_start}
        coordinates = {name: self.coordinate(name, value) for name, value in starts.items()}
        lower, upper = np.array([variable.range() for variable in variables], float).T
        first, last = lower.copy(), upper.copy()
        for i, name in enumerate(self.by_name):
            if name in coordinates:
                first[i] = last[i] = coordinates[name]
                if not lower[i] <= first[i] <= upper[i]:
                    raise InputError(f"The start {name}={starts[name]!r} lies outside its bounds.")
            elif not (math.isfinite(lower[i]) and math.isfinite(upper[i])):
                raise InputError(f"The variable {name} needs two finite bounds, or a start.")
        codes = {"integer": INTEGER, "category": CATEGORY}
        kinds = np.array([codes.get(variable.type, REAL) for variable in variables])
        usual = Space.of(x0=first, lower=lower, upper=upper, bounds=bounds).sigma0
        usual = np.where(kinds == REAL, usual, np.maximum(usual, 0.5))  # or no step would arrive
        steps = np.array([v.sigma0 or step for v, step in zip(variables, usual, strict=True)])
        given = np.array([v.sigma0 is not None or v.type == "log" for v in variables])
        return Space(lower, upper, first, last, steps, kinds, bounds, steps_given=given)


def _parse_variable(spec: Any, key: str) -> Variable:
    if isinstance(spec, list | tuple):
        is_range = len(spec) == 2 and all(_is_number(end) or end is None for end in spec)
        if is_range:
            ends = zip(("lower", "upper"), spec, strict=True)
            spec = {name: end for name, end in ends if end is not None}
        elif not any(map(_is_number, spec)):
            spec = {"choices": spec}
    if not isinstance(spec, Mapping):
        raise InputError(f"{key} must be [lower, upper] or a mapping such as {{choices: [...]}}.")
    spec = {str(name).lower(): value for name, value in spec.items()}
    variable = parse_settings(
        Variable, ({"type": "category"} if spec.get("choices") else {}) | spec, key
    )
    if (variable.type == "category") != bool(variable.choices):
        raise InputError(f"{key}: a category needs choices, and no other type takes them.")
    if variable.type == "log" and not variable.lower > 0:
        raise InputError(f"{key} is log-scaled, so its lower bound must be above 0.")
    low, high = variable.range()
    if not low <= high:
        raise InputError(f"{key} has no value from {variable.lower:g} to {variable.upper:g}.")
    return variable


def _looks_like_range_with_units(spec: Any) -> bool:
    if not isinstance(spec, list | tuple) or len(spec) != 2 or any(map(_is_number, spec)):
        return False
    return all(isinstance(end, str) and re.match(r"[-+−]?\.?\d", end) for end in spec)


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return not isinstance(value, bool)


def _equal_with_same_kind(option: Any, value: Any) -> bool:
    return bool(option == value) and isinstance(option, bool) == isinstance(value, bool)


def _equal_as_text(option: Any, value: Any) -> bool:
    if _is_number(option) and _is_number(value):
        return float(option) == float(value)
    written = (unicodedata.normalize("NFC", str(v)).strip().casefold() for v in (option, value))
    return len(set(written)) == 1
