"""The settings that a tuning searches, and the cells that each choice of them makes."""

import contextlib
import itertools
import re
from dataclasses import dataclass
from typing import Any

from mulambda.experiments.config.keys import Flat, format_value
from mulambda.experiments.config.overrides import Override
from mulambda.experiments.config.recipe import Recipe
from mulambda.experiments.planning.labels import is_row_key
from mulambda.experiments.planning.plan import Plan, make_plan
from mulambda.strategies.common.errors import Impossible, InputError
from mulambda.strategies.space.variables import Variables


def variable_of(override: Override) -> dict[str, Any]:
    """Turn a swept setting into a variable: a real or whole range, or else choices."""
    if interval := override.interval:
        kind = "integer" if interval.whole else "log" if interval.log else "real"
        return {"type": kind, "lower": interval.lower, "upper": interval.upper}
    values = list(override.values)
    if all(type(v) is int for v in values) and all(
        b == a + 1 for a, b in itertools.pairwise(values)
    ):
        return {"type": "integer", "lower": values[0], "upper": values[-1]}
    return {"choices": values}


def label_of(settings: Flat) -> str:
    words = (f"{key.partition('.')[2]}={format_value(value)}" for key, value in settings.items())
    return " ".join(words)


@dataclass
class SettingSpace:
    """The tuned settings as variables, with a recipe that has none of them."""

    recipe: Recipe
    variables: Variables  # by each setting's own name
    followers: Flat  # the formulas that name a tuned setting, and so are not in the recipe

    @classmethod
    def of(cls, recipe: Recipe, variables: dict[str, Any]) -> "SettingSpace":
        recipe = recipe.copy()
        followers: Flat = {}
        given = recipe.saved | recipe.fixed
        leaders = {f"strategy.{name}" for name in variables}
        while found := {k: v for k, v in given.items() if k not in leaders and leaders & _named(v)}:
            followers |= found
            leaders |= found.keys()
        for layer in (*recipe.layers(), *recipe.options.values()):
            for key in (key for key in layer if is_row_key(key) and leaders & _named(layer[key])):
                raise InputError(f"{key} is the same for all candidates: it cannot follow one.")
        for key, layer in itertools.product(followers, (recipe.saved, recipe.fixed)):
            layer.pop(key, None)
        return cls(recipe, Variables.of(variables, "strategy"), followers)

    def plan(self, variants: dict[str, Flat], recipe: Recipe | None = None) -> Plan:
        """The cells of some choices of the settings. An empty choice has the defaults."""
        recipe = (recipe or self.recipe).copy()
        recipe.variants = {name: own and own | self.followers for name, own in variants.items()}
        with recipe.in_original_folder():
            return make_plan(recipe)

    def settings_at(self, point: dict[str, Any]) -> Flat:
        """A point's settings, with reals rounded to be read."""
        return {
            f"strategy.{name}": float(f"{value:.4g}") if isinstance(value, float) else value
            for name, value in point.items()
        }

    def effective(self, settings: Flat, plan: Plan) -> Flat:
        """Those of these settings that a plan's cells read, or that another follows."""
        read = _named(self.followers).union(*(cell.settings for cell in plan.cells.values()))
        return {key: value for key, value in settings.items() if key in read}

    def check(self, base: Plan) -> None:
        """Try the ends of every range, so that a wrong one is refused before any work."""
        ends = {
            name: variable.choices or list(map(variable.decode, variable.range()))
            for name, variable in self.variables.by_name.items()
        }
        for spec in base.cell_specs.values():
            if spec.stop.evaluations is None:
                raise InputError("Tuning needs a budget for each run: set stop.evaluations.")
            for name in sorted(ends.keys() - spec.choice.kind.Settings.all_keys()):
                raise InputError(f"{spec.choice.name} has no setting strategy.{name} to tune.")
        first = {name: values[0] for name, values in ends.items()}
        for name, values in ends.items():
            for value in values:
                with contextlib.suppress(Impossible):
                    self.plan({"": self.settings_at(first | {name: value})})


def _named(value: Any) -> set[str]:
    """The keys that a value's formulas name."""
    return {key.strip().lower() for key in re.findall(r"\$\{([^${}]*)\}", str(value))}
