"""An optimiser that is a class with `ask` and `tell`."""

import inspect
import math
from collections.abc import Callable
from typing import Any

from mulambda.strategies.compiled import Matrix
from mulambda.strategies.python.proposer import Proposer, ToldRows, as_points
from mulambda.strategies.python.task import OptimizerTask


class AskAndTell(Proposer):
    """Drives an object with `ask()` and `tell(points, values)`.

    Its `tell` also gets `constraints` and `numbers`, if it has parameters of those names.
    """

    def __init__(self, make: Callable[[OptimizerTask], Any], task: OptimizerTask) -> None:
        self._make, self._task = make, task
        self._optimizer: Any = None

    def ask(self) -> Matrix:
        if self._optimizer is None:
            self._optimizer = self._make(self._task)
            names = inspect.signature(self._optimizer.tell).parameters
            self._wanted = [name for name in ("constraints", "numbers") if name in names]
        points = self._optimizer.ask()
        self.has_converged = points is None and getattr(self._optimizer, "success", None) is True
        return as_points(() if points is None else points, self._task.n, "ask() returned")

    def tell(self, rows: ToldRows) -> None:
        values = rows.values if "constraints" in self._wanted else rows.scores
        extras = {name: getattr(rows, name) for name in self._wanted}
        self._optimizer.tell(rows.points, values, **extras)

    @property
    def step_size(self) -> float:
        step = getattr(self._optimizer, "step_size", None)
        return float(step) if isinstance(step, float | int) else math.nan
