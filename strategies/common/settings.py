"""Validated, frozen settings, with errors that name the key."""

import functools
import inspect
import math
import typing
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.common.values import plain

MAX_POPULATION = 1_000_000


def as_whole_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a whole number")
    if isinstance(value, str) and not value.strip().isdigit():
        try:
            value = float(value)
        except ValueError:
            raise ValueError("must be a whole number") from None
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _none_if_unlimited(value: Any) -> Any:
    unlimited = str(value).lower() in ("none", "null", "auto", "inf")
    return None if unlimited else value


Whole = Annotated[int, BeforeValidator(as_whole_number), Field(ge=0, lt=2**63)]
Count = Annotated[int, BeforeValidator(as_whole_number), Field(ge=1, lt=2**62)]
Size = Annotated[int, BeforeValidator(as_whole_number), Field(ge=1, le=MAX_POPULATION)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Rate = Annotated[float, Field(gt=0, le=1)]
T = TypeVar("T")
Maybe = Annotated[T | None, BeforeValidator(_none_if_unlimited)]


class Settings(BaseModel):
    """A group of settings. A field's description appears in `mulambda list` and the manual."""

    # Others' packages that the group runs. A campaign records their versions.
    packages: ClassVar[tuple[str, ...]] = ()

    # Keys added after a release. One at its default is left out, so that cells keep their ids.
    _later_keys: ClassVar[tuple[str, ...]] = ()

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        alias_generator=lambda name: name.rstrip("_"),  # `lambda` is a Python keyword
    )

    @classmethod
    def keys(cls) -> list[str]:
        """The settings' names as users write them."""
        return list(choices_of(cls))

    def unused_keys(self) -> set[str]:
        """The keys that have no effect, given the others."""
        return set()

    def effective(self) -> dict[str, Any]:
        """The settings that have an effect, by key. Two groups that agree on these are equal."""
        left_out = self.unused_keys() | self.keys_left_at_default()
        values = self.model_dump(by_alias=True)
        return {key: value for key, value in values.items() if key not in left_out}

    @classmethod
    def is_later_key(cls, key: str) -> bool:
        return key in _later_defaults(cls)

    def keys_left_at_default(self) -> set[str]:
        """The later keys that have their defaults."""
        return {
            key for key, usual in _later_defaults(type(self)).items() if getattr(self, key) == usual
        }


@functools.cache
def _later_defaults(model: type[Settings]) -> dict[str, Any]:
    """The later keys' defaults. A subclass that declares such a key anew has always had it."""
    defaults: dict[str, Any] = {}
    for base in reversed(model.__mro__):
        for key in inspect.get_annotations(base):
            defaults.pop(key, None)
        for key in vars(base).get("_later_keys", ()):
            defaults[key] = model.model_fields[key].default
    return defaults


S = TypeVar("S", bound=Settings)


def parse_settings(model: type[S], values: Mapping[str, Any], group: str) -> S:
    """Validate a group's values; `group` prefixes the keys in a message."""
    prefix = f"{group}." if group else ""
    choices = choices_of(model)
    given = {}
    for key, value in values.items():
        if key not in choices:
            raise unknown_name_error(
                "setting", f"{prefix}{key}", [prefix + name for name in choices]
            )
        value = plain(value)
        given[key] = match_option(value, choices[key], prefix + key) if choices[key] else value
    try:
        return model.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if not first["loc"]:
            raise InputError(cause) from None
        key = str(first["loc"][0])
        if first["type"] == "missing":
            raise InputError(f"{prefix}{key} is missing: set {prefix}{key}=…") from None
        raise InputError(f"{prefix}{key}={given[key]!r}: {cause}.") from None


def match_option(value: Any, options: tuple[str, ...], key: str) -> str:
    """The option that a value names, in any letter case."""
    name = "none" if value is None or value is False else str(value).strip().lower()
    if name in options:
        return name
    for option in (value, *options):  # the very spelling first, if two differ in nothing else
        if option in options and str(option).lower() == name:
            return option
    raise unknown_name_error(key, value, map(str, options))


@functools.cache
def choices_of(model: type[Settings]) -> dict[str, tuple[str, ...]]:
    """Each key of a settings class, with its allowed values if it has a fixed set of them."""
    return {
        name.rstrip("_"): typing.get_args(field.annotation)
        if typing.get_origin(field.annotation) is Literal
        else ()
        for name, field in model.model_fields.items()
    }


def option_index(settings: Settings, key: str) -> int:
    """The place of a setting's value among its options, which is how kernels know it."""
    return choices_of(type(settings))[key].index(getattr(settings, key))


def nan_if_none(value: float | None) -> float:
    """An optional threshold as a number: NaN if absent, so that no comparison with it holds."""
    return math.nan if value is None else value
