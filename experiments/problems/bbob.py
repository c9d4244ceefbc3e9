"""COCO's noiseless, noisy, mixed-integer, constrained, large-scale and bi-objective suites."""

import contextlib
import dataclasses
import functools
import importlib.util
import itertools
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from mulambda.experiments.problems.bbob_instances import bbob_function
from mulambda.experiments.problems.bbob_noise import NoisyBbobObjective
from mulambda.experiments.problems.instances import InstancedProblem
from mulambda.platform.objectives.compiled import CompiledObjective
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.python import PythonObjective
from mulambda.strategies.common.errors import Impossible, InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Vector
from mulambda.strategies.front.measures import Indicator
from mulambda.strategies.search.levels import PRECISIONS
from mulambda.strategies.space.space import INTEGER, REAL, Space

TARGETS = PRECISIONS[(PRECISIONS >= 1e-8) & (PRECISIONS <= 100)]  # COCO's 51
_BIOBJECTIVE_INSTANCES = 15


@functools.lru_cache(maxsize=64)
def _coco_problem(suite: str, function: int, n: int, instance: int) -> tuple[Any, float]:
    """One of COCO's problems, and its optimal value."""
    import cocoex

    options = f"dimensions: {n} function_indices: {function}"
    problem = cocoex.Suite(suite, f"instances: {instance}", options).get_problem(0)
    # These suites give their optimum away only as a file in the current folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem._best_parameter("print")
        (file,) = Path(folder).iterdir()
        return problem, float(problem(np.loadtxt(file)))


@dataclass(frozen=True)
class _CocoFunction:
    """A problem's gap to its optimum, in a form that can be pickled."""

    which: tuple[str, int, int, int]

    def __call__(self, x: Vector) -> float:
        problem, optimum = _coco_problem(*self.which)
        return float(problem(x) - optimum)

    def constraints(self, x: Vector) -> Any:
        return _coco_problem(*self.which)[0].constraint(x)


class CocoProblem(InstancedProblem):
    """A function of one of COCO's suites, less its optimal value. By default cocoex computes it."""

    packages: ClassVar[tuple[str, ...]] = ("coco-experiment",)
    logs_every_digit = True
    suite: ClassVar[str]
    functions: ClassVar[range] = range(1, 25)
    dimensions: ClassVar[tuple[int, ...] | range] = range(2, 41)
    usual_dimension: ClassVar[int] = 10
    targets: ClassVar[Vector] = TARGETS  # of its runtime distribution
    groups: ClassVar[dict[int, str]] = {  # by the number of each one's last function
        5: "separable",
        9: "moderate",
        14: "ill-conditioned",
        19: "multimodal",
        24: "weakly structured",
    }

    @classmethod
    def names(cls) -> list[str]:
        return [f"{cls.suite.replace('-', '_')}_f{k}" for k in cls.functions]

    @classmethod
    def group_of(cls, name: str) -> str:
        number = int(name.rpartition("_f")[2])
        return next(group for last, group in cls.groups.items() if number <= last)

    def resolved(self) -> Self:
        if self.packages and importlib.util.find_spec("cocoex") is None:
            raise InputError(f"The problems of {self.suite} need COCO: pip install coco-experiment")
        if (n := self.dimension or self.usual_dimension) not in self.dimensions:
            *others, last = self.dimensions
            is_range = isinstance(self.dimensions, range)
            allowed = f"{others[0]} to" if is_range else f"{', '.join(map(str, others))} or"
            raise Impossible(f"{self.suite} needs dimension {allowed} {last}, not {n}")
        return self.model_copy(update={"dimension": n})

    def default_stop(self) -> dict[str, Any]:
        return {"target": 1e-8, "evaluations": 10_000 * self.n}

    @property
    def optimal_value(self) -> float:
        return 0.0

    def space(self, bounds: str) -> Space:
        sigma0 = self.sigma0 or 2.0
        return Space.of(
            self.n, start_range=(-4, 4), sigma0=sigma0, lower=-5, upper=5, bounds=bounds
        )

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        function = _CocoFunction(self._which(run))
        constraints = [function.constraints] if self.constrained else []
        objective = PythonObjective(function, self.n, constraints=constraints, delay=self.delay)
        objective.may_be_infeasible = objective.is_gap = self.constrained
        return space, objective

    def _which(self, run: int) -> tuple[str, int, int, int]:
        function = int(self.name.rpartition("_f")[2])
        return self.suite, function, self.n, self.number_of(run)


class BbobProblem(CocoProblem):
    """A function of COCO's bbob suite, less its optimal value."""

    packages = ()
    suite = "bbob"
    is_compiled = True

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        return space, CompiledObjective(bbob_function(*self._which(run)[1:]), delay=self.delay)


class LargeScaleProblem(CocoProblem):
    """Likewise of bbob-largescale, whose rotations cost time linear in n."""

    suite = "bbob-largescale"
    dimensions = (20, 40, 80, 160, 320, 640)
    usual_dimension = 80


class MixedIntegerProblem(CocoProblem):
    """Likewise of bbob-mixint, where four in five variables are whole numbers."""

    suite = "bbob-mixint"
    dimensions = (5, 10, 20, 40, 80, 160)

    def default_bounds(self) -> str:
        return "reflect"

    def space(self, bounds: str) -> Space:
        problem = _coco_problem(*self._which(0))[0]
        lower = np.array(problem.lower_bounds)
        upper = np.array(problem.upper_bounds)
        kinds = np.where(np.arange(self.n) < problem.number_of_integer_variables, INTEGER, REAL)
        sigma0 = self.sigma0 or 0.2 * (upper - lower + (kinds == INTEGER))
        return Space.of(self.n, sigma0=sigma0, lower=lower, upper=upper, bounds=bounds, kinds=kinds)


