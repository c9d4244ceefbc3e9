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
from mulambda.experiments.config.library import ConfigLibrary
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
    """Compose overrides into a recipe. When tuning, also return the settings to search."""
    library = ConfigLibrary(folders)
    early = {o.key: o for o in _parse_overrides(library, (t for t in texts if _is_read_first(t)))}
    plugins = load_plugins(_override_value(early.get("plugins")))
    experiment = _override_value(early.get("experiment"))
    if experiment is None and all(section_of(key_of(t)) in (*_NOT_SWEPT, "seed") for t in texts):
        experiment = DEMO
    choices, body = library.experiment(experiment and str(experiment))
    saved = choices | flatten(body)
    sweep, variants = _pop_mapping(saved, "sweep"), _pop_mapping(saved, "variants")
    plugins = plugins or load_plugins(saved.pop("plugins", None))
    recipe = Recipe(
        name=Path(str(experiment)).stem if experiment else "",
        saved=saved | ({"plugins": plugins} if plugins else {}),
        variants={
            str(name): _variant_settings(name, settings) for name, settings in variants.items()
        },
    )
    typed = _parse_overrides(library, (text for text in texts if not _is_read_first(text)))
    overrides = {key: _override_from_yaml(library, key, values) for key, values in sweep.items()}
    if any(override.key in _CHOOSE_PROBLEMS for override in typed):
        for key in _CHOOSE_PROBLEMS:
            overrides.pop(key, None)
            recipe.saved.pop(key, None)
    overrides = {override.key: override for override in (*overrides.values(), *typed)}
    searched = [o for o in overrides.values() if tuning and o.swept and _is_tunable(o.key)]
    for override in overrides.values():
        if override not in searched:
            _apply_override(recipe, override)
    check_keys(override.key for override in searched)
    _check_and_load_options(recipe, library)
    return recipe, searched


def extend_recipe(recipe: Recipe, texts: Sequence[str], folders: Sequence[Path] = ()) -> Recipe:
    """The recipe of the cells that these overrides add to a campaign."""
    library, extended = ConfigLibrary(folders), recipe.copy()
    overrides = _parse_overrides(library, texts)
    if any(override.key in _CHOOSE_PROBLEMS for override in overrides):
        for layer in (extended.saved, extended.fixed, extended.axes):
            for key in _CHOOSE_PROBLEMS:
                layer.pop(key, None)
    for override in overrides:
        if override.key in ("experiment", "output", "plugins"):
            raise InputError(f"{override.key} cannot change when a campaign is resumed.")
        _apply_override(extended, override)
    _check_and_load_options(extended, library)
    return extended


def _is_read_first(text: str) -> bool:
    """Whether an override must be read before the others, since it decides which names exist."""
    return key_of(text) in ("experiment", "plugins")


def _is_tunable(key: str) -> bool:
    return key.startswith("strategy.")


def _parse_overrides(library: ConfigLibrary, texts: Iterable[str]) -> list[Override]:
    def options(key: str) -> list[str]:
        return library.options(key) if key in (*GROUPS, "experiment") else options_of(key)

    return [parse_override(text, options) for text in texts]


def _override_value(override: Override | None) -> Any:
    if override and override.swept and override.key == "experiment":
        raise InputError("A campaign has one experiment: run them one after the other.")
    if override and override.swept:
        return list(override.values)
    return override.values[0] if override and override.values else None


def _pop_mapping(saved: Flat, key: str) -> Mapping[Any, Any]:
    found = saved.pop(key, None) or {}
    if not isinstance(found, Mapping):
        raise InputError(f"{key} must be a mapping in the experiment's file, not {found!r}.")
    return flatten(found) if key == "sweep" else found


def _variant_settings(name: Any, settings: Any) -> Flat:
    if not isinstance(settings, Mapping | None):
        raise InputError(f"The variant {name} must be a mapping, such as {{strategy: cmaes}}.")
    flat = flatten(settings or {})
    for key in flat:
        if section_of(key) in (*WHOLE_CAMPAIGN, "suite") or key == "problem":
            raise InputError(f"The variant {name} sets {key}, which all variants must share.")
    return flat


def _override_from_yaml(library: ConfigLibrary, key: str, values: Any) -> Override:
    if isinstance(values, list):
        if not values:
            raise InputError(f"sweep.{key} gives no values.")
        return Override(key, values, swept=True)
    return _parse_overrides(library, [f"{key}={values}"])[0]


def _apply_override(recipe: Recipe, override: Override) -> None:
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


def _check_and_load_options(recipe: Recipe, library: ConfigLibrary) -> None:
    """Check every key and option, and fetch the options' contents."""
    check_keys(recipe.given())
    if not set(_CHOOSE_PROBLEMS) & set(recipe.given()):
        own = [kind for key, kind in _IMPLY_PROBLEM.items() if key in recipe.given()]
        recipe.saved |= {"problem": own[0]} if own else {"suite": USUAL_SUITE}
    wanted = []

    def spelled(group: str, option: Any) -> str:
        if option == UNSET or f"{group}/{option}" in recipe.options:
            return str(option)
        wanted.append((group, library.find_option(group, option)))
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
    recipe.name = recipe.name or _campaign_name(recipe.saved | recipe.fixed, problems)


def _campaign_name(flat: Flat, problems: list[Flat]) -> str:
    """A campaign's default name, after its suite, its function or its first problems."""
    function = str(flat.get("problem.function") or "").rpartition(":")[2]
    names = list(dict.fromkeys(str(entry["problem"]) for entry in problems))
    return str(flat.get("suite") or function or ", ".join(names[:3]) + ", …" * (len(names) > 3))
