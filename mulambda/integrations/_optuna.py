"""A sampler for Optuna."""

import math
import statistics
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.samplers import BaseSampler, TPESampler
from optuna.search_space import intersection_search_space
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from mulambda.integrations._suggester import Result, Suggester, check_strategy

_SearchSpace = dict[str, BaseDistribution]


class OptunaSampler(BaseSampler):
    """Samples the parameters that all trials share by mulambda's `auto`, which begins guided.

    >>> study = optuna.create_study(sampler=mulambda.integrations.OptunaSampler(seed=1))

    strategy, options: as in `mulambda.optimizer`; it must take results in any order.
    independent_sampler: for the first trial, and for parameters that only some trials have. By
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
        self._independent = independent_sampler or TPESampler(seed=seed)
        self._searches: dict[tuple[str, int], _StudySearch] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()  # threads share one search, and so need no seeds

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> _SearchSpace:
        shared = intersection_search_space(study.get_trials(deepcopy=False))
        return {name: each for name, each in shared.items() if not each.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: _SearchSpace
    ) -> dict[str, Any]:
        self._raise_error_if_multi_objective(study)
        if not search_space:
            return {}
        with self._lock:
            trials = study.get_trials(deepcopy=False)
            complete = (each for each in trials if each.state == TrialState.COMPLETE)
            constraints = sorted({name for each in complete for name in each.constraints})
            identity = (search_space, constraints, study.direction, trials[0].datetime_start)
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
            return search.suggest(trial.number)

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        self._raise_error_if_multi_objective(study)
        return self._independent.sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._independent.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._independent.after_trial(study, trial, state, values)


class _StudySearch:
    """A search of one study, for as long as its shared parameters and constraints stay the same."""

    def __init__(
        self,
        identity: tuple[_SearchSpace, list[str], StudyDirection, Any],
        trials: list[FrozenTrial],
        **settings: Any,
    ) -> None:
        self.identity = identity
        self._space, self._constraints, direction, _ = identity
        maximize = direction == StudyDirection.MAXIMIZE
        self._worse = min if maximize else max
        self._seen: set[int] = set()
        self._values: list[float] = []  # of the complete trials
        self._suggested: dict[int, dict[str, Any]] = {}  # by trial
        known = self._results_of(self._newly_ended(trials))
        variables = {name: _variable_of(each) for name, each in self._space.items()}
        self.suggester = Suggester(variables, maximize=maximize, known=known, **settings)
        self.suggester.add(known)

    def suggest(self, number: int) -> dict[str, Any]:
        point = self.suggester.suggest_at_once(number)
        found = {name: _parameter_of(self._space[name], value) for name, value in point.items()}
        self._suggested[number] = found
        return dict(found)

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
        space = self._space.items()
        return [
            ({name: _value_of(each, t.params[name]) for name, each in space}, *self._outcome_of(t))
            for t in trials
            if all(t.distributions.get(name) == each for name, each in space)
        ]

    def _outcome_of(self, trial: FrozenTrial) -> tuple[float, list[float] | None]:
        value = self._value_of(trial)
        constraints = [trial.constraints.get(name, 0.0) for name in self._constraints]
        return value, constraints if constraints and not math.isnan(value) else None

    def _value_of(self, trial: FrozenTrial) -> float:
        """A pruned trial counts with its last value, but as no better than a typical one."""
        if trial.state == TrialState.COMPLETE:
            return float(trial.values[0])
        if trial.state == TrialState.FAIL or trial.last_step is None or self._constraints:
            return math.nan
        last = trial.intermediate_values[trial.last_step]
        return self._worse(last, statistics.median(self._values or [last]))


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
