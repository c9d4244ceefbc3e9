"""CEC 2022 and the pseudo-Boolean problems, through IOHexperimenter."""

import functools
import importlib.util
import math
from dataclasses import dataclass
from typing import Any, Self

from pydantic import Field

from mulambda.experiments.files.ioh_names import IOH_FUNCTIONS
from mulambda.experiments.problems.instances import InstancedProblem
from mulambda.experiments.problems.problem import Problem
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.python import PythonObjective
from mulambda.strategies.common.errors import Impossible, InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Vector
from mulambda.strategies.space.space import Space

_CEC_BUDGETS = {2: 40_000, 10: 200_000, 20: 1_000_000}  # for 10 and 20, the competition's
_CEC_HYBRIDS = ("cec2022_f6", "cec2022_f7", "cec2022_f8")
_ON_A_SQUARE = ("IsingTorus", "IsingTriangular", "NQueens")


@functools.lru_cache(maxsize=64)
def _ioh_problem(name: str, n: int, instance: int) -> Any:
    import ioh

    function = IOH_FUNCTIONS[name]
    return ioh.get_problem(function.number, instance, n, getattr(ioh.ProblemClass, function.suite))


@dataclass(frozen=True)
class _RawFunction:
    """A problem's value before its instance shifts and scales that, as IOH's logs hold it."""

    which: tuple[str, int, int]
    kind: type

    def __call__(self, x: Vector) -> float:
        problem = _ioh_problem(*self.which)
        problem(x.astype(self.kind).tolist())
        return float(problem.state.current_internal.y)


def _check_extra() -> None:
    if importlib.util.find_spec("ioh") is None:
        raise InputError("CEC 2022 and the pbo problems need ioh: pip install 'mulambda[ioh]'")


class Cec2022Problem(Problem):
    """A function of the CEC 2022 competition, less its optimal value."""

    packages = ("ioh",)
    logs_every_digit = True

    def resolved(self) -> Self:
        _check_extra()
        allowed = (10, 20) if self.name in _CEC_HYBRIDS else tuple(_CEC_BUDGETS)
        if (n := self.dimension or 10) not in allowed:
            names = " or ".join(map(str, allowed))
            raise Impossible(f"{self.name} needs dimension {names}, not {n}")
        return self.model_copy(update={"dimension": n})

    def default_stop(self) -> dict[str, Any]:
        return {"target": 1e-8, "evaluations": _CEC_BUDGETS[self.n]}

    @property
    def optimal_value(self) -> float:
        return 0.0

    def default_bounds(self) -> str:
        return "reflect"

    def space(self, bounds: str) -> Space:
        sigma0 = self.sigma0 or 40.0  # a fifth of the range, as on bbob
        return Space.of(self.n, sigma0=sigma0, lower=-100, upper=100, bounds=bounds)

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        function = _RawFunction((self.name, self.n, 1), float)
        return space, PythonObjective(function, self.n, delay=self.delay)


class PseudoBooleanProblem(InstancedProblem):
    """A function of bits from IOH's PBO suite, which is maximised."""

    packages = ("ioh",)
    logs_every_digit = True

    maximize: bool = Field(default=True, description="always")

    def resolved(self) -> Self:
        _check_extra()
        n = self.dimension or 100
        title = IOH_FUNCTIONS[self.name].name
        # For other dimensions, ioh states a wrong optimum or leaves bits out.
        if title in _ON_A_SQUARE and (math.isqrt(n) ** 2 != n or n < 16):
            raise Impossible(f"{self.name} needs a square of 16 or more as its dimension, not {n}")
        if title == "ConcatenatedTrap" and n % 5:
            raise Impossible(f"{self.name} needs a multiple of 5 as its dimension, not {n}")
        if n < 4:
            raise Impossible(f"{self.name} needs dimension ≥ 4, not {n}")
        return self.model_copy(update={"dimension": n, "maximize": True})

    @property
    def maximised(self) -> bool:
        return True

    def default_stop(self) -> dict[str, Any]:
        return {"target": self.optimal_value, "evaluations": 5 * self.n**2}

    @property
    def optimal_value(self) -> float | None:
        if self.dimension is None:
            return None
        optimum = float(_ioh_problem(self.name, self.n, 1).optimum.y)
        return optimum if math.isfinite(optimum) else None

    def default_bounds(self) -> str:
        return "reflect"

    def space(self, bounds: str) -> Space:
        sigma0 = self.sigma0 or 0.4  # a fifth of the range from −½ to 1½
        return Space.of(self.n, sigma0=sigma0, lower=0, upper=1, bounds=bounds, integrality=True)

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        function = _RawFunction((self.name, self.n, self.number_of(run)), int)
        return space, PythonObjective(function, self.n, sign=-1.0, delay=self.delay)


IOH_PROBLEMS: dict[str, type[Problem]] = {
    name: Cec2022Problem if function.suite == "CEC2022" else PseudoBooleanProblem
    for name, function in IOH_FUNCTIONS.items()
    if function.suite != "BBOB"
}
