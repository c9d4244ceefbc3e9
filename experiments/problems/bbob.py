"""COCO's 24 noiseless functions, through the coco-experiment package."""

import functools
import importlib.util
import time
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from mulambda.experiments.problems.problem import Problem
from mulambda.platform.objectives.callback import PythonCallback
from mulambda.platform.objectives.evaluation import Evaluation
from mulambda.platform.objectives.objective import Objective
from mulambda.strategies.common.errors import Impossible, InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.common.settings import Count, Maybe
from mulambda.strategies.compiled import Vector
from mulambda.strategies.compiled.interpreter import INTERPRETING
from mulambda.strategies.contract.function import Function
from mulambda.strategies.space.space import Space

PREFIX = "bbob_f"
NAMES = tuple(f"{PREFIX}{number}" for number in range(1, 25))
TARGETS = np.array([10.0 ** (exponent / 5) for exponent in range(10, -41, -1)])  # COCO's 51


@functools.lru_cache(maxsize=64)
def _coco_problem(function: int, n: int, instance: int) -> tuple[Any, float]:
    import cocoex

    problem = cocoex.BareProblem("bbob", function, n, instance)
    return problem, float(problem.best_value())


@dataclass
class _BbobObjective(Objective):
    which: tuple[int, int, int]
    delay: float = 0.0

    def compiled(self) -> Function | None:
        if self.delay or INTERPRETING:
            return None
        problem, optimum = _coco_problem(*self.which)
        return PythonCallback(lambda x: problem(x) - optimum, self.which[1], 1)

    def call(self, x: Vector, number: int) -> Evaluation:
        if self.delay:
            time.sleep(self.delay)
        problem, optimum = _coco_problem(*self.which)
        return Evaluation(float(problem(x)) - optimum)


class BbobProblem(Problem):
    """A function of COCO's bbob suite, less its optimal value."""

    instance_: Maybe[Annotated[Count, Field(le=100_000)]] = Field(
        default=None,
        description="one instance for all runs; by default run 0 meets instance 1, and so on",
    )

    def resolved(self) -> Self:
        if importlib.util.find_spec("cocoex") is None:
            raise InputError("The bbob problems need COCO: pip install coco-experiment")
        if not 2 <= (n := self.dimension or 10) <= 40:
            raise Impossible(f"bbob needs dimension 2 to 40, not {n}")
        return self.model_copy(update={"dimension": n})

    def default_stop(self) -> dict[str, Any]:
        return {"target": 1e-8, "evaluations": 10_000 * self.n}

    @property
    def traced_targets(self) -> Vector:
        return TARGETS

    def space(self, bounds: str) -> Space:
        sigma0 = self.sigma0 or 2.0
        return Space.of(
            self.n, start_range=(-4, 4), sigma0=sigma0, lower=-5, upper=5, bounds=bounds
        )

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        which = (int(self.name.removeprefix(PREFIX)), self.n, self.instance_ or run % 100_000 + 1)
        return space, _BbobObjective(which, self.delay)
