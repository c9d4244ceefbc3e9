"""The arguments that `minimize` and `optimizer` share, in SciPy's forms and in ours."""

import os
import reprlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from mulambda._api import scipy_forms
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.common.settings import match_option, parse_settings
from mulambda.strategies.common.values import plain, plain_by_name
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.search.auto import AutoSettings
from mulambda.strategies.search.defaults import (
    check_constraint_method,
    choose_constraint_method,
    choose_strategy_for,
    default_strategy,
    fitted_to_problem,
)
from mulambda.strategies.search.registry import StrategyChoice, setting_name
from mulambda.strategies.search.search import Search
from mulambda.strategies.search.settings import SearchSettings
from mulambda.strategies.search.task import SearchTask
from mulambda.strategies.space.points import UserPoints
from mulambda.strategies.space.space import BOUNDS_MODES, Space
from mulambda.strategies.space.variables import Variables

_FLAG = TypeAdapter(bool)


@dataclass(frozen=True)
class SearchRequest:
    """The validated arguments of `minimize` or `optimizer`."""

    choice: StrategyChoice
    goal: SearchTask
    seed: Seed
    variables: Variables | None
    sign: float
    named_outputs: NamedOutputs | None = None
    may_be_infeasible = False
    is_gap = False

    @property
    def points(self) -> UserPoints:
        return UserPoints(self.goal.space, self.variables)

    def user_point(self, x: Vector) -> Any:
        return self.points.decode(x)

    def centre(self, search: Search) -> Any:
        """The centre of the search as the user knows points; None while there is none."""
        centre = search.centre()
        return self.user_point(centre) if np.isfinite(centre).all() else None


def parse_request(
    strategy: str | None,
    x0: Any,
    *,
    sigma0: Any,
    bounds: Any,
    options: Mapping[str, Any] | None,
    rules: Mapping[str, Any],
    seed: Any,
    maximize: bool,
    repair: str | Callable[..., Any],
    penalty: Mapping[str, Any] | None,
    warm_start: Any,
    constraints: Sequence[Callable[..., Any]] = (),
    may_repeat: bool = True,
    integrality: Any = None,
    initialise: Callable[..., Any] | None = None,
    named_outputs: NamedOutputs | None = None,
    dear: bool = False,
) -> SearchRequest:
    own_repair = repair if callable(repair) else None
    mode = match_option("reflect" if callable(repair) else repair, BOUNDS_MODES[1:], "repair")
    check_callable(initialise, "initialise")
    options, maximize = as_mapping(options, "options"), as_flag(maximize, "maximize")
    bounds = bounds if isinstance(bounds, Mapping) else plain_by_name(bounds)
    variables = Variables.of(bounds, "bounds") if isinstance(bounds, Mapping) else None
    if variables:
        for doubt in variables.doubts:
            warnings.warn(doubt, stacklevel=3)
        x0 = x0 if isinstance(x0, Mapping) else plain_by_name(x0)
        if integrality is not None:
            raise InputError("With named variables, write {'type': 'integer'} for integrality.")
        if sigma0 is not None or not isinstance(x0, Mapping | None):
            raise InputError("With named variables, x0 is a dict, and each has its own sigma0.")
        space = (variables := variables.starting_at(x0)).space(mode)
    elif isinstance(x0, Mapping):
        raise InputError("x0 is the start. Give named variables as bounds={…}.")
    else:
        lower, upper = _parse_bounds(bounds, has_start=x0 is not None)
        mode = "none" if bounds is None else mode
        given = {"x0": x0, "sigma0": sigma0, "integrality": integrality}
        space = Space.of(lower=lower, upper=upper, bounds=mode, **given)
    space = UserPoints(space, variables).with_rules(own_repair, initialise)
    if warm_start is not None:
        if not isinstance(warm_start, str | os.PathLike):
            raise InputError("warm_start is the path of a campaign's folder or of a CSV file.")
        from mulambda.experiments.problems.warm_start import read_known_points

        known = read_known_points(
            Path(warm_start), space.dimension, variables, maximised=maximize, outputs=named_outputs
        )
        space = space.starting_from(known.usable(), narrow=sigma0 is None)
    sign, stop = -1.0 if maximize else 1.0, parse_settings(StopSettings, rules, "stop")
    if stop.target is not None:
        stop = stop.model_copy(update={"target": sign * stop.target})
    penalty = as_mapping(penalty, "penalty")
    automatic = not penalty and {*map(setting_name, options)} <= {*AutoSettings.keys()}
    name = strategy or default_strategy(space, options, automatic=automatic)
    chosen = choose_strategy_for(space, name, options, named=strategy is not None)
    if unknown := {key for key in options if setting_name(key) not in chosen.settings.keys()}:
        names = ", ".join(sorted(unknown))
        raise InputError(f"With these options, {chosen.name} has no use for {names}.")
    method = choose_constraint_method(chosen, penalty, "penalty")
    constrained = bool(constraints or (named_outputs and named_outputs.limits))
    check_constraint_method(chosen, method)
    chosen = fitted_to_problem(
        chosen, space, stop, method, dear=dear or constrained, may_repeat=may_repeat
    )
    space = SearchSettings().prepare(space)
    if variables and any(map(scipy_forms.is_linear, constraints)):
        raise InputError("A LinearConstraint needs a vector: with named variables, use a function.")
    if method.method == "lagrangian" and not space.kinds.any():  # a projection is never whole
        space = replace(space, polytope=scipy_forms.polytope_of(constraints, space))
    safeguards = SearchSettings.model_construct(fair_peers=chosen.name == "scipy")
    goal = SearchTask(space, stop, method, settings=safeguards, constrained=constrained, own=True)
    return SearchRequest(chosen, goal, _parse_seed(seed), variables, sign, named_outputs)


