"""The meta-problem: how well a strategy does with given settings."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import PrivateAttr

from mulambda.experiments.planning.cell_spec import CellSpec
from mulambda.experiments.problems.user import UserProblem
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.reference import FunctionReference
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.python.optimizer import PythonOptimizer
from mulambda.strategies.search.registry import choose_strategy
from mulambda.strategies.space.space import Space
from mulambda.strategies.space.variables import Variables

_FIRST_RUN = 2**32  # beyond the runs of any campaign, so that those stay fresh
_MISS = 10  # budgets


def with_strategy_settings(cell_spec: CellSpec, settings: dict[str, Any]) -> CellSpec:
    """The same cell with other strategy settings. May raise `Impossible`."""
    given = cell_spec.choice.settings.model_dump(by_alias=True, exclude_unset=True)
    chosen = choose_strategy(cell_spec.choice.name, given | settings)
    chosen.checked_settings(cell_spec.space.free_dimension)
    cell_spec.parallel.check(chosen)
    search = dataclasses.replace(cell_spec.search, choice=chosen)
    return dataclasses.replace(cell_spec, search=search)


@dataclass
class TuningObjective(Objective):
    """The objective of a tuning: the mean score of some runs with given strategy settings.

    Every evaluation has seeds of its own. Impossible settings rank last.
    """

    cell_specs: list[CellSpec]
    variables: Variables = dataclasses.field()  # it has no default here
    repeats: int

    def call(self, x: Vector, number: int) -> Evaluation:
        scores = []
        first = _FIRST_RUN + number * self.repeats
        measure = _score_on_one_problem if len(self.cell_specs) == 1 else _score_on_several_problems
        for base in self.cell_specs:
            try:
                cell_spec = with_strategy_settings(base, self.variables.decode(x))
            except Impossible:
                return Evaluation(math.inf)
            for spec in map(cell_spec.run_spec, range(first, first + self.repeats)):
                result = cell_spec.perform(spec)
                is_plain = issubclass(cell_spec.choice.kind, PythonOptimizer)
                if result.exception and is_plain and not cell_spec.problem.user_defined:
                    return Evaluation(error=result.error)  # it may break at some settings only
                if result.exception:
                    raise result.exception
                best = math.inf if result.failed else spec.objective.sign * result.best_f
                scores.append(measure(result, best, spec.task.stop))
        return Evaluation(float(np.mean(scores)))


def _score_on_one_problem(result: RunResult, best: float, rules: StopSettings) -> float:
    """A run's score when tuning on one problem, such that any hit beats any miss."""
    if result.reached_target:
        return (rules.target or 0) + result.evaluations - (rules.evaluations or 1)
    return best


def _score_on_several_problems(result: RunResult, best: float, rules: StopSettings) -> float:
    """A run's score when tuning on several problems: a logarithm, so that none dominates.

    The best value breaks ties among misses.
    """
    if result.reached_target:
        return math.log(result.evaluations)
    gap = math.asinh(best) if rules.target is None else math.log(max(best - rules.target, 1e-300))
    return math.log(_MISS * (rules.evaluations or 1)) + 1e-6 * min(gap, 1e3)


class TuningProblem(UserProblem):
    """The problem that a tuning solves, whose variables are the strategy settings to search."""

    runs_each: int
    _cell_specs: list[CellSpec] = PrivateAttr()

    @classmethod
    def over(
        cls, cell_specs: list[CellSpec], variables: dict[str, Any], runs_each: int
    ) -> "TuningProblem":
        problem = cls(name="tuning", variables=variables, runs_each=runs_each)
        problem._cell_specs = cell_specs
        return problem.resolved()

    @property
    def folders(self) -> tuple[str, ...]:
        return tuple(
            folder for cell_spec in self._cell_specs for folder in cell_spec.problem.folders
        )

    @property
    def references(self) -> list[FunctionReference]:
        return [each for cell_spec in self._cell_specs for each in cell_spec.problem.references]

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        assert self.named_variables is not None
        return space, TuningObjective(self._cell_specs, self.named_variables, self.runs_each)
