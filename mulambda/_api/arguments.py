"""The arguments that `minimize` and `optimizer` share, in SciPy's forms and in ours."""

import logging
import os
import reprlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from mulambda._api import scipy_forms
from mulambda.platform.objectives.fit import Fit
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.several import GIVE_DIRECTIONS
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.common.settings import match_option
from mulambda.strategies.common.values import plain, plain_by_name
from mulambda.strategies.compiled import Vector
from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.search.resolve import GivenSettings, ProblemTraits, SearchSpec, resolve
from mulambda.strategies.search.search import Search
from mulambda.strategies.search.task import SearchSettings, SearchTask
from mulambda.strategies.space.points import UserPoints
from mulambda.strategies.space.space import BOUNDS_MODES, Space
from mulambda.strategies.space.variables import Variables, numbered_variables

if TYPE_CHECKING:
    from mulambda.experiments.problems.design import DesignPlan
    from mulambda.experiments.problems.recoding import TakenOver

_LOG = logging.getLogger("mulambda")
_FLAG = TypeAdapter(bool)


@dataclass(frozen=True)
class SearchRequest:
    """The validated arguments of `minimize` or `optimizer`."""

    search: SearchSpec
    seed: Seed
    variables: Variables | None
    named_outputs: NamedOutputs | None = None
    taken_over: "TakenOver | None" = None
    design: "DesignPlan | None" = None
    may_be_infeasible = False
    is_gap = False

    @property
    def choice(self) -> StrategyChoice:
        return self.search.choice

    @property
    def task(self) -> SearchTask:
        return self.search.task

    @property
    def sign(self) -> float:
        return self.search.sign

    @property
    def points(self) -> UserPoints:
        return UserPoints(self.task.space, self.variables)

    def say_what_is_known(self) -> None:
        if self.taken_over:
            _LOG.warning("%s", self.taken_over)

    def user_point(self, x: Vector) -> Any:
        return self.points.decode(x)

    def centre(self, search: Search) -> Any:
        """The centre of the search as the user knows points; None while there is none."""
        if search.indicator:
            return None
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
    expensive: bool = False,
) -> SearchRequest:
    check_callable(initialise, "initialise")
    options = as_mapping(options, "options")
    maximize = as_flag(maximize, "maximize")
    indicator = named_outputs.indicator if named_outputs else None
    if indicator and maximize:
        raise InputError(f"With several objectives, {GIVE_DIRECTIONS}")
    if (is_fit := bool(named_outputs and named_outputs.fit)) and maximize:
        raise InputError("A fit minimises the sum of squares: leave maximize out.")
    maximize = maximize or bool(indicator)  # the run's value is then a hypervolume
    mode = "reflect" if callable(repair) else match_option(repair, BOUNDS_MODES[1:], "repair")
    space, variables = _parse_space(x0, sigma0, bounds, integrality, mode)
    mend = repair if callable(repair) else None
    space = UserPoints(space, variables).with_rules(mend, initialise)
    if warm_start is not None:
        if not isinstance(warm_start, str | os.PathLike):
            raise InputError("warm_start is the path of a campaign's folder or of a CSV file.")
        from mulambda.experiments.problems.warm_start import read_known_points

        warm = read_known_points(
            Path(warm_start), space.dimension, variables, maximised=maximize, outputs=named_outputs
        )
        space = space.starting_from(warm.usable(), narrow=sigma0 is None)
    problem = ProblemTraits(
        space=SearchSettings().prepare(space),
        maximize=maximize,
        constrained=bool(constraints or (named_outputs and named_outputs.limits)),
        expensive=expensive,
        may_repeat=may_repeat,
        indicator=indicator,
        is_fit=is_fit,
    )
    given = GivenSettings(
        strategy=strategy,
        options=options,
        stop=rules,
        constraints=as_mapping(penalty, "penalty"),
        constraints_group="penalty",
    )
    search = resolve(problem, given)
    if any(map(scipy_forms.is_linear, constraints)):
        if variables:
            raise InputError(
                "A LinearConstraint needs a vector: with named variables, use a function."
            )
        search = _kept_within_linear_constraints(search, constraints)
    request = SearchRequest(search, _parse_seed(seed), variables, named_outputs)
    return _with_design(request) if search.choice.name == "design" else request


