"""Merging layers of settings as Hydra does, by OmegaConf."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mulambda.experiments.config.keys import GROUPS, SECTIONS, Flat, flatten
from mulambda.experiments.config.spelling import is_range
from mulambda.strategies.common.errors import InputError

REMOVED = "(removed)"  # the value that `~key` gives
COMMAND = "problem.command"  # it may hold a shell's ${...}, which OmegaConf would refuse
_VARIABLES = "problem.variables"


def merge_layers(layers: Iterable[Flat]) -> Flat:
    """Merge layers into one nested config, later ones over earlier ones, and flatten that."""
    config = OmegaConf.create()
    command = dict[str, Any]()
    for key, value in (item for layer in layers for item in layer.items()):
        if key == COMMAND:
            command = {} if value == REMOVED else {key: value}
            continue
        try:
            _apply(config, f"{key}.name" if key in GROUPS else key, value)
        except (OmegaConfBaseException, ValueError, TypeError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"Cannot set {key}: {cause}.") from None
    merged: Any = OmegaConf.to_container(config)
    return flatten(merged) | command


def merge_onto(merged: Flat, layer: Flat) -> Flat:
    """Like `merge_layers`, but quick for what a large sweep changes: whole, plain values."""
    for key, value in layer.items():
        if key.count(".") > 1 or isinstance(value, Mapping) or value in (REMOVED, "???"):
            return merge_layers([merged, layer])
    return merged | layer


def set_in_layer(layer: Flat, key: str, value: Any) -> None:
    """Add a setting to a layer as its last, merged with any that the layer has under that key."""
    own = [name for name in layer if name == key or _is_part(name, key)]
    if not isinstance(value, Mapping):
        for name in own:
            del layer[name]
    elif isinstance(layer.get(key), Mapping):
        holder = key if key == _VARIABLES else "value"
        before = {holder + name.removeprefix(key): layer[name] for name in own[own.index(key) :]}
        value = merge_layers([before, {holder: value}])[holder]
    layer.pop(key, None)
    layer[key] = value


def _is_part(name: str, key: str) -> bool:
    """Whether a key names a part of another's value, as a group's settings are not of its name."""
    return "." in key and key not in GROUPS and name.startswith(f"{key}.")


def _apply(config: DictConfig, key: str, value: Any) -> None:
    if key.startswith(_VARIABLES):
        for name, change in _changed_variables(key, value):
            _spell_out_variable(config, name, change)
    if value == REMOVED:
        parent, _, last = key.rpartition(".")
        holder = OmegaConf.select(config, parent, throw_on_resolution_failure=False)
        with contextlib.suppress(KeyError, IndexError, TypeError):  # nothing had set it
            del holder[int(last) if OmegaConf.is_list(holder) else last]
    elif isinstance(value, Mapping):
        _merge_mapping(config, key, value)
    elif value is not None or key not in SECTIONS:
        _refuse_key_of_a_list(config, key)
        OmegaConf.update(config, key, value, merge=False)


def _changed_variables(key: str, value: Any) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Each variable of which a setting changes some keys, with those keys."""
    for part in reversed(key.split(".")[2:]):
        value = {part: value}
    for name, change in value.items() if isinstance(value, Mapping) else ():
        if isinstance(change, Mapping) and not any(str(each).isdigit() for each in change):
            yield name, change


def _spell_out_variable(config: DictConfig, name: str, change: Mapping[str, Any]) -> None:
    """Turn a variable's short form, a list, into the mapping that a change can merge with."""
    variables = OmegaConf.select(config, _VARIABLES, throw_on_resolution_failure=False)
    if not (OmegaConf.is_dict(variables) and OmegaConf.is_list(variables.get(name))):
        return
    listed: Any = OmegaConf.to_container(variables[name])
    if "choices" in change or {"lower", "upper"} <= change.keys():  # it replaces the list
        return
    if is_range(name, listed):
        ends = zip(("lower", "upper"), listed, strict=True)
        variables[name] = {key: end for key, end in ends if end is not None}
    else:
        variables[name] = {"choices": listed}


def _refuse_key_of_a_list(config: DictConfig, key: str) -> None:
    parts = key.split(".")
    for count in range(2, len(parts)):
        parent = ".".join(parts[:count])
        holder = OmegaConf.select(config, parent, throw_on_resolution_failure=False)
        if OmegaConf.is_list(holder) and not parts[count].lstrip("-").isdigit():
            raise InputError(
                f"{parent} is a list, which has no key {parts[count]}. Give all of {parent} anew, "
                f"or one item by its place, as in {parent}.0"
            )


def _merge_mapping(config: DictConfig, key: str, value: Mapping[Any, Any]) -> None:
    """Merge a mapping in. Hydra would refuse a list in a mapping's place; here the later wins."""
    with contextlib.suppress(OmegaConfBaseException, TypeError):
        return OmegaConf.update(config, key, value, merge=True)
    if not OmegaConf.is_dict(OmegaConf.select(config, key, throw_on_resolution_failure=False)):
        return OmegaConf.update(config, key, value, merge=False)
    for name, item in value.items():
        _apply(config, f"{key}.{name}", item)
