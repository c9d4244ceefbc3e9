"""A registered benchmark whose objective is plain Python."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mulambda.experiments.problems.built_in import BuiltInProblem, random_rotation
from mulambda.experiments.problems.catalogue import BENCHMARKS, Benchmark
from mulambda.experiments.problems.functions import NoisyFunction, One
from mulambda.platform.objectives.objective import CallPolicy, Objective
from mulambda.platform.objectives.python import PythonObjective
from mulambda.strategies.common.plugins import is_from_plugin
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.function import Function
from mulambda.strategies.space.space import Space


class PlainBenchmark(BuiltInProblem):
    """A benchmark with an `objective`. It counts as cheap, so a worker does a whole run."""

    @cached_property
    def _definition(self) -> Benchmark | None:
        """The benchmark itself, if workers will not register it by loading a plugin."""
        found = BENCHMARKS[self.name]
        return None if is_from_plugin(found.objective) else found

    @property
    def benchmark(self) -> Benchmark:
        return self._definition or BENCHMARKS[self.name]

    @property
    def optimal_value(self) -> float | None:
        return self.benchmark.optimal_value

    @property
    def constrained(self) -> bool:
        return self.benchmark.constraints is not None

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        benchmark = self.benchmark
        policy = CallPolicy(repeats=self.repeats)
        assert benchmark.objective
        constraints = [benchmark.constraints] if benchmark.constraints else []
        objective: Objective = PythonObjective(
            benchmark.objective, self.n, (), constraints, delay=self.delay, policy=policy
        )
        if self.rotate or self.noise:
            rotation = random_rotation(self.n, seed.child(1)) if self.rotate else None
            factor = NoisyFunction(One(1), self.noise, seed.child(2))
            objective = _DisturbedObjective(objective, rotation, factor, policy)
            space = dataclasses.replace(space, rotation=rotation)
        objective.may_be_infeasible = self.constrained
        return space, objective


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
