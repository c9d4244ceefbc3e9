"""A sampler for Optuna."""

import itertools
import logging
import math
import statistics
import threading
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.samplers import BaseSampler, TPESampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from mulambda.integrations._optuna_conditions import Conditions, conditions_in
from mulambda.integrations._suggester import Result, Suggester, Value, check_strategy

_LOG = logging.getLogger("mulambda")
_SearchSpace = dict[str, BaseDistribution]


class OptunaSampler(BaseSampler):
    """Samples a study's parameters by mulambda's `auto`, which begins guided.

    >>> study = optuna.create_study(sampler=mulambda.integrations.OptunaSampler(seed=1))

    A study may have up to five directions.

    strategy, options: as in `mulambda.optimizer`; it must take results in any order.
    independent_sampler: for a parameter that is new, or whose presence no other one explains. By
        default Optuna's TPE.
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        strategy: str | None = None,
        options: Mapping[str, Any] | None = None,
        independent_sampler: BaseSampler | None = None,
    ) -> None:
        check_strategy(strategy, options)
        self._seed, self._settings = seed, {"strategy": strategy, "options": options}
        self._independent = independent_sampler
        self._searched: set[str] = set()  # the parameters of the latest search space
        self._searches: dict[tuple[str, int], _StudySearch] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        if self._independent:  # threads share one search, which so needs no seeds
            self._independent.reseed_rng()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> _SearchSpace:
        complete = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
        shared = sorted(conditions_in(complete))
        latest = {name: _settled_range(complete, name) for name in shared}
        with self._lock:
            for name in self._searched.intersection(shared):
                if latest[name] is None:
                    _LOG.warning(
                        "The range of %s has changed. The independent sampler draws it until two "
                        "trials agree on a new range, and for good if an old range comes back.",
                        name,
                    )
            space = {name: each for name, each in latest.items() if each and not each.single()}
            self._searched = set(space)
        return space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: _SearchSpace
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            trials = study.get_trials(deepcopy=False)
            complete = [each for each in trials if each.state == TrialState.COMPLETE]
            conditions = conditions_in(complete, among=search_space)
            search_space = {name: each for name, each in search_space.items() if name in conditions}
            if not search_space:
                return {}
            constraints = sorted({name for each in complete for name in each.constraints})
            started = trials[0].datetime_start
            identity = (search_space, conditions, constraints, study.directions, started)
            key = study.study_name, trials[0].number  # Hyperband shows us one bracket at a time
            search = self._searches.get(key)
            if search is None or search.identity != identity:
                search = self._searches[key] = _StudySearch(
                    identity,
                    trials,
                    # Processes that share a seed and a study must not repeat each other.
                    seed=None if self._seed is None else [self._seed, trial.number],
                    is_first=trial.number == 1,
                    **self._settings,
                )
            search.catch_up(trials)
            running = [each for each in trials if each.state == TrialState.RUNNING]
            return search.suggest(trial.number, running)

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        sampler = self._independent or self._default_sampler(trial, param_name)
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def _default_sampler(self, trial: FrozenTrial, name: str) -> BaseSampler:
        """TPE with a seed for this one draw, which no other process with our seed makes."""
        if self._seed is None:
            return TPESampler()
        return TPESampler(seed=zlib.crc32(ascii((self._seed, trial.number, name)).encode()))

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if self._independent:
            self._independent.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._independent:
            self._independent.after_trial(study, trial, state, values)


class _StudySearch:
    """A search of one study, for as long as its parameters and constraints stay the same."""

    def __init__(
        self,
        identity: tuple[_SearchSpace, Conditions, list[str], list[StudyDirection], Any],
        trials: list[FrozenTrial],
        **settings: Any,
    ) -> None:
        self.identity = identity
        self._space, conditions, self._constraints, directions, _ = identity
        maximize = directions == [StudyDirection.MAXIMIZE]
        if len(directions) > 1:
            settings["objectives"] = {f"f{k}": each.name for k, each in enumerate(directions)}
        self._worse = min if maximize else max
        self._seen: set[int] = set()
        self._values: list[float] = []  # of the complete trials
        self._suggested: dict[int, dict[str, Any]] = {}  # by trial
        known = self._results_of(self._newly_ended(trials))
        variables = {name: _variable_of(each) for name, each in self._space.items()}
        for name, when in conditions.items():
            for parent, values in when.items():
                variables[name]["when"] = {
                    parent: [_value_of(self._space[parent], v) for v in values]
                }
        self.suggester = Suggester(variables, maximize=maximize, known=known, **settings)
        self.suggester.add(known)

    def suggest(self, number: int, running: list[FrozenTrial]) -> dict[str, Any]:
        """A point that no other process is evaluating. If one is, its result will serve."""
        others = [trial for trial in running if trial.number not in self._suggested]
        while True:
            point = self.suggester.suggest_at_once(number)
            found = {name: _parameter_of(self._space[name], value) for name, value in point.items()}
            twin = next((trial for trial in others if _has_parameters(trial, found)), None)
            if twin is None or twin.number == number:
                self._suggested[number] = found
                return dict(found)
            others.remove(twin)
            self._suggested[twin.number] = found
            self.suggester.hand_on(number, twin.number)

    def catch_up(self, trials: list[FrozenTrial]) -> None:
        """Learn from the trials that have ended, in whichever process."""
        others = []
        for trial in self._newly_ended(trials):
            point = self._suggested.pop(trial.number, {})
            if point and all(_is_same(trial.params.get(k, v), v) for k, v in point.items()):
                self.suggester.report(trial.number, *self._outcome_of(trial))
            else:  # not ours, or some of its parameters were enqueued
                self.suggester.take_back(trial.number)
                others.append(trial)
        self.suggester.add(self._results_of(others))

    def _newly_ended(self, trials: list[FrozenTrial]) -> list[FrozenTrial]:
        ended = [t for t in trials if t.number not in self._seen and t.state.is_finished()]
        self._seen.update(trial.number for trial in ended)
        self._values += [t.values[0] for t in ended if t.state == TrialState.COMPLETE]
        return ended

    def _results_of(self, trials: list[FrozenTrial]) -> list[Result]:
        """The results of some trials. The search passes over one that lacks a parameter."""
        results: list[Result] = []
        for trial in trials:
            names = (name for name in self._space if name in trial.params)
            point = {name: _value_of(self._space[name], trial.params[name]) for name in names}
            results.append((point, *self._outcome_of(trial)))
        return results

    def _outcome_of(self, trial: FrozenTrial) -> tuple[Value, list[float] | None]:
        value = self._value_of(trial)
        constraints = [trial.constraints.get(name, 0.0) for name in self._constraints]
        if math.isnan(value):
            return value, None
        return trial.values if len(trial.values or ()) > 1 else value, constraints or None

    def _value_of(self, trial: FrozenTrial) -> float:
        """A pruned trial counts with its last value, but as no better than a typical one."""
        if trial.state == TrialState.COMPLETE:
            return float(trial.values[0])
        if trial.state == TrialState.FAIL or trial.last_step is None or self._constraints:
            return math.nan
        last = trial.intermediate_values[trial.last_step]
        return self._worse(last, statistics.median(self._values or [last]))


def _settled_range(trials: list[FrozenTrial], name: str) -> BaseDistribution | None:
    """A parameter's latest range; None if its range may depend on other parameters."""
    ranges = [trial.distributions[name] for trial in trials if name in trial.distributions]
    in_turn = [each for each, _ in itertools.groupby(ranges)]
    is_settled = len(in_turn) == 1 or ranges[-2] == ranges[-1]
    return ranges[-1] if is_settled and len(set(in_turn)) == len(in_turn) else None


def _has_parameters(trial: FrozenTrial, point: Mapping[str, Any]) -> bool:
    given = trial.params
    return all(name in given and _is_same(given[name], value) for name, value in point.items())


def _is_same(parameter: Any, other: Any) -> bool:
    return bool(
        parameter == other or (parameter != parameter and other != other)
    )  # NaN is a choice too


def _variable_of(distribution: Any) -> dict[str, Any]:
    if isinstance(distribution, CategoricalDistribution):
        return {"choices": list(range(len(distribution.choices)))}
    is_whole = isinstance(distribution, IntDistribution)
    return {
        "type": "integer" if is_whole else "real",
        "lower": distribution.low,
        "upper": distribution.high,
        "log": distribution.log,
        "step": None if is_whole and distribution.step == 1 else distribution.step,
    }


def _parameter_of(distribution: BaseDistribution, value: Any) -> Any:
    return distribution.to_external_repr(float(value))


def _value_of(distribution: BaseDistribution, parameter: Any) -> Any:
    number = distribution.to_internal_repr(parameter)
    return int(number) if isinstance(distribution, CategoricalDistribution) else number
