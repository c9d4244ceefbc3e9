"""From settings to a search: the one way for the command line, the Python API and the adapters."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from mulambda.strategies.baselines.lshade import LShadeSettings
from mulambda.strategies.cmaes.strategy import CmaEs, LmMaEs
from mulambda.strategies.common.errors import Impossible, InputError
from mulambda.strategies.common.settings import match_option, parse_settings
from mulambda.strategies.constraints.settings import ConstraintSettings
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.design.settings import DesignSettings
from mulambda.strategies.front.measures import Indicator
from mulambda.strategies.front.strategy import Moes
from mulambda.strategies.guided.settings import MOST_CHOICES, ModelSettings, choices_in
from mulambda.strategies.guided.strategy import Guided
from mulambda.strategies.search.auto import MIXED_ES, Auto, AutoSettings, Goal
from mulambda.strategies.search.registry import (
    STRATEGIES,
    StrategyChoice,
    choose_strategy,
    setting_name,
)
from mulambda.strategies.search.task import SearchSettings, SearchTask
from mulambda.strategies.space.space import CATEGORY, REAL, Space

_ADAPT_LAGRANGIAN = (Auto, Guided, Moes, CmaEs, LmMaEs)


@dataclass(frozen=True, kw_only=True)
class ProblemTraits:
    """The facts about a problem that a search's defaults depend on."""

    space: Space
    maximize: bool
    constrained: bool  # its results are known to come with constraint values
    expensive: bool  # its evaluations cost more than a model's proposals
    user_defined: bool = True  # and so no benchmark
    may_repeat: bool = True  # a point may be evaluated twice
    indicator: Indicator | None = None  # if it has several objectives
    is_fit: bool = False

    @property
    def goal(self) -> Goal:
        if self.indicator:
            return "front"
        return "fit" if self.is_fit else "value"


@dataclass(frozen=True, kw_only=True)
class GivenSettings:
    """A search's settings as the user gave them, with no default filled in."""

    strategy: str | None
    options: Mapping[str, Any]
    stop: Mapping[str, Any]
    constraints: Mapping[str, Any] | None  # None if no result can have any
    constraints_group: str = "constraints"  # the user's name for those settings
    is_one_population: bool = True
    is_of_a_sweep: bool = False  # whose options may be meant for its other strategies


@dataclass(frozen=True, eq=False)
class SearchSpec:
    """A search's validated settings: all that `Search` needs but a seed."""

    choice: StrategyChoice
    task: SearchTask
    sign: float  # the factor between the user's values and the task's, which are minimised

    @property
    def stop(self) -> StopSettings:
        """The stop rules in the user's sign."""
        return _with_sign(self.task.stop, self.sign)

    def with_task(self, **changes: Any) -> "SearchSpec":
        return SearchSpec(self.choice, replace(self.task, **changes), self.sign)


def resolve(problem: ProblemTraits, given: GivenSettings) -> SearchSpec:
    """Validate a search's settings, and fill in the defaults. May raise `Impossible`."""
    sign = -1.0 if problem.maximize else 1.0
    if problem.is_fit and problem.space.conditions:
        raise InputError("A fit takes no variables with `when`: fit each model on its own.")
    choice = _choose_strategy(problem, given)
    stop = _with_sign(parse_settings(StopSettings, given.stop, "stop"), sign)
    _check_objectives(choice, problem, given, stop)
    constraints = _choose_constraint_method(choice, given)
    choice = _fitted_to_problem(choice, problem, stop, constraints)
    task = SearchTask(
        problem.space,
        stop,
        constraints,
        settings=SearchSettings.model_construct(fair_peers=choice.name == "scipy"),
        constrained=problem.constrained,
        user_defined=problem.user_defined,
        indicator=problem.indicator,
        is_fit=problem.is_fit,
    )
    return SearchSpec(choice, task, sign)


def _check_objectives(
    choice: StrategyChoice, problem: ProblemTraits, given: GivenSettings, stop: StopSettings
) -> None:
    """Refuse a strategy or a rule that is not made for the problem's number of objectives."""
    settings = choice.settings
    name = " ".join([choice.name, *filter(None, [getattr(settings, "algorithm", None)])])
    if (indicator := problem.indicator) is None:
        if not settings.takes_one_objective:
            raise Impossible(f"{name} needs several objectives")
        return
    if not settings.takes_several_objectives:
        raise Impossible(
            f"{name} takes one objective: for several, use auto, guided, moes, random, design, or "
            "pymoo's nsga2 or smsemoa"
        )
    if stop.target is not None and not indicator.is_complete:
        raise InputError("A target is a hypervolume, and needs a reference for each objective.")
    if stop.f_spread is not None or stop.min_step is not None:
        raise Impossible("a front does not converge to one point: leave out f_spread and min_step")
    if settings.checks_for_noise and "detect_noise" in settings.model_fields_set:
        raise Impossible("detect_noise takes one objective: against noise in a front, use repeats")
    if (given.constraints or {}).get("method", "lagrangian") not in ("lagrangian", "reject"):
        raise Impossible("a front takes no penalty: its feasible points rank before all others")


