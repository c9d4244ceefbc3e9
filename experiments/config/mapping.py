"""Overrides from a mapping, such as a program passes to `mulambda.run`."""

import os
import typing
from collections.abc import Mapping
from typing import Any

from mulambda.experiments.config.keys import flatten
from mulambda.experiments.config.overrides import Override
from mulambda.experiments.config.schema import models_with_key
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.values import plain

_ALWAYS_LISTS = ("plugins", "suite.problems")


def overrides_of(given: Mapping[str, Any]) -> list[str | Override]:
    """Settings by flat or nested keys. Text is read as on the command line.

    A list sweeps, unless its key takes a list. For such a key, use `sweep` as an experiment does.
    """
    found: list[str | Override] = []
    for key, value in flatten(plain(given)).items():
        if isinstance(value, str):
            found.append(f"{key}={value}")
            continue
        value = _as_data(value, key)
        is_swept = isinstance(value, list) and not _takes_lists(key)
        if is_swept and not value:
            raise InputError(f"{key} gives no values.")
        found.append(Override(key, value if is_swept else [value], is_swept))
    return found


def _as_data(value: Any, key: str) -> Any:
    if isinstance(value, Mapping):
        return {name: _as_data(item, f"{key}.{name}") for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_data(item, key) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, int | float | str | None):
        raise InputError(
            f"{key} must be plain data, not {value!r}. Name a function as FILE.py:NAME, or pass it "
            "to mulambda.minimize(f, …, output=DIR)."
        )
    return value


def _takes_lists(key: str) -> bool:
    if key.count(".") > 1:
        of_one_value = ("limits.", "reference.", "objectives.", "fit.data", "fit.sigma")
        return not key.removeprefix("problem.").startswith(of_one_value)
    name = key.rpartition(".")[2]
    fields = (model.model_fields.get(name) for model in models_with_key(key))
    return key in _ALWAYS_LISTS or any(_holds_lists(f.annotation) for f in fields if f)


def _holds_lists(annotation: Any) -> bool:
    origin = typing.get_origin(annotation)
    if annotation is Any or origin in (tuple, list):
        return True
    return origin is not dict and any(map(_holds_lists, typing.get_args(annotation)))
