"""Named variables in the user's units: real, log-scaled, stepped, integer and categorical."""

import contextlib
import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.common.settings import Positive, Settings, parse_settings
from mulambda.strategies.common.values import plain_by_name
from mulambda.strategies.compiled import Vector
from mulambda.strategies.space.choices import (
    as_choice,
    choice_index,
    choice_labels,
    is_number,
    own_copy,
)
from mulambda.strategies.space.conditions import Conditions
from mulambda.strategies.space.space import CATEGORY, INTEGER, REAL, Space
from mulambda.strategies.space.when import allowed_coordinates, rules_of

Bound = Annotated[float, Field(allow_inf_nan=True)]
_ON_A_STEP = 1e-9  # a value within this share of a step of one lies on it
_MOST_STEPS = 2**52


class Variable(Settings):
    """One variable, and the coordinate by which it is searched.

    That is its logarithm on a log scale, the count of its steps, or a choice's index.
    """

    type: Literal["real", "log", "integer", "category"] = "real"
    lower: Bound = -math.inf
    upper: Bound = math.inf
    log: bool = False
    step: Positive | None = None
    choices: tuple[Any, ...] = ()
    ordered: bool = False  # neighbours among the choices are alike, as the sizes of a catalogue are
    start: Any = None
    sigma0: Positive | None = None  # on a log scale, in decades
    was: Any = None  # its value in earlier results, from before it was a variable
    when: dict[str, Any] | None = None  # other variables' values, or lists of them, that it needs

    @property
    def has_start(self) -> bool:
        if self.start is not None:
            return True
        return "start" in self.model_fields_set and any(each is None for each in self.choices)

    @property
    def is_log(self) -> bool:
        return self.log or self.type == "log"

    @property
    def kind(self) -> int:
        """The kind of its coordinate. The logarithm of an integer is real."""
        if self.type == "category":
            return INTEGER if self.ordered else CATEGORY
        return INTEGER if self.step or (self.type == "integer" and not self.log) else REAL

    @property
    def value_count(self) -> float:
        """The number of values of a variable on a log scale."""
        low, high = self.ends()
        return high - low + 1 if self.type == "integer" else math.inf

    def holds(self, value: Any) -> bool:
        """Whether a value that has a coordinate is one of the variable's own."""
        if self.choices:
            return True
        low, high = self.ends()
        counted = self.encode(value) if self.step else float(value)
        is_whole = self.step or self.type == "integer"
        return low <= float(value) <= high and (not is_whole or counted.is_integer())

    def encode(self, value: Any) -> float:
        """The coordinate of a value, which may be text from a file."""
        if self.type == "category":
            return float(choice_index(self.choices, as_choice(value)))
        number = float(value)
        if self.step:
            count = (number - self._origin) / self.step
            slack = _ON_A_STEP + 1e-15 * abs(number) / self.step
            return whole if abs((whole := float(np.round(count))) - count) <= slack else count
        if self.is_log and not number > 0:
            raise ValueError("must be above 0 on a log scale")
        return math.log10(number) if self.is_log else number

    def decode(self, coordinate: float) -> Any:
        if self.type == "category":
            return own_copy(self.choices[round(coordinate)])
        if self.step:  # in decimals, so that three steps of 0.1 make 0.3
            value = Decimal(repr(self._origin)) + round(coordinate) * Decimal(repr(self.step))
            return int(value) if self.type == "integer" else float(value)
        if self.is_log:
            return self._from_logarithm(coordinate)
        return int(coordinate) if self.type == "integer" else coordinate

    def range(self) -> tuple[float, float]:
        """The ends of its coordinate."""
        if self.type == "category":
            return 0, len(self.choices) - 1
        low, high = self.ends() if self.type == "integer" else (self.lower, self.upper)
        if self.step:
            ends = (self.encode(end) if math.isfinite(end) else end for end in (low, high))
            return float(np.ceil(next(ends))), float(np.floor(next(ends)))
        if self.type == "integer" and self.log and low < high:  # each end gets its full share
            low = low - 0.5
            high = high + 0.5
        return self.encode(low), self.encode(high)

    def resting(self) -> float:
        """Its coordinate where it is inactive: the start, or else the middle of its range."""
        if self.has_start:
            return self.encode(self.start)
        low, high = self.range()
        return low / 2 + high / 2 if self.kind == REAL else float(np.floor(low / 2 + high / 2))

    def ends(self) -> tuple[float, float]:
        """The least and the largest of a number's values."""
        if self.type == "integer":
            return float(np.ceil(self.lower)), float(np.floor(self.upper))
        return self.lower, self.upper

    @property
    def _origin(self) -> float:
        """The value from which steps are counted."""
        return next(filter(math.isfinite, self.ends()), 0.0)

    def _from_logarithm(self, coordinate: float) -> float:
        value = 10 ** min(coordinate, 308)
        if self.type == "integer":
            low, high = self.ends()
            return int(min(max(round(value), low), high))
        for given in (self.start, f"{value:.10g}"):  # a value that was given keeps its digits
            if given is not None and coordinate == math.log10(float(given) or math.nan):
                value = float(given)
                break
        return float(min(max(value, self.lower), self.upper))


