"""The strategy and the constraint method of a problem for which the user names none."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from mulambda.strategies.cmaes.strategy import CmaEs, LmMaEs
from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import parse_settings
from mulambda.strategies.constraints.settings import ConstraintSettings
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.guided.settings import MOST_CHOICES, ModelSettings, choices_in
from mulambda.strategies.guided.strategy import Guided
from mulambda.strategies.search.auto import MIXED_ES, Auto, AutoSettings
from mulambda.strategies.search.registry import (
    STRATEGIES,
    StrategyChoice,
    choose_strategy,
    setting_name,
)
from mulambda.strategies.space.space import CATEGORY, REAL, Space

_ADAPT_LAGRANGIAN = (Auto, Guided, CmaEs, LmMaEs)


def default_strategy(space: Space, options: Collection[str], *, automatic: bool) -> str:
    """The strategy for a user's own problem: `auto`, unless an option belongs to a plain one.

    `automatic` is false where the call chooses a penalty, or has several populations.
    """
    plain = "es" if CATEGORY in space.kinds else "cmaes"
    plain_keys = set(STRATEGIES[plain].Settings.all_keys()) - {"asynchronous", "detect_noise"}
    built_in = STRATEGIES["auto"] is Auto and STRATEGIES["guided"] is Guided  # and no plugin's
    return (
        "auto"
        if automatic and built_in and not plain_keys & {*map(setting_name, options)}
        else plain
    )


def choose_strategy_for(
    space: Space, name: str, options: Mapping[str, Any], *, named: bool
) -> StrategyChoice:
    """Choose a strategy for a user's variables, which may call for the mixed ES."""
    if name == "es" and not named:
        return choose_strategy("es", MIXED_ES | dict(options))
    if str(name).lower() == "es" and (space.kinds != REAL).any():
        return choose_strategy("es", {"adaptation": "mixed"} | dict(options))
    return choose_strategy(name, options)


def choose_constraint_method(
    choice: StrategyChoice, given: Mapping[str, Any], group: str, *, alone: bool = True
) -> ConstraintSettings:
    """The settings `constraints.*`. Several populations could not compare Lagrangians."""
    can_adapt = alone and choice.kind in _ADAPT_LAGRANGIAN
    usual = {"method": "lagrangian"} if can_adapt and not given else {}
    return parse_settings(ConstraintSettings, usual | dict(given), group)


def check_constraint_method(
    choice: StrategyChoice, settings: ConstraintSettings, *, alone: bool = True
) -> None:
    if settings.method == "lagrangian" and not (alone and choice.kind in _ADAPT_LAGRANGIAN):
        raise Impossible(
            "the method lagrangian needs one population of auto, guided, cmaes or lmmaes"
        )
    if settings.method != "lagrangian" and choice.kind is Guided:
        raise Impossible("guided models the constraints, and takes no method but lagrangian")


def fitted_to_problem(
    choice: StrategyChoice,
    space: Space,
    stop: StopSettings,
    constraints: ConstraintSettings | None,
    *,
    dear: bool,
    may_repeat: bool,
) -> StrategyChoice:
    """The choice with all that `auto` and `guided` take from the problem written out."""
    settings = choice.settings
    if not isinstance(settings, ModelSettings):
        return choice
    if not may_repeat and "detect_noise" not in settings.model_fields_set:
        settings = settings.model_copy(update={"detect_noise": False})
    if isinstance(settings, AutoSettings):
        if constraints and constraints.method != "lagrangian":
            settings = settings.model_copy(update={"guided_evaluations": 0})
        settings = settings.decided(space, stop, dear=dear)
    is_guided = not isinstance(settings, AutoSettings) or settings.guided_evaluations
    if is_guided and (choices := choices_in(space)) > MOST_CHOICES:
        raise Impossible(f"guided takes up to {MOST_CHOICES:,} choices in all, not {choices:,}")
    return replace(choice, settings=settings)
