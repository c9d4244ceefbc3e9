"""A compiled function as an objective."""

import time

from mulambda.platform.objectives.objective import CallPolicy, Objective
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.function import Function


class CompiledObjective(Objective):
    """A benchmark's compiled function as an objective, with an optional delay or repeats."""

    def __init__(self, function: Function, *, delay: float = 0.0, repeats: int = 1) -> None:
        self._function = function
        self.delay = delay
        if repeats > 1:
            self.policy = CallPolicy(repeats=repeats)

    def compiled(self) -> Function | None:
        return self._function if not self.delay and self.policy.repeats == 1 else None

    def call(self, x: Vector, number: int) -> Evaluation:
        if self.delay:
            time.sleep(self.delay)
        return Evaluation(self._function(x, number))