def parse_outputs(
    objective: Any,
    limits: Any,
    objectives: Any,
    reference: Any,
    *,
    residuals: Any,
    absolute_sigma: Any,
) -> NamedOutputs | None:
    """What the arguments of these names say of the objective's results."""
    is_absolute = as_flag(absolute_sigma, "absolute_sigma")
    fit = Fit(has_absolute_sigma=is_absolute) if as_flag(residuals, "residuals") else None
    if is_absolute and not fit:
        raise InputError("absolute_sigma goes with residuals=True.")
    return NamedOutputs.of(objective, limits, objectives=objectives, reference=reference, fit=fit)


def _with_design(request: SearchRequest) -> SearchRequest:
    from mulambda.experiments.problems.design import plan_design

    search, design = plan_design(request.search, request.variables)
    task = design.in_task(search.task, request.seed) if design else search.task
    return replace(request, search=replace(search, task=task), design=design)


def with_known(
    request: SearchRequest,
    known: Any,
    has_constraints: bool | None = None,
    refuses: Callable[[Vector], bool] | None = None,
) -> SearchRequest:
    """The request with the results of `known=`. The other arguments are those of `Recoder`."""
    if known is None:
        return request
    from mulambda.experiments.problems.known import read_known
    from mulambda.experiments.problems.recoding import Recoder

    space = request.task.space
    named = request.variables
    vector = (space.dimension, space.lower, space.upper, space.kinds)
    variables = named.by_name if named else numbered_variables(*vector)
    recoder = Recoder(
        variables, not named, request.named_outputs, request.sign, has_constraints, refuses
    )
    is_path = isinstance(known, str | os.PathLike)
    taken = read_known(Path(known).expanduser() if is_path else known, recoder)
    search = request.search.with_task(known=tuple(taken.observations))
    return replace(request, search=search, taken_over=taken)


def _parse_space(
    x0: Any, sigma0: Any, bounds: Any, integrality: Any, mode: str
) -> tuple[Space, Variables | None]:
    """The space that the arguments describe, and its variables if they have names."""
    bounds = bounds if isinstance(bounds, Mapping) else plain_by_name(bounds)
    if not isinstance(bounds, Mapping):
        if isinstance(x0, Mapping):
            raise InputError("x0 is the start. Give named variables as bounds={…}.")
        lower, upper = _parse_bounds(bounds, has_start=x0 is not None)
        mode = "none" if bounds is None else mode
        given = {"x0": x0, "sigma0": sigma0, "integrality": integrality}
        return Space.of(lower=lower, upper=upper, bounds=mode, **given), None
    variables = Variables.of(bounds, "bounds")
    for warning in variables.warnings:
        warnings.warn(warning, stacklevel=4)
    x0 = x0 if isinstance(x0, Mapping) else plain_by_name(x0)
    if integrality is not None:
        raise InputError("With named variables, write {'type': 'integer'} for integrality.")
    if sigma0 is not None or not isinstance(x0, Mapping | None):
        raise InputError("With named variables, x0 is a dict, and each has its own sigma0.")
    variables = variables.starting_at(x0)
    return variables.space(mode), variables


def _kept_within_linear_constraints(
    search: SearchSpec, constraints: Sequence[Callable[..., Any]]
) -> SearchSpec:
    space = search.task.space
    method = search.task.constraints
    if method and method.method == "lagrangian" and not space.kinds.any():  # no projection is whole
        polytope = scipy_forms.polytope_of(constraints, space)
        return search.with_task(space=replace(space, polytope=polytope))
    return search


def as_mapping(given: Any, name: str) -> dict[str, Any]:
    """An argument that holds settings by name, if any."""
    found = {} if given is None else plain_by_name(given)
    if not isinstance(found, dict) and found not in ((), []):
        raise InputError(f"{name} must be a dict, not {reprlib.repr(given)}.")
    return dict(found)


def is_same_folder(first: Any, second: Any) -> bool:
    paths = [each for each in (first, second) if isinstance(each, str | os.PathLike)]
    return len(paths) == 2 and len({Path(path).expanduser().resolve() for path in paths}) == 1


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
