"""A recipe of an earlier folder format, written out in today's terms as it is read.

What an earlier version did by a rule of its own becomes plain settings, so planning knows of no
formats. The campaign's further cells are then made as its first ones were.
"""

import copy
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from mulambda.experiments.config.keys import Flat, flatten
from mulambda.experiments.config.layers import REMOVED
from mulambda.experiments.config.recipe import Recipe
from mulambda.strategies.search.task import SearchSettings

_FIRST_SAFEGUARDS = ("evaluate_start", "limit_steps", "find_scale", "skip_failed")


def read_recipe(saved: dict[str, Any], folder_format: int) -> Recipe:
    """The recipe that a folder of this format has saved."""
    if folder_format >= 3:
        return Recipe(**saved)
    saved = copy.deepcopy(saved)
    if folder_format == 1:
        saved |= {"model_rule": "fastest", "merges_mappings": False, "safeguards": []}
    # Format 2 names the rules that it has kept from format 1.
    merges_mappings = saved.pop("merges_mappings", True)
    has_auto = saved.pop("automatic", False)
    safeguards = saved.pop("safeguards", _FIRST_SAFEGUARDS)
    recipe = Recipe(**saved)
    for key in SearchSettings.keys():
        if key not in safeguards:
            recipe.defaults.setdefault(f"search.{key}", False)
    recipe.defaults["problem.spellings"] = None  # programs got Python's True and None
    if not merges_mappings:
        _let_mappings_replace_each_other(recipe)
    if not has_auto:
        _keep_the_plain_defaults(recipe)
    return recipe


def _keep_the_plain_defaults(recipe: Recipe) -> None:
    """Keep `cmaes` and `reject` where today's defaults are `auto` and `lagrangian`."""
    recipe.defaults["strategy.sigma0"] = None  # a key of a plain strategy's chooses that strategy
    recipe.defaults["constraints.method"] = "reject"
    for name in ("auto", "guided", "lmmaes"):  # these have never had another default
        option = recipe.options.setdefault(f"strategy/{name}", {"strategy": name})
        option.setdefault("constraints.method", REMOVED)


def _let_mappings_replace_each_other(recipe: Recipe) -> None:
    """Before each mapping, remove the entries that it would otherwise merge with."""
    layers = list(_layers_of(recipe))
    swept = [{key: value} for key, values in recipe.axes.items() for value in values]
    names: dict[str, dict[str, None]] = defaultdict(dict)
    for layer in layers:
        for key, mapping in _mappings_in(layer):
            names[key] |= dict.fromkeys(mapping)

    def removals(layer: Flat) -> Flat:
        return {f"{key}.{name}": REMOVED for key, _ in _mappings_in(layer) for name in names[key]}

    for layer in layers:
        cleared = removals(layer) | layer
        layer.clear()
        layer.update(cleared)
    for layer in swept:
        recipe.fixed |= removals(layer)


def _layers_of(recipe: Recipe) -> Iterator[Flat]:
    """Each layer but the axes. A suite's entries are made flat, as the other layers are."""
    for layer in (*recipe.options.values(), recipe.saved, *recipe.variants.values(), recipe.fixed):
        yield layer
        entries = layer.get("suite.problems")
        for place, entry in enumerate(entries if isinstance(entries, list) else ()):
            if isinstance(entry, Mapping):
                layer["suite.problems"][place] = flatten(entry)
                yield layer["suite.problems"][place]


def _mappings_in(layer: Flat) -> list[tuple[str, Mapping[str, Any]]]:
    return [(key, value) for key, value in layer.items() if isinstance(value, Mapping)]
