"""Reading the variables' `when` as conditions on coordinates."""

import contextlib
import graphlib
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.space.choices import choice_labels
from mulambda.strategies.space.conditions import Condition
from mulambda.strategies.space.space import REAL


class NamedVariable(Protocol):
    """What a condition needs of a `Variable`."""

    @property
    def when(self) -> Mapping[str, Any] | None: ...
    @property
    def kind(self) -> int: ...
    @property
    def choices(self) -> tuple[Any, ...]: ...
    def holds(self, value: Any) -> bool: ...
    def encode(self, value: Any) -> float: ...


def rules_of(by_name: Mapping[str, NamedVariable], group: str) -> tuple[Condition, ...]:
    """The conditions that the variables' `when` stand for, each parent's first."""
    parents = {name: variable.when for name, variable in by_name.items() if variable.when}
    try:
        order = list(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as error:
        circle = " → ".join(error.args[1])
        raise InputError(f"The conditions of {group} go in a circle: {circle}.") from None
    places = {name: index for index, name in enumerate(by_name)}
    rules = []
    needs: dict[str, dict[str, set[float]]] = {name: {} for name in order}  # with its parents' own
    for name in order:
        for parent, given in parents.get(name, {}).items():
            if parent not in by_name:
                raise unknown_name_error(f"variable in {group}.{name}.when", parent, by_name)
            try:
                allowed = allowed_coordinates(by_name[parent], given)
            except ValueError as error:
                raise InputError(f"{group}.{name}.when: {parent}={given!r} {error}.") from None
            rules.append(Condition(places[name], places[parent], allowed))
            for other, values in (needs[parent] | {parent: set(allowed)}).items():
                needs[name][other] = values & needs[name].get(other, values)
                if not needs[name][other]:
                    raise InputError(f"{group}.{name}.when cannot hold for any value of {other}.")
    return tuple(rules)


def allowed_coordinates(parent: NamedVariable, given: Any) -> tuple[float, ...]:
    """The coordinates of a condition's value, or of its list of values."""
    if parent.kind == REAL:
        raise ValueError(
            "names no choice: it needs choices, steps, or whole numbers on no log scale"
        )
    alone = _coordinates_if_held(parent, [given])
    listed = _coordinates_if_held(parent, given) if isinstance(given, list | tuple) else ()
    if alone and listed:
        raise ValueError(f"may be one choice or several: for the one, write [{given!r}]")
    if not (alone or listed):
        values = choice_labels(parent.choices) or "its values"
        raise ValueError(f"is not one of {values}, nor a list of those")
    return alone or listed


def _coordinates_if_held(variable: NamedVariable, values: Sequence[Any]) -> tuple[float, ...]:
    with contextlib.suppress(TypeError, ValueError):
        if all(map(variable.holds, values)):
            return tuple(map(variable.encode, values))
    return ()
