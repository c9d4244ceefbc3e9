"""Points as the user knows them, and the user's own rules for making and mending them."""

import contextlib
import dataclasses
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.common.values import plain, plain_by_name
from mulambda.strategies.common.words import first_few
from mulambda.strategies.compiled import Vector
from mulambda.strategies.space.space import REAL, Space
from mulambda.strategies.space.variables import Variables

_ROUNDING = 1e-12  # a computed point may miss a bound by this share of it


@dataclass(frozen=True, eq=False)
class UserPoints:
    """Converts between a space's coordinates and the user's arrays, or dicts by name."""

    space: Space
    variables: Variables | None

    def decode(self, x: Vector) -> Any:
        return self.variables.decode(x) if self.variables else x.copy()

    def checked_copy(self, point: Any, name: str) -> Any:
        """A copy of a point that the user has made, with just the variables that are active."""
        if self.variables:
            point = point if isinstance(point, Mapping) else plain_by_name(point)
            if isinstance(point, Mapping):
                inactive = self.variables.inactive(point)
                names = [each for each in self.variables.by_name if each not in inactive]
                if lacking := [each for each in names if each not in point]:
                    raise InputError(
                        f"{name} needs a value for each variable, but lacks {first_few(lacking)}."
                    )
                return {each: point[each] for each in names}
        else:
            with contextlib.suppress(TypeError, ValueError):
                return np.array(plain(point), float).reshape(self.space.dimension)
        raise InputError(f"{name} needs a value for each variable, but is {reprlib.repr(point)}.")

    def encode(self, point: Any, name: str) -> Vector:
        """The coordinates of a point that the user has made, which must lie in the space."""
        space, own = self.space, self.checked_copy(point, name)
        if variables := self.variables:
            own = variables.filled(own)
            for key in point.keys() - own.keys() if isinstance(point, Mapping) else ():
                raise unknown_name_error("variable", key, own)
            x = np.array([variables.coordinate(*pair) for pair in own.items()])
            whole = [v.type == "integer" and not v.step for v in variables.by_name.values()]
            pairs = zip(own.values(), whole, strict=True)
            valid = np.array([not is_whole or float(v).is_integer() for v, is_whole in pairs])
        else:
            x, own = own, {f"x[{i}]": value for i, value in enumerate(own.tolist())}
            valid = np.ones(len(x), bool)
        inside = x if space.bounds == "none" else np.clip(x, space.lower, space.upper)
        with np.errstate(invalid="ignore"):
            valid &= np.abs(inside - x) <= _ROUNDING * (np.abs(inside) + space.sigma0)
        valid &= (space.kinds == REAL) | (inside == np.floor(inside))
        if not valid.all():
            key, value = list(own.items())[valid.argmin()]
            step = variables.by_name[key].step if variables else None
            other = f"between its steps of {step:g}" if step else "is not of its type"
            raise InputError(f"{key}={value} lies outside its bounds, or {other}.")
        return space.at_rest(inside)

    def with_rules(
        self, repair: Callable[..., Any] | None, initialise: Callable[..., Any] | None
    ) -> Space:
        """The space with the user's functions, made to work on coordinates."""
        if repair is None and initialise is None:
            return self.space
        return dataclasses.replace(
            self.space,
            repair=None if repair is None else _Repair(repair, self),
            initialise=None if initialise is None else _Initialise(initialise, self),
        )


@dataclass(frozen=True, eq=False)
class _UserRule:
    function: Callable[..., Any]
    points: UserPoints

    def __deepcopy__(self, memo: Any) -> "_UserRule":  # the user's function may hold anything
        return self

    def _encode(self, point: Any, rule: str) -> Vector:
        try:
            return self.points.encode(point, "It")
        except InputError as error:
            raise InputError(f"{rule} returned no point of the problem. {error}") from None


class _Repair(_UserRule):
    def __call__(self, x: Vector) -> Vector:
        point = self.points.decode(x)
        try:
            returned = self.function(point)
        except Exception as error:
            error.add_note(f"The point to repair was {self.points.decode(x)}")
            raise
        repaired = self._encode(point if returned is None else returned, "repair")
        if self.points.variables:  # a value that it left alone keeps its very coordinate
            repaired = np.where(repaired == self._encode(self.points.decode(x), ""), x, repaired)
        return repaired


class _Initialise(_UserRule):
    def __call__(self, generator: np.random.Generator) -> Vector:
        return self._encode(self.function(generator), "initialise")
