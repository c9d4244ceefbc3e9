"""Ask and tell for a tool that wants a point whenever it asks, for as long as it likes."""

import contextlib
import dataclasses
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from mulambda._api.arguments import parse_request
from mulambda._api.optimizer import Optimizer, Trial
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.returned import as_value
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.search.known import best_first
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.search.registry import choose_strategy

_NO_BUDGET = 10**9  # with a budget, a search that has converged starts afresh
_MOST_CARRIED_OVER = 300  # results that a new search is given
Value = float | Sequence[float]  # the latter with several objectives
Result = tuple[Mapping[str, Any], Value, Sequence[float] | None]


class Suggester:
    """An asynchronous search over named variables, whose evaluations count as expensive.

    With `is_first`, it begins in the middle of the ranges. One that joins others must not, and
    begins at the best of the `known` results.
    """

    def __init__(
        self,
        variables: Mapping[str, Any],
        *,
        maximize: bool,
        seed: Any,
        strategy: str | None = None,
        options: Mapping[str, Any] | None = None,
        budget: int | None = None,
        is_first: bool = True,
        known: Sequence[Result] = (),
        objectives: Mapping[str, str] | None = None,
    ) -> None:
        self._named = NamedOutputs.of(None, None, objectives=objectives)
        self._variables = variables
        self._maximize = maximize
        self._budget = budget
        self._strategy = strategy
        self._options = _asynchronous(strategy, options or {})
        self._generator = np.random.default_rng(seed)
        self._trials: dict[Hashable, tuple[Optimizer, Trial]] = {}
        self._drawn: dict[Hashable, dict[str, Any]] = {}  # while the search had no point
        self._unused: list[tuple[Optimizer, Trial]] = []
        self._begin(is_first=is_first, known=known)

    @property
    def has_seen_all(self) -> bool:
        """Whether every point of a finite space has been evaluated."""
        return self.optimizer.stop_reason == "finished"

    def suggest(self, key: Hashable) -> dict[str, Any] | None:
        """A point, whose result is reported under this key; None while the search waits."""
        if self._unused:
            self._trials[key] = self._unused.pop()
            return dict(self._trials[key][1].x)
        if self.optimizer.done and not self.has_seen_all and self._budget is None:
            self._begin(is_first=False)
        for trial in self.optimizer.ask(1):
            self._trials[key] = self.optimizer, trial
            return dict(trial.x)
        return None

    def suggest_at_once(self, key: Hashable) -> dict[str, Any]:
        """Like `suggest`, but with a random point where that has none."""
        if (point := self.suggest(key)) is None:
            space = self._request.task.space
            whole = 0.5 * (space.kinds != 0)
            x = self._generator.uniform(space.lower - whole, space.upper + whole)
            x = np.clip(np.where(whole, np.round(x), x), space.lower, space.upper)
            point = self._drawn[key] = self._request.user_point(x)
        return dict(point)

    def report(
        self, key: Hashable, value: Value, constraints: Sequence[float] | None = None
    ) -> None:
        """Take the result of a suggestion. NaN stands for a failure."""
        if key in self._drawn:
            self.add([(self._drawn.pop(key), value, constraints)])
        elif key in self._trials:
            optimizer, trial = self._trials.pop(key)
            with warnings.catch_warnings():  # a tool's earlier trials may well be noisy
                warnings.filterwarnings("ignore", "The best point was added")
                optimizer.tell(trial, value, constraints)

    def hand_on(self, key: Hashable, other: Hashable) -> None:
        """Expect a suggestion's result under another key."""
        if key in self._drawn:
            self._drawn[other] = self._drawn.pop(key)
        else:
            self._trials[other] = self._trials.pop(key)

    def take_back(self, key: Hashable) -> None:
        """Keep a suggestion that was not evaluated, for the next to ask."""
        self._drawn.pop(key, None)
        if key in self._trials:
            self._unused.append(self._trials.pop(key))

    def add(self, results: Sequence[Result]) -> None:
        """Take results that it never suggested; of very many, the best."""
        for index in sorted(self._best_first(results)):
            with contextlib.suppress(InputError):  # it lies outside today's ranges
                self.optimizer.add(*results[index])

    def _best_first(self, results: Sequence[Result]) -> list[int]:
        places = {}
        for index, (_, value, constraints) in enumerate(results):
            if self._named and isinstance(value, Sequence):
                evaluation = self._named.evaluation(self._named.outputs_in(value), 1.0)
            else:
                evaluation = Evaluation((-1 if self._maximize else 1) * as_value(value))
            evaluation.constraints = list(constraints or ())
            places[Observation(np.zeros(0), evaluation)] = index
        return [places[each] for each in best_first(list(places))[:_MOST_CARRIED_OVER]]

    def _begin(self, *, is_first: bool, known: Sequence[Result] = ()) -> None:
        request = parse_request(
            self._strategy,
            None,
            sigma0=None,
            bounds=self._variables,
            options=self._options,
            rules={"evaluations": self._budget or _NO_BUDGET},
            seed=self._generator,
            maximize=self._maximize,
            repair="reflect",
            penalty=None,
            warm_start=None,
            named_outputs=self._named,
            expensive=True,
        )
        if not request.choice.settings.can_async:
            raise InputError(f"{request.choice.name} cannot take its results in any order.")
        space = request.task.space
        points = []
        for index in self._best_first(known):
            with contextlib.suppress(InputError):
                points.append(request.points.encode(known[index][0], "x"))
        if len(points) > 2 * space.dimension:
            space = space.starting_from(np.array(points))
        search = request.search.with_task(user_defined=is_first, space=space)
        self._request = dataclasses.replace(request, search=search)
        self.optimizer = Optimizer(self._request)


def check_strategy(strategy: str | None, options: Mapping[str, Any] | None) -> None:
    """Raise for a wrong name or option now, and not within a tool's first trial."""
    takes_one = choose_strategy(strategy or "auto", {}).settings.takes_one_objective
    Suggester(
        dict.fromkeys("xy", (0, 1)),
        maximize=False,
        seed=0,
        strategy=strategy,
        options=options,
        objectives=None if takes_one else dict.fromkeys("fg", "min"),
    )


def _asynchronous(strategy: str | None, options: Mapping[str, Any]) -> dict[str, Any]:
    settings = choose_strategy(strategy or "auto", {}).settings
    if "asynchronous" in settings.keys():
        return {"asynchronous": True, **options}
    return {"selection": "median", **options} if "selection" in settings.keys() else dict(options)