class ConstrainedProblem(CocoProblem):
    """Likewise of bbob-constrained, from COCO's feasible start."""

    suite = "bbob-constrained"
    functions = range(1, 55)
    groups: ClassVar[dict[int, str]] = {18: "separable", 42: "ill-conditioned", 54: "multimodal"}
    targets = TARGETS[:41]  # down to 1e-6
    dimensions = (2, 3, 5, 10, 20, 40)

    @property
    def constrained(self) -> bool:
        return True

    def space(self, bounds: str) -> Space:
        x0 = self._start(0)
        sigma0 = self.sigma0 or 1.0
        return Space.of(self.n, x0=x0, sigma0=sigma0, lower=-5, upper=5, bounds=bounds)

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        start = self._start(run)
        space = dataclasses.replace(space, start_lower=start, start_upper=start)
        return super().instance(space, run, seed)

    def _start(self, run: int) -> Vector:
        return np.array(_coco_problem(*self._which(run))[0].initial_solution)


class NoisyProblem(BbobProblem):
    """Likewise of bbob-noisy, whose runs count by the values without noise."""

    suite = "bbob-noisy"
    functions = range(101, 131)
    groups: ClassVar[dict[int, str]] = {
        106: "moderate noise",
        121: "severe noise",
        130: "severe noise, multimodal",
    }
    knows_true_values = True

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        return space, NoisyBbobObjective(*self._which(run)[1:], seed.child(2).generator())


@functools.lru_cache(maxsize=64)
def _biobjective_problem(function: int, n: int, instance: int) -> tuple[Any, Indicator]:
    """One problem of bbob-biobj, and COCO's indicator for it."""
    import cocoex

    options = f"dimensions: {n} function_indices: {function}"
    suite = cocoex.Suite("bbob-biobj", f"instances: {instance}", options)
    # The best hypervolume that is known shows only in the head of a log.
    level = cocoex.log_level("error")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        observed = suite.get_problem(0, cocoex.Observer("bbob-biobj", "log_nondominated: none"))
        observed(np.zeros(n))
        observed.free()
        (best,) = re.findall(
            r"reference value = (\S+)", next(Path().rglob("*_hyp.dat")).read_text()
        )
    cocoex.log_level(level)
    problem = suite.get_problem(0)
    parts = re.findall(r"bbob_f(\d+)_i(\d+)", problem.name)
    ideal = [cocoex.BareProblem("bbob", int(part), n, int(own)).best_value() for part, own in parts]
    nadir = np.array(problem.largest_fvalues_of_interest)
    return problem, Indicator(nadir, np.array(ideal), float(best))


def _biobjective_values(which: tuple[int, int, int], x: Vector) -> dict[str, float]:
    first, second = _biobjective_problem(*which)[0](x).tolist()
    return {"f1": first, "f2": second}


class BiobjectiveProblem(CocoProblem):
    """Two functions of bbob at once. The value is COCO's: the gap to the best hypervolume known."""

    suite = "bbob-biobj"
    functions = range(1, 56)
    dimensions = (2, 3, 5, 10, 20, 40)
    usual_dimension = 5
    targets: ClassVar[Vector] = np.r_[
        10 ** np.linspace(0, -5, 51), 0, -(10 ** np.linspace(-5, -4, 6))
    ]

    @classmethod
    def group_of(cls, name: str) -> str:
        """The groups of both functions. The suite pairs two of each of bbob's five groups."""
        pairs = list(itertools.combinations_with_replacement(range(10), 2))
        groups = list(BbobProblem.groups.values())
        return " and ".join(groups[k // 2] for k in pairs[int(name.rpartition("_f")[2]) - 1])

    def resolved(self) -> Self:
        if max(self.instances or [self.instance_ or 1]) > _BIOBJECTIVE_INSTANCES:
            raise Impossible(
                f"COCO knows the fronts of instances 1 to {_BIOBJECTIVE_INSTANCES} only"
            )
        usual = None if self.instance_ else tuple(range(1, _BIOBJECTIVE_INSTANCES + 1))
        return super().resolved().model_copy(update={"instances": self.instances or usual})

    def default_stop(self) -> dict[str, Any]:
        return {"target": -1e-4, "evaluations": 1000 * self.n}

    @property
    def named_outputs(self) -> NamedOutputs | None:
        return NamedOutputs.of(None, None, objectives=["f1", "f2"])

    @property
    def further_levels(self) -> Vector:
        return self.targets

    def indicator(self, run: int) -> Indicator:
        return _biobjective_problem(*self._which(run)[1:])[1]

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        function = functools.partial(_biobjective_values, self._which(run)[1:])
        named = self.named_outputs
        return space, PythonObjective(function, self.n, delay=self.delay, named_outputs=named)


COCO_PROBLEMS: dict[str, type[CocoProblem]] = {
    name: kind
    for kind in (
        BbobProblem,
        MixedIntegerProblem,
        ConstrainedProblem,
        LargeScaleProblem,
        NoisyProblem,
        BiobjectiveProblem,
    )
    for name in kind.names()
}
