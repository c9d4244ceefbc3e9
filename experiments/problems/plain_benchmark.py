"""A registered benchmark whose objective is plain Python."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from mulambda.experiments.problems.built_in import BuiltInProblem, random_rotation
from mulambda.experiments.problems.catalogue import BENCHMARKS, Benchmark
from mulambda.experiments.problems.functions import NoisyFunction, One
from mulambda.experiments.problems.instances import InstancedProblem
from mulambda.platform.objectives.objective import CallPolicy, Objective
from mulambda.platform.objectives.python import PythonObjective
from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.plugins import is_from_plugin
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.function import Function
from mulambda.strategies.space.space import Space
from mulambda.strategies.space.variables import Variables


class PlainBenchmark(BuiltInProblem):
    """A benchmark with an `objective`. It counts as cheap, so a worker does a whole run."""

    is_compiled = False

    @cached_property
    def _definition(self) -> Benchmark | None:
        """The benchmark itself, if workers will not register it by loading a plugin."""
        found = BENCHMARKS[self.name]
        return None if is_from_plugin(found.objective or found.instance) else found

    @property
    def benchmark(self) -> Benchmark:
        return self._definition or BENCHMARKS[self.name]

    @property
    def optimal_value(self) -> float | None:
        return self.benchmark.optimal_value

    @property
    def constrained(self) -> bool:
        return self.benchmark.constraints is not None

    @cached_property
    def named_variables(self) -> Variables | None:
        given = self.benchmark.variables
        return None if given is None else Variables.of(given)

    def unused_keys(self) -> set[str]:
        return {"lower", "upper", "start", "sigma0"} if self.named_variables else set()

    def resolved(self) -> Self:
        if self.named_variables is None:
            return super().resolved()
        if self.dimension not in (None, n := len(self.named_variables.by_name)):
            raise Impossible(f"{self.name} needs dimension {n}, not {self.dimension}")
        return super(PlainBenchmark, self.model_copy(update={"dimension": n})).resolved()

    def space(self, bounds: str) -> Space:
        return self.named_variables.space(bounds) if self.named_variables else super().space(bounds)

    def objective_of(self, run: int) -> Callable[[Any], Any]:
        assert self.benchmark.objective
        return self.benchmark.objective

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        benchmark = self.benchmark
        policy = CallPolicy(repeats=self.repeats)
        constraints = [benchmark.constraints] if benchmark.constraints else []
        objective: Objective = PythonObjective(
            self.objective_of(run),
            self.n,
            (),
            constraints,
            self.named_variables,
            delay=self.delay,
            policy=policy,
        )
        if self.rotate or self.noise:
            rotation = random_rotation(self.n, seed.child(1)) if self.rotate else None
            factor = NoisyFunction(One(1), self.noise, seed.child(2))
            objective = _DisturbedObjective(objective, rotation, factor, policy)
            objective.variables = self.named_variables
            space = dataclasses.replace(space, rotation=rotation)
        objective.may_be_infeasible = self.constrained
        return space, objective


class InstancedBenchmark(InstancedProblem, PlainBenchmark):
    """A benchmark whose `instance` makes the objective of each run."""

    def objective_of(self, run: int) -> Callable[[Any], Any]:
        assert self.benchmark.instance
        if not callable(objective := self.benchmark.instance(self.number_of(run), self.n)):
            raise TypeError(f"instance= of {self.name} must return a function, not {objective!r}")
        return objective


@dataclass
class _DisturbedObjective(Objective):
    """Another objective, with the very rotation and noise that a compiled one would get."""

    inner: Objective
    rotation: Matrix | None
    factor: Function
    policy: CallPolicy = dataclasses.field()

    def call(self, x: Vector, number: int) -> Evaluation:
        evaluation = self.inner.call(x if self.rotation is None else self.rotation @ x, number)
        evaluation.value *= self.factor(np.zeros(1), number)
        return evaluation