@dataclass(frozen=True)
class Variables:
    """Variables by name, in the order of their coordinates."""

    by_name: dict[str, Variable]
    warnings: tuple[str, ...] = ()  # how the user's text may have been misread

    @classmethod
    def of(cls, given: Mapping[str, Any], group: str = "variables") -> Self:
        """Parse variables by name: `[lower, upper]`, a list of words, or `Variable`'s keys."""
        if not given:
            raise InputError(f"{group} is empty: name at least one variable.")
        specs = {str(name): _plain_spec(spec) for name, spec in given.items()}
        warnings = (
            f"{group}.{name}=[{spec[0]}, {spec[1]}] is a choice between two words. For a range, "
            "write plain numbers; for a choice, {choices: [...]}."
            for name, spec in specs.items()
            if _looks_like_range_with_units(spec)
        )
        parsed = {name: _parse_variable(spec, f"{group}.{name}") for name, spec in specs.items()}
        rules_of(parsed, group)
        return cls(parsed, tuple(warnings))

    @cached_property
    def conditions(self) -> Conditions | None:
        if not (rules := rules_of(self.by_name, "variables")):
            return None
        return Conditions(rules, np.array([each.resting() for each in self.by_name.values()]))

    def decode(self, x: Vector) -> dict[str, Any]:
        """The values of the variables that are active at a point."""
        pairs: Iterable[Any] = zip(self.by_name.items(), x.tolist(), strict=True)
        if self.conditions:
            pairs = itertools.compress(pairs, self.conditions.active(x))
        return {name: variable.decode(coordinate) for (name, variable), coordinate in pairs}

    def inactive(self, point: Mapping[str, Any]) -> list[str]:
        """The variables whose conditions fail at a point, whose values may be missing or bad."""
        if not (conditions := self.conditions):
            return []
        x = np.full(len(self.by_name), math.nan)
        for index, name in enumerate(self.by_name):
            with contextlib.suppress(KeyError, InputError):
                x[index] = self.coordinate(name, point[name])
        return list(itertools.compress(self.by_name, ~conditions.active(x)))

    def filled(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """A point in the variables' order, with each inactive one at its resting value."""
        inactive = {name: self.by_name[name] for name in self.inactive(point)}
        values = {**point, **{name: each.decode(each.resting()) for name, each in inactive.items()}}
        return {name: values[name] for name in self.by_name if name in values} | values

    def coordinate(self, name: str, value: Any) -> float:
        if name not in self.by_name:
            raise unknown_name_error("variable", name, self.by_name)
        try:
            return self.by_name[name].encode(value)
        except (TypeError, ValueError) as error:
            cause = "is not a number" if "float" in str(error) else error
            raise InputError(f"{name}={value!r} {cause}.") from None

    def labelled(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """A point as a file can hold it, with each choice by its label."""
        return {
            name: choice_labels(choices)[choice_index(choices, value)]
            if (choices := self.by_name[name].choices)
            else value
            for name, value in point.items()
        }

    def as_settings(self) -> dict[str, dict[str, Any]]:
        """The variables as `of` reads them, and as a file can hold them."""
        found = {}
        for name, variable in self.by_name.items():
            keys = sorted(variable.model_fields_set - {"start", "was"})
            found[name] = {key: getattr(variable, key) for key in keys}
            if variable.choices:
                found[name]["choices"] = choice_labels(variable.choices)
            if variable.has_start:
                found[name]["start"] = self.labelled({name: variable.start})[name]
            if "was" in variable.model_fields_set:
                found[name]["was"] = self.labelled({name: variable.was})[name]
            if variable.when:
                found[name]["when"] = self._labelled_condition(variable.when)
        return found

    def _labelled_condition(self, when: Mapping[str, Any]) -> dict[str, list[Any]]:
        labelled = {}
        for name, given in when.items():
            values = map(self.by_name[name].decode, allowed_coordinates(self.by_name[name], given))
            labelled[name] = [self.labelled({name: value})[name] for value in values]
        return labelled

    def starting_at(self, start: Mapping[str, Any] | None) -> Self:
        """The same variables with these starts."""
        by_name = dict(self.by_name)
        for name, value in (start or {}).items():
            self.coordinate(name, value)
            by_name[name] = by_name[name].model_copy(update={"start": as_choice(value)})
        return dataclasses.replace(self, by_name=by_name)

    def space(self, bounds: str) -> Space:
        """The space of their coordinates. Those without a start begin anywhere in their range."""
        variables = self.by_name.values()
        starts = {name: v.start for name, v in self.by_name.items() if v.has_start}
        coordinates = {name: self.coordinate(name, value) for name, value in starts.items()}
        if lacking := self.by_name.keys() - starts.keys():
            lacking &= set(self.inactive(starts))
            is_whole = len(starts) + len(lacking) == len(self.by_name)
            coordinates |= {name: self.by_name[name].resting() for name in lacking if is_whole}
        lower, upper = np.array([variable.range() for variable in variables], float).T
        first = lower.copy()
        last = upper.copy()
        for i, (name, variable) in enumerate(self.by_name.items()):
            if name in coordinates:
                first[i] = last[i] = coordinates[name]
                if not lower[i] <= first[i] <= upper[i]:
                    raise InputError(f"The start {name}={starts[name]!r} lies outside its bounds.")
                if variable.step and not coordinates[name].is_integer():
                    raise InputError(f"The start {name}={starts[name]!r} lies between two steps.")
            elif not (math.isfinite(lower[i]) and math.isfinite(upper[i])):
                raise InputError(
                    f"The variable {name} needs two finite bounds, or a start. For a choice "
                    "between two values, write {choices: [...]}."
                )
        kinds = np.array([variable.kind for variable in variables])
        usual = Space.of(x0=first, lower=lower, upper=upper, bounds=bounds, kinds=kinds).sigma0
        own = [(v.sigma0 or 0) / (v.step or 1) for v in variables]
        steps = np.where(own, own, usual)
        given = np.array([v.sigma0 is not None or v.is_log for v in variables])
        logs = tuple((i, v) for i, v in enumerate(variables) if v.is_log)
        return Space(
            lower,
            upper,
            first,
            last,
            steps,
            kinds,
            bounds,
            steps_given=given,
            log_scales=logs,
            conditions=self.conditions,
        )


def numbered_variables(n: int, lower: Any, upper: Any, is_whole: Any) -> dict[str, Variable]:
    """The variables x1, x2, … of a plain vector. One value stands for all."""
    columns = (
        np.broadcast_to(np.array(each, float), n).tolist() for each in (lower, upper, is_whole)
    )
    return {
        f"x{i}": Variable.model_construct(
            type="integer" if whole else "real", lower=low, upper=high
        )
        for i, (low, high, whole) in enumerate(zip(*columns, strict=True), 1)
    }


def _plain_spec(spec: Any) -> Any:
    """A variable's description in built-in types, but for its choices."""
    if isinstance(spec, Mapping):
        return {
            str(key).lower(): _plain_spec(value)
            if str(key).lower() == "choices"
            else as_choice(value)
            for key, value in spec.items()
        }
    is_listed = isinstance(spec, Sequence) and not isinstance(spec, str | bytes)
    return list(map(as_choice, spec)) if is_listed else plain_by_name(spec)


def _parse_variable(spec: Any, key: str) -> Variable:
    if isinstance(spec, list | tuple):
        is_range = len(spec) == 2 and all(is_number(end) or end is None for end in spec)
        if is_range:
            ends = zip(("lower", "upper"), spec, strict=True)
            spec = {name: end for name, end in ends if end is not None}
        elif not any(map(is_number, spec)):
            spec = {"choices": spec}
    if not isinstance(spec, Mapping):
        raise InputError(f"{key} must be [lower, upper] or a mapping such as {{choices: [...]}}.")
    spec = {str(name).lower(): value for name, value in spec.items()}
    variable = parse_settings(
        Variable, ({"type": "category"} if spec.get("choices") else {}) | spec, key
    )
    if (variable.type == "category") != bool(variable.choices):
        raise InputError(f"{key}: a category needs {{choices: [...]}}, which no other type takes.")
    if variable.choices:  # validating has turned the user's objects into built-in ones
        own = {name: spec[name] for name in ("choices", "start", "was") if name in spec}
        variable = variable.model_copy(update=own | {"choices": tuple(spec["choices"])})
    if variable.when:
        variable = variable.model_copy(update={"when": dict(spec["when"])})
    if cause := _contradiction(variable):
        raise InputError(f"{key} {cause}.")
    if "was" in variable.model_fields_set:
        Variables({f"{key}.was": variable}).coordinate(f"{key}.was", variable.was)
    return variable


def _contradiction(variable: Variable) -> str:
    if variable.choices and (variable.log or variable.step):
        return "is a category, which takes neither log nor step"
    if variable.ordered and not variable.choices:
        return "has no choices to be ordered"
    if variable.is_log and variable.step:
        return "cannot have both a log scale and a step: list its values as ordered choices"
    if variable.is_log and not variable.lower > 0:
        return "is log-scaled, so its lower bound must be above 0"
    if variable.type == "integer" and not (variable.step or 1.0).is_integer():
        return "is an integer, so its step must be whole"
    if not variable.ends()[0] <= variable.ends()[1]:
        return f"has no value from {variable.lower:g} to {variable.upper:g}"
    low, high = variable.range()
    if variable.step and _MOST_STEPS < high - low < math.inf:
        return "has more steps than can be counted: leave its step out"
    return ""


def _looks_like_range_with_units(spec: Any) -> bool:
    if not isinstance(spec, list | tuple) or len(spec) != 2 or any(map(is_number, spec)):
        return False
    return all(isinstance(end, str) and re.match(r"[-+−]?\.?\d", end) for end in spec)
