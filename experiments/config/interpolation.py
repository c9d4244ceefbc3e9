"""Resolving ${...} in settings."""

import contextlib
import re
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import InterpolationToMissingValueError, OmegaConfBaseException

from mulambda.experiments.config.arithmetic import Formula, parse_formula
from mulambda.experiments.config.keys import GROUPS, Flat, format_value, nest
from mulambda.experiments.config.layers import COMMAND
from mulambda.experiments.config.links import formulas_in
from mulambda.strategies.common.errors import InputError

Defaults = Callable[[Flat], Flat]  # the values that a cell with these settings has in the end
_RESOLVER_CALL = re.compile(r"(?<!\\)\$\{(?!oc\.(?:select|dict|deprecated))([\w.]+):([^${}]*)\}")
_OPERAND = "(operand)"
_IN_COMMAND = re.compile(r"\$\{([A-Za-z_]\w*(?:\.\w+)*)\}")


def referenced_names(value: Any) -> set[str]:
    """The top-level keys that the interpolations within a value name."""
    found = re.findall(r"\$\{(?:oc\.[\w.]+:)?\s*\.*([\w-]+)", str(value))
    return {name.lower() for name in found}


def freeze_resolvers(value: Any) -> Any:
    """Replace calls such as ${now:%Y} by their results, which a resume could not get again."""
    if isinstance(value, dict):
        return {key: freeze_resolvers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [freeze_resolvers(item) for item in value]
    if not isinstance(value, str) or "${" not in value:
        return value
    if found := _RESOLVER_CALL.fullmatch(value):
        return _call_resolver(found)
    return _RESOLVER_CALL.sub(lambda found: str(_call_resolver(found)), value)


def resolve_interpolations(flat: Flat, keys: Iterable[str], defaults: Defaults) -> Flat:
    """These keys' values with any ${...} resolved, which may name a key that has its default."""
    values = {key: flat[key] for key in keys}
    texts = {key: str(value) for key, value in values.items()}
    computed = formulas_in({key: values[key] for key in texts if "${" not in texts[key]})
    pending = [key for key, text in texts.items() if "${" in text or "???" in text]
    if pending := [*pending, *computed]:
        known, errors = _resolve(flat)
        if errors.keys() & pending:
            known, errors = _resolve(flat, defaults(known))
        for key in pending:
            if key in errors and key not in known:
                raise InputError(f"Cannot resolve {key}: {errors[key]}.")
            values[key] = known[key]
    return values


def _resolve(flat: Flat, defaults: Flat | None = None) -> tuple[Flat, dict[str, str]]:
    """The values that resolve, and why the others do not. A command is always among the first."""
    whole = {key: value for key, value in ((defaults or {}) | flat).items() if key != COMMAND}
    config, known, errors = OmegaConf.create(nest(whole)), dict[str, Any](), dict[str, str]()
    unsolved = _compute_formulas(config, formulas_in(whole))
    for key in flat.keys() - {COMMAND}:
        if causes := [why for full, why in unsolved.items() if f"{full}.".startswith(f"{key}.")]:
            errors[key] = causes[0]
            continue
        try:
            known[key] = _select(config, f"{key}.name" if key in GROUPS else key)
        except OmegaConfBaseException as error:
            errors[key] = _explain(error)
    if COMMAND in flat:
        known[COMMAND] = _fill_command(flat[COMMAND], config)
        if "${" in str(known[COMMAND]):
            errors[COMMAND] = "it may name a default"
    return known, errors


def _compute_formulas(config: Any, formulas: dict[str, Formula]) -> dict[str, str]:
    """Replace formulas by their values, in whatever order works. Return why others have none."""
    for key in formulas:
        OmegaConf.update(config, key, "???")
    unsolved = dict.fromkeys(formulas, "")
    while True:
        before = len(unsolved)
        for key in list(unsolved):
            try:
                operands = [_operand(config, text) for text in formulas[key].operands]
                OmegaConf.update(config, key, formulas[key].value(operands))
                del unsolved[key]
            except InterpolationToMissingValueError:
                unsolved[key] = "it depends on itself, or on a setting that has no value"
            except (OmegaConfBaseException, ValueError) as error:
                unsolved[key] = _explain(error)
        if len(unsolved) in (0, before):
            return unsolved


def _operand(config: Any, text: str) -> float:
    config[_OPERAND] = text
    value = config[_OPERAND]
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool):
            return float(value)
    hint = "; put a formula in brackets" * (isinstance(value, str) and bool(parse_formula(value)))
    raise ValueError(f"{text} is {format_value(value)}, and no number{hint}")


def _select(config: Any, key: str) -> Any:
    value = OmegaConf.select(config, key, throw_on_missing=True)
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
    return value


def _fill_command(command: Any, config: Any) -> Any:
    """Fill in the ${...} that name a setting. For a shell, a name without a dot is its own."""
    for_shell = re.search(r"(?<![\w-])-[a-z]*c(?![\w-])", str(command))

    def fill(found: re.Match[str]) -> str:
        with contextlib.suppress(OmegaConfBaseException):
            value = _select(config, found[1]) if "." in found[1] or not for_shell else None
            if value is not None and not isinstance(value, Mapping):
                return repr(value) if isinstance(value, float) else format_value(value)
        return found[0]

    if isinstance(command, list):
        return [_IN_COMMAND.sub(fill, word) if isinstance(word, str) else word for word in command]
    return _IN_COMMAND.sub(fill, command) if isinstance(command, str) else command


def _call_resolver(found: re.Match[str]) -> Any:
    if found[1] == "now" and not OmegaConf.has_resolver("now"):  # Hydra's, which we do not keep
        return time.strftime(found[2].strip("'\""))
    try:
        result = _select(OmegaConf.create({"value": found[0]}), "value")
    except OmegaConfBaseException:  # it needs the config, or is wrong: resolving will tell
        return found[0]
    return result if isinstance(result, int | float | str | list | dict | None) else str(result)


def _explain(error: Exception) -> str:
    cause = str(error).partition("\n")[0]
    if "hydra" in cause.lower():
        return "${hydra:...} has no value here; a group's choice is ${strategy.name}, for example"
    return cause
