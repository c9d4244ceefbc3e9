"""The usual problems with several objectives, as pymoo defines them."""

import functools
import importlib.util
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mulambda.experiments.problems.problem import Problem
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.python import PythonObjective
from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Vector
from mulambda.strategies.front.measures import MARGIN, Indicator
from mulambda.strategies.space.space import Space


class KnownFront(NamedTuple):
    """The corners of the best front known, and its share of the box up to the reference point."""

    ideal: tuple[float, ...]
    nadir: tuple[float, ...]
    hypervolume: float


# From the union of long runs: `python -m benchmarks.known_fronts` prints them.
KNOWN_FRONTS: dict[str, KnownFront] = {
    "zdt1": KnownFront((0, 0), (1, 1), 0.72451),
    "zdt2": KnownFront((0, 0), (1, 1), 0.44903),
    "zdt3": KnownFront((0, -0.774), (0.8519, 1), 0.60105),
    "zdt4": KnownFront((0, 0), (1, 1), 0.72451),
    "zdt6": KnownFront((0.2807, 0), (1, 0.9212), 0.50939),
    "dtlz1": KnownFront((0, 0, 0), (0.5, 0.5, 0.5), 0.87346),
    "dtlz2": KnownFront((0, 0, 0), (1, 1, 1), 0.60466),
    "dtlz3": KnownFront((0, 0, 0), (1, 1, 1), 0.60473),
    "dtlz4": KnownFront((0, 0, 0), (1, 1, 1), 0.60496),
    "dtlz7": KnownFront((0, 0, 2.614), (0.8705, 0.8689, 6), 0.45826),
    "bnh": KnownFront((0, 4), (136, 50), 0.84745),
    "tnk": KnownFront((0.0416, 0.0416), (1.0385, 1.0385), 0.42878),
    "osy": KnownFront((-274, 4), (-42, 76), 0.80067),
    "kursawe": KnownFront((-20, -11.63), (-14.435, 0), 0.50755),
    "welded_beam": KnownFront((2.38, 0.00044), (36.42, 0.01576), 0.94502),
    "truss2d": KnownFront((0.004, 8430), (0.05139, 100000), 0.88121),
    "carside": KnownFront((23.58, 3.5852, 10.61), (42.77, 4, 12.521), 0.65599),
}


@functools.cache
def pymoo_problem(name: str, n: int | None = None) -> Any:
    from pymoo.problems import get_problem

    return get_problem(name, **({"n_var": n} if n and _is_scalable(name) else {}))


def _is_scalable(name: str) -> bool:
    return name.startswith(("zdt", "dtlz"))


@functools.lru_cache(maxsize=1)  # a point's constraints are asked for first, and then its values
def _evaluate(name: str, x: bytes) -> list[Vector]:
    point = np.frombuffer(x).copy()
    with np.errstate(all="ignore"):  # some have no value on a bound
        return list(pymoo_problem(name, len(point)).evaluate(point, return_values_of=["F", "G"]))


@dataclass(frozen=True)
class _FrontFunction:
    name: str

    def __call__(self, x: Vector) -> Vector:
        return _evaluate(self.name, x.tobytes())[0]

    def constraints(self, x: Vector) -> Vector:
        return _evaluate(self.name, x.tobytes())[1]


class FrontProblem(Problem):
    """A problem of pymoo's with several objectives. The value is the gap in hypervolume."""

    packages = ("pymoo",)
    logs_every_digit = True

    def resolved(self) -> Self:
        if importlib.util.find_spec("pymoo") is None:
            raise Impossible(f"{self.name} needs pymoo: pip install 'mulambda[pymoo]'")
        least = len(KNOWN_FRONTS[self.name].ideal)
        if _is_scalable(self.name) and (self.dimension or least) < least:
            raise Impossible(f"{self.name} needs dimension {least} or more, not {self.dimension}")
        if self.dimension not in (None, n := pymoo_problem(self.name, self.dimension).n_var):
            raise Impossible(f"{self.name} needs dimension {n}, not {self.dimension}")
        return self.model_copy(update={"dimension": n})

    def default_stop(self) -> dict[str, Any]:
        return {"target": 1e-3, "evaluations": 1000 * self.n}

    def default_bounds(self) -> str:
        return "reflect"

    @property
    def optimal_value(self) -> float:
        return 0.0

    @property
    def constrained(self) -> bool:
        return bool(pymoo_problem(self.name, self.dimension).n_ieq_constr)

    @property
    def named_outputs(self) -> NamedOutputs | None:
        count = len(KNOWN_FRONTS[self.name].ideal)
        return NamedOutputs.of(None, None, objectives=[f"f{i + 1}" for i in range(count)])

    def indicator(self, run: int) -> Indicator:
        known = KNOWN_FRONTS[self.name]
        ideal = np.array(known.ideal, float)
        return Indicator(ideal + (1 + MARGIN) * (known.nadir - ideal), ideal, known.hypervolume)

    def space(self, bounds: str) -> Space:
        problem = pymoo_problem(self.name, self.n)
        return Space.of(sigma0=self.sigma0, lower=problem.xl, upper=problem.xu, bounds=bounds)

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        function = _FrontFunction(self.name)
        objective = PythonObjective(
            function,
            self.n,
            constraints=[function.constraints] if self.constrained else [],
            delay=self.delay,
            named_outputs=self.named_outputs,
        )
        objective.may_be_infeasible = self.constrained
        return space, objective
