"""The constrained problems g1 to g24 of CEC 2006, through pymoo."""

import functools
import importlib.util
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mulambda.experiments.problems.problem import Problem
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.python import PythonObjective
from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Vector
from mulambda.strategies.space.space import Space

G_NAMES = tuple(f"g{number}" for number in range(1, 25))
_TOLERANCE = 1e-4  # of the competition, for equalities and for the target


@functools.cache
def _pymoo_problem(name: str) -> Any:
    from pymoo.problems import get_problem

    return get_problem(name)


@functools.lru_cache(maxsize=1)  # a point's constraints are asked for first, and then its value
def _evaluate(name: str, x: bytes) -> tuple[float, Vector]:
    with np.errstate(all="ignore"):  # some have no value on a bound
        f, g, h = _pymoo_problem(name).evaluate(
            np.frombuffer(x).copy(), return_values_of=["F", "G", "H"]
        )
    return f.item(), np.concatenate([g, h - _TOLERANCE, -h - _TOLERANCE])


@dataclass(frozen=True)
class _GFunction:
    name: str

    def __call__(self, x: Vector) -> float:
        return _evaluate(self.name, x.tobytes())[0]

    def constraints(self, x: Vector) -> Vector:
        return _evaluate(self.name, x.tobytes())[1]


class GProblem(Problem):
    """A constrained problem of the G suite, as pymoo defines it."""

    packages = ("pymoo",)

    def resolved(self) -> Self:
        if importlib.util.find_spec("pymoo") is None:
            raise Impossible("the G suite needs pymoo: pip install 'mulambda[gsuite]'")
        if self.dimension not in (None, n := _pymoo_problem(self.name).n_var):
            raise Impossible(f"{self.name} needs dimension {n}, not {self.dimension}")
        return self.model_copy(update={"dimension": n})

    def default_stop(self) -> dict[str, Any]:
        return {"target": round(self.optimal_value + _TOLERANCE, 9), "evaluations": 2000 * self.n}

    @property
    def optimal_value(self) -> float:
        return round(float(np.ravel(_pymoo_problem(self.name).pareto_front())[0]), 9)

    def default_bounds(self) -> str:
        return "reflect"

    @property
    def constrained(self) -> bool:
        return True

    def space(self, bounds: str) -> Space:
        problem = _pymoo_problem(self.name)
        return Space.of(sigma0=self.sigma0, lower=problem.xl, upper=problem.xu, bounds=bounds)

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        function = _GFunction(self.name)
        objective = PythonObjective(function, self.n, (), [function.constraints], delay=self.delay)
        objective.may_be_infeasible = True
        return space, objective