def _with_sign(stop: StopSettings, sign: float) -> StopSettings:
    if sign > 0 or stop.target is None:
        return stop
    return stop.model_copy(update={"target": -stop.target})


def _choose_strategy(problem: ProblemTraits, given: GivenSettings) -> StrategyChoice:
    options = {setting_name(key): value for key, value in given.options.items()}
    if given.strategy:
        name = match_option(given.strategy, tuple(STRATEGIES), "strategy")
    else:
        name = _default_strategy(problem, given, options)
    if given.is_of_a_sweep:
        known = STRATEGIES[name].Settings.all_keys()
        options = {key: value for key, value in options.items() if key in known}
    if name == "es" and problem.user_defined:
        if not given.strategy:
            options = MIXED_ES | options
        elif (problem.space.kinds != REAL).any():
            options = {"adaptation": "mixed"} | options
    choice = choose_strategy(name, options)
    if not given.is_of_a_sweep:
        _refuse_unused_options(choice, given.options)
    return choice


def _default_strategy(
    problem: ProblemTraits, given: GivenSettings, options: Collection[str]
) -> str:
    """`auto` for a user's own problem, unless some setting calls for a plain strategy."""
    if problem.indicator:
        return "auto"
    if not problem.user_defined:
        return "es"
    plain = "es" if CATEGORY in problem.space.kinds else "cmaes"
    if given.constraints or not given.is_one_population:
        return plain
    if STRATEGIES["auto"] is not Auto or STRATEGIES["guided"] is not Guided:  # a plugin's name
        return plain
    plain_keys = set(STRATEGIES[plain].Settings.all_keys()) - {"asynchronous", "detect_noise"}
    if not given.is_of_a_sweep:  # a misspelt option is most likely one of the plain strategy's
        plain_keys |= set(options) - set(AutoSettings.keys())
    return "auto" if plain_keys.isdisjoint(options) else plain


def _refuse_unused_options(choice: StrategyChoice, options: Collection[str]) -> None:
    if unused := {key for key in options if setting_name(key) not in choice.settings.keys()}:
        names = ", ".join(sorted(unused))
        raise InputError(f"With these options, {choice.name} has no use for {names}.")


def _choose_constraint_method(
    choice: StrategyChoice, given: GivenSettings
) -> ConstraintSettings | None:
    if given.constraints is None:
        return None
    # Several populations could not compare their Lagrangians.
    can_adapt = given.is_one_population and choice.kind in _ADAPT_LAGRANGIAN
    values = given.constraints
    if can_adapt and not values:
        values = {"method": "lagrangian"}
    settings = parse_settings(ConstraintSettings, values, given.constraints_group)
    if settings.method == "lagrangian" and not can_adapt:
        raise Impossible(
            "the method lagrangian needs one population of auto, guided, cmaes or lmmaes"
        )
    if settings.method != "lagrangian" and choice.kind is Guided:
        raise Impossible("guided models the constraints, and takes no method but lagrangian")
    return settings


def _fitted_to_problem(
    choice: StrategyChoice,
    problem: ProblemTraits,
    stop: StopSettings,
    constraints: ConstraintSettings | None,
) -> StrategyChoice:
    """The choice with all that its strategy takes from the problem written out."""
    settings = choice.settings
    if isinstance(settings, DesignSettings):
        n = problem.space.free_dimension  # a benchmark's own budget is vast
        sized = settings.sized(n, stop.evaluations, spends_all=problem.user_defined)
        return replace(choice, settings=sized)
    if isinstance(settings, LShadeSettings) and not settings.shrink_over:
        return replace(
            choice, settings=settings.model_copy(update={"shrink_over": stop.evaluations})
        )
    if not isinstance(settings, ModelSettings):
        return choice
    may_check_noise = problem.may_repeat and not problem.indicator
    if not may_check_noise and "detect_noise" not in settings.model_fields_set:
        settings = settings.model_copy(update={"detect_noise": False})
    if isinstance(settings, AutoSettings):
        if constraints and constraints.method != "lagrangian" and not problem.indicator:
            settings = settings.model_copy(update={"guided_evaluations": 0})
        is_expensive = problem.expensive or (problem.constrained and not problem.indicator)
        settings = settings.decided(problem.space, stop, problem.goal, expensive=is_expensive)
    is_guided = not isinstance(settings, AutoSettings) or settings.guided_evaluations
    if is_guided and (choices := choices_in(problem.space)) > MOST_CHOICES:
        raise Impossible(f"guided takes up to {MOST_CHOICES:,} choices in all, not {choices:,}")
    return replace(choice, settings=settings)
