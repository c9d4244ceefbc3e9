"""Our benchmarks, for any other code."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mulambda.experiments.config.schema import check_keys
from mulambda.experiments.planning.cell_spec import CellSpec
from mulambda.experiments.planning.validation import CellValidator
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.values import plain
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.start import Start
from mulambda.strategies.python.optimizer import PythonOptimizer
from mulambda.strategies.python.task import OptimizerTask


class BenchmarkFunction:
    """One run's instance of a benchmark, as a plain function. `mulambda.benchmark` makes one."""

    def __init__(self, cell_spec: CellSpec, run: int) -> None:
        spec = cell_spec.run_spec(run)
        space = spec.task.space
        self._objective = spec.objective
        self.name = cell_spec.problem.name
        self.dimension = space.dimension
        self.maximize = cell_spec.problem.maximised
        self.target = cell_spec.stop.target
        self.budget = cell_spec.stop.evaluations
        self.lower = space.lower.copy()
        self.upper = space.upper.copy()
        self.integers = space.kinds != 0
        box = PythonOptimizer.box_for(space)
        start = Start(space, box, box.sigma0, spec.seed.child(0), 0)
        task = OptimizerTask.of(start)
        self.x0 = space.lower.copy()
        self.x0[box.free] = task.x0
        self.sigma0 = task.sigma0
        self.objectives = len(spec.task.indicator.reference) if spec.task.indicator else 1
        self.evaluations = 0

    def __call__(self, x: Any) -> Any:
        """A point's value; with several objectives, an array of them."""
        evaluation = self._evaluate(x)
        self.evaluations += 1
        if self.objectives > 1:
            return np.array(evaluation.objectives or [np.nan] * self.objectives)
        return self._objective.sign * evaluation.value

    def constraints(self, x: Any) -> Vector:
        """The values that must be at most 0; none for most benchmarks. It counts no evaluation."""
        return np.array(self._evaluate(x).constraints or ())

    def __repr__(self) -> str:
        return f"benchmark({self.name!r}, dimension={self.dimension})"

    def _evaluate(self, x: Any) -> Evaluation:
        if (named := self._objective.variables) and isinstance(x, Mapping):
            x = named.filled(x)
            x = [named.coordinate(name, x[name]) for name in named.by_name]
        point = np.array(x, float)
        if point.shape != (self.dimension,):
            raise InputError(f"{self!r} takes one point, not the shape {point.shape}.")
        evaluation = self._objective.evaluate_point(point, self.evaluations)
        if evaluation.exception:
            raise evaluation.exception
        return evaluation


def benchmark(
    name: str, dimension: int | None = None, *, run: int = 0, seed: int = 0, **settings: Any
) -> BenchmarkFunction:
    """A benchmark as a function, with the start, rotation and noise of that run of a campaign.

    >>> f = mulambda.benchmark("b6", dimension=20, rotate=True)
    >>> scipy.optimize.minimize(f, f.x0).fun < f(f.x0)
    True

    run, seed: the run's number, and the campaign's seed.
    settings: any further keys of `problem.*`.

    The function has `name`, `dimension`, `target`, `budget`, `x0`, `sigma0`, `lower`, `upper`,
    `integers`, `maximize` and `constraints(x)`, and counts its calls in `evaluations`.
    """
    given = {f"problem.{key}": plain(value) for key, value in settings.items()}
    check_keys(given)
    if not isinstance(run := plain(run), int) or run < 0:
        raise InputError(f"run={run!r}: must be a whole number from 0.")
    flat = {"problem": name, "problem.dimension": dimension, "seed": seed, "strategy": "random"}
    cell_spec = CellValidator().validate(flat | given)
    if cell_spec.problem.user_defined:
        raise InputError(f"{name} is no benchmark: see `mulambda list problems`.")
    if unread := settings.keys() - cell_spec.problem.keys():
        raise InputError(f"{name} has no setting {min(unread)}.")
    return BenchmarkFunction(cell_spec, run)
