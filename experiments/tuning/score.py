"""The meta-problem: how well a strategy does with given settings."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import PrivateAttr

from mulambda.experiments.planning.cell_spec import Setup
from mulambda.experiments.problems.own import OwnProblem
from mulambda.platform.objectives.evaluation import Evaluation
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.search.registry import choose
from mulambda.strategies.space.space import Space
from mulambda.strategies.space.variables import Variables

_FIRST_RUN = 2**32  # beyond the runs of any campaign, so that those stay fresh
_MISS = 10  # budgets


def with_settings(setup: Setup, settings: dict[str, Any]) -> Setup:
    """The same cell with other strategy settings. May raise `Impossible`."""
    given = setup.choice.settings.model_dump(by_alias=True, exclude_unset=True)
    chosen = choose(setup.choice.name, given | settings)
    chosen.checked(setup.space.free_dimension)
    setup.parallel.check(chosen)
    return dataclasses.replace(setup, choice=chosen)


@dataclass
class Score(Objective):
    """Every evaluation has seeds of its own. Impossible settings rank last."""

    setups: list[Setup]
    variables: Variables
    repeats: int

    def user_point(self, x: Vector) -> Any:
        return self.variables.decode(x)

    def call(self, x: Vector, number: int) -> Evaluation:
        scores, first = [], _FIRST_RUN + number * self.repeats
        measure = _cost_on_one if len(self.setups) == 1 else _cost_among_several
        for base in self.setups:
            try:
                setup = with_settings(base, self.variables.decode(x))
            except Impossible:
                return Evaluation(math.inf)
            for spec in map(setup.spec, range(first, first + self.repeats)):
                result = setup.perform(spec)
                if result.exception:
                    raise result.exception
                best = math.inf if result.failed else spec.objective.sign * result.best_f
                scores.append(measure(result, best, spec.goal.stop))
        return Evaluation(float(np.mean(scores)))


def _cost_on_one(result: RunResult, best: float, rules: StopSettings) -> float:
    """A run's score when tuning on one problem, such that any hit beats any miss."""
    if result.reached_target:
        return (rules.target or 0) + result.evaluations - (rules.evaluations or 1)
    return best


def _cost_among_several(result: RunResult, best: float, rules: StopSettings) -> float:
    """A run's score when tuning on several problems: a logarithm, so that none dominates.

    The best value breaks ties among misses.
    """
    if result.reached_target:
        return math.log(result.evaluations)
    gap = math.asinh(best) if rules.target is None else math.log(max(best - rules.target, 1e-300))
    return math.log(_MISS * (rules.evaluations or 1)) + 1e-6 * min(gap, 1e3)


class TuningProblem(OwnProblem):
    """Its variables are the settings that are searched."""

    runs_each: int
    _setups: list[Setup] = PrivateAttr()

    @classmethod
    def over(
        cls, setups: list[Setup], variables: dict[str, Any], runs_each: int
    ) -> "TuningProblem":
        problem = cls(name="tuning", variables=variables, runs_each=runs_each)
        problem._setups = setups
        return problem.resolved()

    @property
    def folders(self) -> tuple[str, ...]:
        return tuple(folder for setup in self._setups for folder in setup.problem.folders)

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        assert self.named is not None
        return space, Score(self._setups, self.named, self.runs_each)
