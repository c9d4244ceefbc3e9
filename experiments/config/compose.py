"""From overrides and an experiment to a recipe, and from a recipe to a larger one."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mulambda.experiments.config.beside import with_files_beside
from mulambda.experiments.config.interpolation import freeze_resolvers
from mulambda.experiments.config.keys import (
    SECTIONS,
    TOP_LEVEL,
    WHOLE_CAMPAIGN,
    Flat,
    flatten,
    is_choice,
    key_of,
    section_of,
)
from mulambda.experiments.config.layers import REMOVED, set_in_layer
from mulambda.experiments.config.library import NO_OPTION, ConfigLibrary
from mulambda.experiments.config.overrides import Override, parse_override
from mulambda.experiments.config.plugins import load_plugins
from mulambda.experiments.config.recipe import UNSET, Recipe, option_key
from mulambda.experiments.config.schema import check_keys, options_of
from mulambda.experiments.problems.registry import PROBLEMS
from mulambda.platform.objectives.reference import begin_afresh
from mulambda.platform.objectives.user_modules import checksum
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import first_few

_CHOOSE_PROBLEMS = ("problem", "suite", "suite.problems")
_NOT_SWEPT = (*WHOLE_CAMPAIGN, "runs", "experiment")
_IMPLY_PROBLEM = {"problem.function": "python", "problem.command": "command"}
_OF_EXPERIMENTS = ("sweep", "variants")
DEMO = "demo"
USUAL_SUITE = "quick"


def compose(
    texts: Sequence[str | Override], folders: Sequence[Path] = (), *, tuning: bool = False
) -> tuple[Recipe, list[Override]]:
    """Compose overrides into a recipe. When tuning, also return the settings to search."""
    begin_afresh()
    library = ConfigLibrary(folders)
    early = {o.key: o for o in _parse_overrides(library, (t for t in texts if _is_read_first(t)))}
    plugins = load_plugins(_override_value(early.get("plugins")))
    experiment = _override_value(early.get("experiment"))
    if experiment is None and all(section_of(_key_of(t)) in (*_NOT_SWEPT, "seed") for t in texts):
        experiment = DEMO
    replaced = [key for text in texts if (key := _group_key(library, text))]
    saved = library.experiment(experiment and str(experiment), replaced)
    files = {}
    if experiment and (file := Path(str(experiment))).is_file():
        saved = with_files_beside(saved, file.parent)
        files = {checksum(file): str(file.resolve())}
    saved |= {key: _override_value(early[key]) for key in _OF_EXPERIMENTS if key in early}
    sweep = _pop_mapping(saved, "sweep")
    variants = _pop_mapping(saved, "variants")
    plugins = plugins or load_plugins(saved.pop("plugins", None))
    recipe = Recipe(
        files=files,
        config_dirs=[str(folder.absolute()) for folder in folders],
        name=Path(str(experiment)).stem if experiment else "",
        saved=saved | ({"plugins": plugins} if plugins else {}),
        variants={
            str(name): _variant_settings(name, settings) for name, settings in variants.items()
        },
    )
    _freeze_resolvers(recipe.saved, *recipe.variants.values())
    typed = _parse_overrides(library, (text for text in texts if not _is_read_first(text)))
    from_file = [_override_from_yaml(library, key, values) for key, values in sweep.items()]
    if any(override.key in _CHOOSE_PROBLEMS for override in typed):
        from_file = [override for override in from_file if override.key not in _CHOOSE_PROBLEMS]
        for key in _CHOOSE_PROBLEMS:
            recipe.saved.pop(key, None)
    last = {override.key: override for override in (*from_file, *typed)}
    searched = [o for o in last.values() if tuning and o.swept and _is_tunable(o.key)]
    recipe.axes = {key: [] for key, o in last.items() if o.swept and o not in searched}  # in order
    for override in (*from_file, *typed):
        final = last[override.key]
        if final not in searched and (override is final or not (override.swept or final.swept)):
            _apply_override(recipe, override)
    check_keys(override.key for override in searched)
    _check_and_load_options(recipe, library)
    return recipe, searched


def extend_recipe(
    recipe: Recipe, texts: Sequence[str], folders: Sequence[Path] = ()
) -> tuple[Recipe, list[str]]:
    """The recipe of the cells that these overrides add to a campaign, and the overrides' keys."""
    earlier = filter(Path.is_dir, map(Path, recipe.config_dirs))
    library = ConfigLibrary([*earlier, *folders])
    extended = recipe.copy()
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
    return extended, [override.key for override in overrides]


def _key_of(text: str | Override) -> str:
    return key_of(text) if isinstance(text, str) else text.key


def _is_read_first(text: str | Override) -> bool:
    """Whether an override must be read before the others, since it decides which names exist."""
    is_of_experiment = isinstance(text, Override) and text.key in _OF_EXPERIMENTS
    return is_of_experiment or _key_of(text) in ("experiment", "plugins")


def _is_tunable(key: str) -> bool:
    return key.startswith("strategy.")


def _parse_overrides(library: ConfigLibrary, texts: Iterable[str | Override]) -> list[Override]:
    def options(key: str) -> list[str]:
        return library.options(key) if is_choice(key) or key == "experiment" else options_of(key)

    return [
        parse_override(text, options, _group_key(library, text))
        if isinstance(text, str)
        else dataclasses.replace(text, key=_group_key(library, text) or text.key)
        for text in texts
    ]


