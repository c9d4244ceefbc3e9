"""Settings that are computed from others."""

import functools
import re
from collections.abc import Iterator
from typing import Any, cast

from pydantic import TypeAdapter, ValidationError

from mulambda.experiments.config.arithmetic import Formula, parse_formula
from mulambda.experiments.config.keys import GROUPS, PATHS, ROW_SECTIONS, Flat, section_of
from mulambda.experiments.config.layers import COMMAND
from mulambda.experiments.config.overrides import TEXT_KEYS
from mulambda.experiments.config.schema import models_with_key
from mulambda.strategies.common.settings import Settings

_NEVER_COMPUTED = (*GROUPS, *TEXT_KEYS, *PATHS, COMMAND, "plugins", "suite.problems")


def formulas_in(flat: Flat) -> dict[str, Formula]:
    """The formulas among some settings, by their full keys, also within lists and mappings."""
    return dict(pair for key, value in flat.items() for pair in _formulas_below(key, value))


def links_of(flat: Flat) -> dict[str, str]:
    """The settings that are known by their formula, since their values vary with the problem."""
    return {
        key: value
        for key, value in flat.items()
        if isinstance(value, str) and "${" in value
        if section_of(key) not in ROW_SECTIONS or _is_budget_per_variable(key, value)
        if _formula_of(key, value) or re.fullmatch(r"\$\{(problem|stop)\.[\w.]+\}", value)
    }


def _is_budget_per_variable(key: str, text: str) -> bool:
    """Whether a stop rule follows the dimension alone. Any other makes rows of its own."""
    return section_of(key) == "stop" and {*re.findall(r"\$\{(.*?)\}", text)} == {
        "problem.dimension"
    }


def _formulas_below(key: str, value: Any) -> Iterator[tuple[str, Formula]]:
    if isinstance(value, str) and (formula := _formula_of(key, value)):
        yield key, formula
    elif isinstance(value, dict | list) and key not in _NEVER_COMPUTED:
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            if re.fullmatch(r"[\w-]+", str(name)):
                yield from _formulas_below(f"{key}.{name}", item)


def _formula_of(key: str, text: str) -> Formula | None:
    """Where text is allowed too, ${a}-${b} stays text, and so does anything without a ${...}."""
    if key in _NEVER_COMPUTED or not (formula := parse_formula(text)):
        return None
    setting = ".".join(key.split(".")[:2])
    models = models_with_key(setting)
    if setting == key and models and not any(_takes_text(model, key) for model in models):
        return formula
    return formula if formula.operands and re.search("[*(]", text) else None


@functools.cache
def _takes_text(model: type[Settings], key: str) -> bool:
    name = key.rpartition(".")[2]
    field = model.model_fields.get(name) or model.model_fields[f"{name}_"]
    try:
        TypeAdapter(cast(Any, field.annotation)).validate_python("1-2")
    except ValidationError:
        return False
    return True
