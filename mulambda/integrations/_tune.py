"""A searcher for Ray Tune."""

import copy
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
from ray.tune.search import Searcher, sample

from mulambda.integrations._suggester import Suggester, check_strategy
from mulambda.platform.objectives.named_outputs import NamedOutputs, as_float
from mulambda.platform.objectives.returned import as_outputs
from mulambda.strategies.common.errors import InputError

_DEFAULT_METRIC = "_metric"  # Tune's name for a bare number
_DEVIATIONS = 4  # of a normal distribution, within which it is searched
_Place = tuple[Any, ...]  # the keys and indices that lead to a parameter


class _Branch(NamedTuple):
    """One choice of a parameter, and the way from there to a parameter within it."""

    name: str
    choice: int
    rest: _Place


class TuneSearcher(Searcher):
    """Suggests Tune's trials by mulambda's `auto`, which begins guided.

    >>> searcher = mulambda.integrations.TuneSearcher(seed=1)
    >>> tune.TuneConfig(search_alg=searcher, metric="loss", mode="min")

    space: Tune's distributions by name; by default those of `param_space`.
    limits: for any reported metric, a dict with "min", "max", or "equals" and "tolerance".
    points_to_evaluate: whole configurations that are tried first.
    strategy, options: as in `mulambda.optimizer`; it must take results in any order.
    """

    def __init__(
        self,
        space: Mapping[str, Any] | None = None,
        metric: str | None = None,
        mode: str | None = None,
        *,
        seed: int | None = None,
        limits: Mapping[str, Any] | None = None,
        points_to_evaluate: Sequence[Mapping[str, Any]] = (),
        strategy: str | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(metric, str | None):
            raise InputError("TuneSearcher has one metric; `limits` can hold others to a range.")
        super().__init__(metric, mode)
        check_strategy(strategy, options)
        self._settings: dict[str, Any] = {"seed": seed, "strategy": strategy, "options": options}
        self._named = NamedOutputs.of("", limits) if limits else None
        self._waiting = [dict(point) for point in points_to_evaluate]
        self._given: dict[str, Mapping[str, Any]] = {}  # by trial, while they run
        self._space: Mapping[str, Any] = {}
        self._domains: dict[str, tuple[_Place, sample.Domain]] = {}
        self._made: Suggester | None = None
        self._set_space(space or {})

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: dict[str, Any], **spec: Any
    ) -> bool:
        # Tune reads these two private attributes.
        self._metric = metric or self._metric
        self._mode = mode or self._mode
        if self._domains:  # Tune refuses a second space
            return False
        self._set_space(config)
        return True

    def suggest(self, trial_id: str) -> Any:
        if self._waiting:
            given = self._given[trial_id] = self._point_of(self._waiting.pop(0))
            return self._config_of(given)
        if (point := self._suggester.suggest(trial_id)) is None:
            return Searcher.FINISHED if self._suggester.has_seen_all else None
        return self._config_of(point)

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        value = math.nan
        constraints = None
        if result and not error:
            value = as_float(self._reported(result, self.metric or _DEFAULT_METRIC))
            if named := self._named:
                constraints = named.constraints(
                    {n: self._reported(result, n) for n in named.limits}
                )
        if trial_id in self._given:
            self._suggester.add([(self._given.pop(trial_id), value, constraints)])
        else:
            self._suggester.report(trial_id, value, constraints)

    def add_evaluated_point(
        self,
        parameters: dict[str, Any],
        value: float,
        error: bool = False,
        pruned: bool = False,
        intermediate_values: list[float] | None = None,
    ) -> None:
        if self._named:
            raise InputError("With limits, a value alone does not say whether a point is feasible.")
        self._suggester.add([(self._point_of(parameters), math.nan if error else value, None)])

    def get_state(self) -> dict[str, Any]:
        return dict(vars(self))

    def set_state(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def save(self, checkpoint_path: str) -> None:
        Path(checkpoint_path).write_bytes(cloudpickle.dumps(self.get_state()))

    def restore(self, checkpoint_path: str) -> None:
        self.set_state(cloudpickle.loads(Path(checkpoint_path).read_bytes()))

    @property
    def _suggester(self) -> Suggester:
        if self._made is None:
            if not self._domains or self.mode not in ("min", "max"):
                raise InputError("TuneSearcher needs a space to search, and a mode of min or max.")
            variables = self._variables()
            self._made = Suggester(variables, maximize=self.mode == "max", **self._settings)
        return self._made

    def _set_space(self, space: Mapping[str, Any]) -> None:
        self._space = space
        self._domains = {"/".join(map(str, at)): (at, d) for at, d in _domains_in(space, ())}
        self._variables()  # which refuses what cannot be searched

    def _reported(self, result: dict[str, Any], name: str) -> Any:
        try:
            found = result[name] if name in result else _at(result, tuple(name.split("/")))
        except (KeyError, TypeError):
            raise InputError(f"A trial has ended without reporting {name}.") from None
        return as_outputs({name: found}).get(name)

    def _point_of(self, config: Mapping[str, Any]) -> dict[str, Any]:
        """A configuration's searched values, by nested keys or by their names with slashes."""
        given: dict[str, Any] = {}
        point: dict[str, Any] = {}
        try:
            for name, (at, domain) in self._domains.items():
                if (branch := self._branch_of(at)) is None:
                    given[name] = config[name] if name in config else _at(config, at)
                elif point.get(branch.name) == branch.choice:
                    given[name] = _at(given[branch.name], branch.rest)
                else:
                    continue
                point[name] = _as_searched(domain, given[name])
        except (KeyError, IndexError, TypeError):
            raise InputError(f"{config} needs a value for each of {list(self._domains)}.") from None
        return point

    def _config_of(self, point: Mapping[str, Any]) -> Any:
        domains = ((*self._domains[name], value) for name, value in point.items())
        values = {at: _as_configured(domain, value) for at, domain, value in domains}
        return _filled(self._space, (), values)

    def _branch_of(self, place: _Place) -> _Branch | None:
        """The innermost choice that a parameter lies within, if there is any."""
        for name, (at, _) in reversed(self._domains.items()):
            if len(at) < len(place) and place[: len(at)] == at:
                return _Branch(name, place[len(at)], place[len(at) + 1 :])
        return None

    def _variables(self) -> dict[str, dict[str, Any]]:
        variables = {}
        for name, (at, domain) in self._domains.items():
            variables[name] = _variable_of(name, domain)
            if branch := self._branch_of(at):
                variables[name]["when"] = {branch.name: branch.choice}
        return variables


def _is_branching(domain: Any) -> bool:
    """Whether a domain is a choice with distributions within it. It is searched by its index."""
    return isinstance(domain, sample.Categorical) and any(_domains_in(domain.categories, ("",)))


def _may_give(space: Any, value: Any) -> bool:
    """Whether a part of a space has the shape and the constants of a part of a configuration."""
    if isinstance(space, sample.Categorical):
        return any(_may_give(each, value) for each in space.categories)
    if isinstance(space, sample.Domain):
        ends = (getattr(space, "lower", -math.inf), getattr(space, "upper", math.inf))
        return isinstance(value, numbers.Real) and ends[0] <= float(value) <= ends[1]
    if isinstance(space, Mapping):
        is_alike = isinstance(value, Mapping) and set(value) == set(space)
        return is_alike and all(_may_give(space[key], value[key]) for key in space)
    if isinstance(space, list | tuple):
        is_alike = isinstance(value, list | tuple) and len(value) == len(space)
        return is_alike and all(map(_may_give, space, value))
    return space is value or bool(space == value)


def _domains_in(value: Any, place: _Place) -> Iterator[tuple[_Place, sample.Domain]]:
    if isinstance(value, sample.Domain):
        yield place, value
        if isinstance(value, sample.Categorical):
            yield from _domains_in(value.categories, place)
    elif isinstance(value, Mapping) and set(value) == {"grid_search"}:
        raise InputError(f"TuneSearcher takes no grid_search: make {place[-1]} a tune.choice.")
    elif isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _domains_in(item, (*place, key))


def _at(value: Any, place: _Place) -> Any:
    return _at(value[place[0]], place[1:]) if place else value


def _filled(value: Any, place: _Place, values: Mapping[_Place, Any]) -> Any:
    """The space with its values. Constants are left as they are, since they may be large."""
    if place in values and _is_branching(value):
        return _filled(value.categories[values[place]], (*place, values[place]), values)
    if place in values:
        return values[place]
    if not any(at[: len(place)] == place for at in values):
        return copy.copy(value) if isinstance(value, dict | list) else value
    if isinstance(value, Mapping):
        return {key: _filled(item, (*place, key), values) for key, item in value.items()}
    return type(value)(_filled(item, (*place, k), values) for k, item in enumerate(value))


def _variable_of(name: str, domain: Any) -> dict[str, Any]:
    if _is_branching(domain):
        return {"choices": list(range(len(domain.categories)))}
    if isinstance(domain, sample.Categorical):
        return {"choices": list(domain.categories)}
    if not isinstance(domain, sample.Float | sample.Integer):
        raise InputError(f"TuneSearcher cannot search {name}, which is no range and no choice.")
    sampler, step = _sampler_and_step(domain)
    is_whole = isinstance(domain, sample.Integer)
    is_log = isinstance(sampler, sample.LogUniform)
    lower = domain.lower
    upper = domain.upper
    if isinstance(sampler, sample.Normal):
        lower, upper = (sampler.mean + side * _DEVIATIONS * sampler.sd for side in (-1, 1))
    if step:  # Tune's values are multiples of it, with the upper end among them
        lower = step * math.ceil(lower / step - 1e-9)
        upper = step * math.floor(upper / step + 1e-9)
        lower = float(f"{lower:.14g}")
        upper = float(f"{upper:.14g}")
    upper -= is_whole and step in (None, 1)
    if step and is_log:  # a log scale takes no step, so the search counts the steps
        ends = {"lower": round(lower / step), "upper": round(upper / step)}
        return {"type": "integer", "log": True, **ends}
    variable = {"type": "integer" if is_whole else "real", "lower": lower, "upper": upper}
    return variable | ({"log": True} if is_log else {"step": step})


def _sampler_and_step(domain: Any) -> tuple[Any, Any]:
    sampler = domain.get_sampler()
    return (sampler.get_sampler(), sampler.q) if hasattr(sampler, "q") else (sampler, None)


def _log_step(domain: Any) -> Any:
    """The step of a quantised log range; None for any other domain."""
    sampler, step = _sampler_and_step(domain)
    return step if isinstance(sampler, sample.LogUniform) else None


def _as_searched(domain: Any, value: Any) -> Any:
    if _is_branching(domain):
        places = [k for k, each in enumerate(domain.categories) if _may_give(each, value)]
        if len(places) != 1:
            raise InputError(f"{value!r} must fit one of its choices, but fits {len(places)}.")
        return places[0]
    step = _log_step(domain)
    return float(f"{value / step:.12g}") if step else value


def _as_configured(domain: Any, value: Any) -> Any:
    if not (step := _log_step(domain)):
        return value
    return (
        int(value * step) if isinstance(domain, sample.Integer) else float(f"{value * step:.14g}")
    )
