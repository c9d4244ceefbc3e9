"""From overrides and an experiment to a recipe, and from a recipe to a larger one."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mulambda.experiments.config.keys import (
    GROUPS,
    WHOLE_CAMPAIGN,
    Flat,
    flatten,
    key_of,
    section_of,
)
from mulambda.experiments.config.library import Library
from mulambda.experiments.config.overrides import Override, parse_override
from mulambda.experiments.config.plugins import load_plugins
from mulambda.experiments.config.recipe import UNSET, Recipe
from mulambda.experiments.config.schema import check_keys, options_of
from mulambda.strategies.common.errors import InputError

_CHOOSE_PROBLEMS = ("problem", "suite", "suite.problems")
_NOT_SWEPT = (*WHOLE_CAMPAIGN, "runs", "experiment")
_IMPLY_PROBLEM = {"problem.function": "python", "problem.command": "command"}
DEMO, USUAL_SUITE = "demo", "quick"


def compose(
    texts: Sequence[str], folders: Sequence[Path] = (), *, tuning: bool = False
) -> tuple[Recipe, list[Override]]:
    """The recipe and, when tuning, the swept strategy settings that are left out of it."""
    library = Library(folders)
    early = {o.key: o for o in _parsed(library, (t for t in texts if _is_early(t)))}
    plugins = load_plugins(_single(early.get("plugins")))
    experiment = _single(early.get("experiment"))
    if experiment is None and all(section_of(key_of(t)) in (*_NOT_SWEPT, "seed") for t in texts):
        experiment = DEMO
    choices, body = library.experiment(experiment and str(experiment))
    saved = choices | flatten(body)
    sweep, variants = _mapping(saved, "sweep"), _mapping(saved, "variants")
    plugins = plugins or load_plugins(saved.pop("plugins", None))
    recipe = Recipe(
        name=Path(str(experiment)).stem if experiment else "",
        saved=saved | ({"plugins": plugins} if plugins else {}),
        variants={str(name): _variant(name, settings) for name, settings in variants.items()},
    )
    typed = _parsed(library, (text for text in texts if not _is_early(text)))
    overrides = {key: _from_yaml(library, key, values) for key, values in sweep.items()}
    if any(override.key in _CHOOSE_PROBLEMS for override in typed):
        for key in _CHOOSE_PROBLEMS:
            overrides.pop(key, None)
            recipe.saved.pop(key, None)
    overrides = {override.key: override for override in (*overrides.values(), *typed)}
    searched = [o for o in overrides.values() if tuning and o.swept and _is_tunable(o.key)]
    for override in overrides.values():
        if override not in searched:
            _apply(recipe, override)
    check_keys(override.key for override in searched)
    _complete(recipe, library)
    return recipe, searched


def extend(recipe: Recipe, texts: Sequence[str], folders: Sequence[Path] = ()) -> Recipe:
    """The recipe of the cells that these overrides add to a campaign."""
    library, extended = Library(folders), recipe.copy()
    overrides = _parsed(library, texts)
    if any(override.key in _CHOOSE_PROBLEMS for override in overrides):
        for layer in (extended.saved, extended.fixed, extended.axes):
            for key in _CHOOSE_PROBLEMS:
                layer.pop(key, None)
    for override in overrides:
        if override.key in ("experiment", "output", "plugins"):
            raise InputError(f"{override.key} cannot change when a campaign is resumed.")
        _apply(extended, override)
    _complete(extended, library)
    return extended


def _is_early(text: str) -> bool:
    """These decide which names and files exist."""
    return key_of(text) in ("experiment", "plugins")


def _is_tunable(key: str) -> bool:
    return key.startswith("strategy.")


def _parsed(library: Library, texts: Iterable[str]) -> list[Override]:
    def options(key: str) -> list[str]:
        return library.options(key) if key in (*GROUPS, "experiment") else options_of(key)

    return [parse_override(text, options) for text in texts]


def _single(override: Override | None) -> Any:
    if override and override.swept and override.key == "experiment":
        raise InputError("A campaign has one experiment: run them one after the other.")
    if override and override.swept:
        return list(override.values)
    return override.values[0] if override and override.values else None


def _mapping(saved: Flat, key: str) -> Mapping[Any, Any]:
    found = saved.pop(key, None) or {}
    if not isinstance(found, Mapping):
        raise InputError(f"{key} must be a mapping in the experiment's file, not {found!r}.")
    return flatten(found) if key == "sweep" else found


def _variant(name: Any, settings: Any) -> Flat:
    if not isinstance(settings, Mapping | None):
        raise InputError(f"The variant {name} must be a mapping, such as {{strategy: cmaes}}.")
    flat = flatten(settings or {})
    for key in flat:
        if section_of(key) in (*WHOLE_CAMPAIGN, "suite") or key == "problem":
            raise InputError(f"The variant {name} sets {key}, which all variants must share.")
    return flat


def _from_yaml(library: Library, key: str, values: Any) -> Override:
    if isinstance(values, list):
        if not values:
            raise InputError(f"sweep.{key} gives no values.")
        return Override(key, values, swept=True)
    return _parsed(library, [f"{key}={values}"])[0]


def _apply(recipe: Recipe, override: Override) -> None:
    key = override.key
    if override.interval:
        raise InputError(f"{key}: only `mulambda tune` searches an interval(); use range().")
    if override.swept and section_of(key) in _NOT_SWEPT:
        raise InputError(f"{key} holds for the whole campaign, and cannot be swept.")
    recipe.fixed.pop(key, None)
    if override.swept:
        recipe.axes[key] = list(override.values)
        return
    recipe.axes.pop(key, None)
    if override.values:
        value = override.values[0]
        recipe.fixed |= flatten({key: value}) if isinstance(value, Mapping) else {key: value}
    else:
        check_keys([key])
        for layer in (recipe.saved, *recipe.variants.values()):
            layer.pop(key, None)


def _complete(recipe: Recipe, library: Library) -> None:
    """Check every key and option, and fetch the options' contents."""
    check_keys(recipe.given())
    if not set(_CHOOSE_PROBLEMS) & set(recipe.given()):
        own = [kind for key, kind in _IMPLY_PROBLEM.items() if key in recipe.given()]
        recipe.saved |= {"problem": own[0]} if own else {"suite": USUAL_SUITE}
    wanted = []

    def spelled(group: str, option: Any) -> str:
        if option == UNSET or f"{group}/{option}" in recipe.options:
            return str(option)
        wanted.append((group, library.spelled(group, option)))
        return wanted[-1][1]

    for layer in (recipe.saved, *recipe.variants.values(), recipe.fixed):
        layer |= {group: spelled(group, layer[group]) for group in GROUPS if group in layer}
    for group in set(GROUPS) & set(recipe.axes):
        recipe.axes[group] = [spelled(group, option) for option in recipe.axes[group]]
    recipe.options |= library.contents(wanted)
    wanted.clear()
    problems = recipe.problems()
    for problem in problems:
        spelled("problem", problem["problem"])
    recipe.options |= library.contents(wanted)
    check_keys(key for flat in (*recipe.options.values(), *problems) for key in flat)
    recipe.name = recipe.name or _name(recipe.saved | recipe.fixed, problems)


def _name(flat: Flat, problems: list[Flat]) -> str:
    """After its suite, its function or its first problems."""
    function = str(flat.get("problem.function") or "").rpartition(":")[2]
    names = list(dict.fromkeys(str(entry["problem"]) for entry in problems))
    return str(flat.get("suite") or function or ", ".join(names[:3]) + ", …" * (len(names) > 3))