def as_mapping(given: Any, name: str) -> dict[str, Any]:
    """An argument that holds settings by name, if any."""
    found = {} if given is None else plain_by_name(given)
    if not isinstance(found, dict) and found not in ((), []):
        raise InputError(f"{name} must be a dict, not {reprlib.repr(given)}.")
    return dict(found)


def check_callable(given: Any, name: str) -> None:
    if given is not None and not callable(given):
        raise InputError(f"{name} must be a function, not {reprlib.repr(given)}.")


def as_flag(given: Any, name: str) -> bool:
    """An argument that is true or false. To Python, the text "false" would be true."""
    try:
        return _FLAG.validate_python(plain(given) or False)
    except ValidationError:
        raise InputError(f"{name} must be True or False, not {given!r}.") from None


def _parse_seed(seed: Any) -> Seed:
    """Turn `seed=` into a seed. A whole number gives the streams of run 0 of such a campaign."""
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    seed = plain(seed)
    if seed is None or isinstance(seed, np.random.SeedSequence):
        sequence = seed or np.random.SeedSequence()
        return Seed(sequence.entropy, tuple(sequence.spawn_key))
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"seed={seed!r}: must be a whole number from 0, a Generator or None.")
    return Seed((int(seed), 0)).child(0)


def _parse_bounds(bounds: Any, *, has_start: bool) -> tuple[Any, Any]:
    """The lower and upper bounds, from `Bounds`, a pair for each variable, or one pair for all."""
    if bounds is None:
        return None, None
    if hasattr(bounds, "lb"):
        ends = (np.asarray(bounds.lb), np.asarray(bounds.ub))
        return tuple(end.ravel()[0] if end.size == 1 and has_start else end for end in ends)  # type: ignore[return-value]
    try:
        pairs = np.array(bounds, dtype=object)
        if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2:
            raise ValueError
        open_ends = np.equal(pairs, np.array(None))
        pairs = np.where(open_ends, [-np.inf, np.inf], pairs).astype(float)
    except (TypeError, ValueError):
        raise InputError(
            "bounds must be (lower, upper) pairs, a Bounds, or a dict by name."
        ) from None
    return pairs[..., 0], pairs[..., 1]
