"""Merging layers of settings as Hydra does, by OmegaConf."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mulambda.experiments.config.keys import GROUPS, SECTIONS, Flat, flatten
from mulambda.strategies.common.errors import InputError

REMOVED = "(removed)"  # the value that `~key` gives
COMMAND = "problem.command"  # it may hold a shell's ${...}, which OmegaConf would refuse


def merge_layers(layers: Iterable[Flat]) -> Flat:
    """Merge layers into one nested config, later ones over earlier ones, and flatten that."""
    config, command = OmegaConf.create(), dict[str, Any]()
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
    before = layer.pop(key, None)
    if isinstance(before, Mapping) and isinstance(value, Mapping):
        value = merge_layers([{"value": before}, {"value": value}])["value"]
    layer[key] = value


def _apply(config: DictConfig, key: str, value: Any) -> None:
    if value == REMOVED:
        parent, _, last = key.rpartition(".")
        holder = OmegaConf.select(config, parent, throw_on_resolution_failure=False)
        with contextlib.suppress(KeyError, IndexError, TypeError):  # nothing had set it
            del holder[int(last) if OmegaConf.is_list(holder) else last]
    elif isinstance(value, Mapping):
        _merge_mapping(config, key, value)
    elif value is not None or key not in SECTIONS:
        OmegaConf.update(config, key, value, merge=False)


def _merge_mapping(config: DictConfig, key: str, value: Mapping[Any, Any]) -> None:
    """Merge a mapping in. Hydra would refuse a list in a mapping's place; here the later wins."""
    with contextlib.suppress(OmegaConfBaseException, TypeError):
        return OmegaConf.update(config, key, value, merge=True)
    if not OmegaConf.is_dict(OmegaConf.select(config, key, throw_on_resolution_failure=False)):
        return OmegaConf.update(config, key, value, merge=False)
    for name, item in value.items():
        _apply(config, f"{key}.{name}", item)
