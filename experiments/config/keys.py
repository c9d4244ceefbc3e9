"""Flat settings: `strategy` names a group's choice, and `strategy.mu` one of its keys.

The choice of any other group of the user's has a slash in front, as in `/problem/options`.
"""

import copy
from collections.abc import Mapping
from typing import Any, TypeAlias

from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.values import abridged

Flat: TypeAlias = dict[str, Any]

GROUPS = ("strategy", "problem", "suite", "parallel", "simulate", "cluster", "tracking")
SECTIONS = (*GROUPS, "stop", "search", "constraints", "table", "figure", "csv", "tune")
UNGROUPED = ("output", "resume", "plugins", "figures", "trace", "race")
WHOLE_CAMPAIGN = ("cluster", "tracking", "table", "figure", "csv", "tune", *UNGROUPED)
TOP_LEVEL = (*SECTIONS, *UNGROUPED, "runs", "seed", "bounds", "experiment")
FUNCTIONS = tuple(
    f"problem.{key}" for key in ("function", "constraints", "feasible", "repair", "initialise")
)
PATHS = (
    *FUNCTIONS,
    "problem.file",
    "problem.warm_start",
    "problem.known",
    "strategy.points",
    "problem.fit.data",
)
PROGRAM_FILES = ("problem.templates", "problem.files")
ROW_SECTIONS = ("problem", "stop")

_OURS = {
    "run.dir": "output=DIR names the campaign's folder",
    "sweep": "output=DIR names the campaign's folder",
    "job.name": "output=DIR names the campaign's folder",
    "launcher": "cluster=local or cluster=ray runs the campaign, on at most cluster.cpus",
    "sweeper": "any list of values sweeps, and `mulambda tune` searches",
    "searchpath": "--config-dir DIR adds a folder of configs",
    "job.chdir": "paths are relative to the folder that you run from",
    "job.env_set": "workers get the environment that you run in",
}


def section_of(key: str) -> str:
    return key.partition(".")[0]


def is_choice(key: str) -> bool:
    """Whether a key's value names an option of a config group."""
    return key in GROUPS or key.startswith("/")


def normal_key(key: Any) -> str:
    """A config key in its normal form: lower case, but for names that a user chose further down."""
    if str(key).startswith("/"):
        return str(key)
    section, *rest = str(key).strip().split(".", 2)
    parts = [section.lower(), *(part.lower() for part in rest[:1]), *rest[1:]]
    return parts[0] if parts[1:] == ["name"] and parts[0] in GROUPS else ".".join(parts)


def key_of(override: str) -> str:
    """The key that an override sets or removes."""
    return normal_key(override.partition("=")[0].lstrip("+~"))


def flatten(nested: Mapping[Any, Any]) -> Flat:
    flat: Flat = {}
    for key, value in nested.items():
        if normal_key(key) in SECTIONS and isinstance(value, Mapping):
            flat |= {normal_key(f"{key}.{inner}"): item for inner, item in value.items()}
        elif value is not None or normal_key(key) not in SECTIONS:
            flat[normal_key(key)] = value
    return flat


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Turn flat settings into nested ones as in a YAML file, with a group's choice as `name`."""
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        *path, last = (f"{key}.name" if key in GROUPS else key).split(".")
        holder = nested
        for part in path:
            if holder.get(part) is None:
                holder[part] = {}
            holder = holder[part]
            if not isinstance(holder, dict):
                raise InputError(f"{key} cannot be set, because {part} is {holder!r}.")
        holder[last] = copy.deepcopy(value) if isinstance(value, dict) else value
    return nested


def lookup(flat: Mapping[str, Any], key: str, default: Any = None) -> Any:
    """A key's value, also where it lies inside another key's mapping."""
    if key in flat:
        return flat[key]
    head, _, last = key.rpartition(".")
    holder = lookup(flat, head) if "." in head else None
    return holder.get(last, default) if isinstance(holder, Mapping) else default


def format_value(value: Any) -> str:
    """A setting's value as it would be typed."""
    if isinstance(value, bool) or value is None:
        return {True: "true", False: "false", None: "null"}[value]
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{format_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(format_value, value))}]"
    return str(abridged(value))


def hydra_key_message(key: str) -> str:
    """The answer to a key such as hydra.run.dir or hydra/launcher."""
    rest = key.replace("/", ".").partition("hydra.")[2]
    ours = next((text for part, text in _OURS.items() if f"{rest}.".startswith(f"{part}.")), None)
    return f"{key} has no effect: {ours or 'mulambda uses Hydra only to compose settings'}."