def _group_key(library: ConfigLibrary, text: str | Override) -> str | None:
    """The key of an override that chooses an option of a group of the user's own."""
    text = text if isinstance(text, str) else f"{text.key}={text.values[0]}"
    name, _, value = text.partition("=")
    name = name.strip().lstrip("+~/")
    own = not is_choice(name.lower()) and name != "experiment" and not value.startswith("{")
    is_setting = name in TOP_LEVEL and name not in SECTIONS  # a folder may be called runs
    return f"/{name}" if own and not is_setting and library.options(f"/{name}") else None


def _freeze_resolvers(*layers: Flat) -> None:
    for layer in layers:
        layer |= freeze_resolvers(layer)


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
    return _down_to_leaves(flatten(found)) if key == "sweep" else found


def _down_to_leaves(flat: Flat) -> Flat:
    leaves: Flat = {}
    for key, value in flat.items():
        nested = isinstance(value, Mapping)
        leaves |= (
            _down_to_leaves({f"{key}.{k}": value[k] for k in value}) if nested else {key: value}
        )
    return leaves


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
        return Override(_group_key(library, f"{key}=") or key_of(key), values, swept=True)
    text = "null" if values is None else values
    return _parse_overrides(library, [f"{key}={text}"])[0]


def _apply_override(recipe: Recipe, override: Override) -> None:
    key = override.key
    if override.interval:
        raise InputError(f"{key}: only `mulambda tune` searches an interval(); use range().")
    if override.swept and section_of(key) in _NOT_SWEPT:
        raise InputError(f"{key} holds for the whole campaign, and cannot be swept.")
    values = freeze_resolvers(list(override.values))
    if override.swept:
        recipe.fixed.pop(key, None)
        recipe.axes[key] = values
        return
    recipe.axes.pop(key, None)
    if values:
        settings = flatten({key: values[0]}) if isinstance(values[0], Mapping) else {key: values[0]}
        for name, value in settings.items():
            set_in_layer(recipe.fixed, name, value)
    elif key.startswith("/"):
        recipe.fixed[key] = NO_OPTION
    elif is_choice(key) or key == "suite.problems":
        for layer in (recipe.saved, *recipe.variants.values(), recipe.fixed):
            layer.pop(key, None)
    else:
        check_keys([] if key in SECTIONS or section_of(key) in recipe.helpers() else [key])
        for layer in (recipe.saved, *recipe.variants.values()):
            layer.pop(key, None)
        set_in_layer(recipe.fixed, key, REMOVED)


def _check_and_load_options(recipe: Recipe, library: ConfigLibrary) -> None:
    """Check every key and option, and fetch the options' contents."""
    given = recipe.given()
    if not set(_CHOOSE_PROBLEMS) & set(given):
        own = [kind for key, kind in _IMPLY_PROBLEM.items() if key in given]
        if not own:
            _refuse_problem_without_objective(given)
        recipe.saved |= {"problem": own[0]} if own else {"suite": USUAL_SUITE}

    def spelled(group: str, option: Any) -> str:
        held = (key.partition(" /")[0] for key in recipe.options)
        if option == UNSET or f"{group}/{option}" in held:
            return str(option)
        return library.find_option(group, option)

    layers = (recipe.saved, *recipe.variants.values(), recipe.fixed)
    for layer in layers:
        layer |= {key: spelled(key, value) for key, value in layer.items() if is_choice(key)}
    for key in filter(is_choice, recipe.axes):
        recipe.axes[key] = [spelled(key, option) for option in recipe.axes[key]]
    suites = [layer["suite"] for layer in recipe.layers() if layer.get("suite", UNSET) != UNSET]
    _load_options(recipe, library, ({"suite": suite} for suite in suites))
    problems = recipe.problems()
    recipe.check_size()
    _load_options(recipe, library, recipe.choices(problems))
    helpers = recipe.helpers()
    keys = recipe.given()
    keys += [key for flat in (*recipe.options.values(), *problems) for key in flat]
    check_keys(key for key in keys if key[0] != "/" and section_of(key) not in helpers)
    recipe.name = recipe.name or _campaign_name(recipe.saved | recipe.fixed, problems)


def _refuse_problem_without_objective(given: list[str]) -> None:
    """Keys that only a user's own problem reads must not lead to the usual benchmarks."""
    others = {key for kind in PROBLEMS.values() if not kind.user_defined for key in kind.keys()}
    own = {key for kind in PROBLEMS.values() if kind.user_defined for key in kind.keys()}
    for key in given:
        section, _, name = key.partition(".")
        if section == "problem" and name.partition(".")[0] in own - others:
            raise InputError(
                f"{key} describes a problem of your own, but nothing evaluates it: set "
                "problem.command to your program, or problem.function to FILE.py:NAME."
            )


def _load_options(recipe: Recipe, library: ConfigLibrary, combinations: Iterable[Flat]) -> None:
    wanted: dict[str, tuple[str, str, Flat]] = {}
    for choices in combinations:
        for group, option in choices.items():
            if (key := option_key(group, choices)) not in recipe.options and key not in wanted:
                others = {k: v for k, v in choices.items() if k[0] == "/" and k != group}
                wanted[key] = group, library.find_option(group, option), others
    recipe.options |= freeze_resolvers(library.contents(wanted))


def _campaign_name(flat: Flat, problems: list[Flat]) -> str:
    """A campaign's default name, after its suite, its function or its first problems."""
    function = str(flat.get("problem.function") or "").rpartition(":")[2]
    names = list(dict.fromkeys(str(entry["problem"]) for entry in problems))
    return str(flat.get("suite") or function or first_few(names))
