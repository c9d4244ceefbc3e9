"""A user's Python function as an objective."""

import functools
import math
import reprlib
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mulambda.platform.objectives.callback import PythonCallback
from mulambda.platform.objectives.errors import ObjectiveError
from mulambda.platform.objectives.evaluation import Evaluation
from mulambda.platform.objectives.objective import CallPolicy, Objective, as_value
from mulambda.platform.objectives.sources import FunctionReference
from mulambda.strategies.common.clock import pause_run_clock, resume_run_clock
from mulambda.strategies.compiled import Matrix, Vector, kernel
from mulambda.strategies.compiled.interpreter import INTERPRETING
from mulambda.strategies.contract.function import Function
from mulambda.strategies.space.variables import Variables


@dataclass
class PythonObjective(Objective):
    """An objective that calls `function(x, *args)`, with x as an array or as a dict by name."""

    function: Callable[..., Any] | FunctionReference
    dimension: int
    args: tuple[Any, ...] = ()
    constraints: Sequence[Callable[..., Any] | FunctionReference] = ()
    variables: Variables | None = None
    vectorized: bool = False  # it takes one row per point, and returns one value for each
    sign: float = 1.0
    delay: float = 0.0
    policy: CallPolicy = field(default_factory=CallPolicy)

    def compiled(self) -> Function | None:
        if self.constraints or self.vectorized or self.delay or self.policy.repeats > 1:
            return None
        if INTERPRETING:  # `call` does in Python what the wrappers below do in machine code
            return None
        function, args, named = self._callable(), self.args, self.variables
        if named:
            return PythonCallback(
                lambda x: function(named.decode(x), *args), self.dimension, self.sign
            )
        if kind := _numba_function_class(function, args, self.sign):
            return kind(self.dimension)
        return PythonCallback(
            (lambda x: function(x, *args)) if args else function, self.dimension, self.sign
        )

    def user_point(self, x: Vector) -> Any:
        return self.variables.decode(x) if self.variables else x.tolist()

    def call(self, x: Vector, number: int) -> Evaluation:
        if self.delay:
            time.sleep(self.delay)
        constraints = self._constraints_at(x)
        value = as_value(
            self._callable()(self._user_argument(x[None] if self.vectorized else x), *self.args)
        )
        return Evaluation(self.sign * value, constraints)

    def evaluate(
        self, points: Matrix, trials: Sequence[int], target: float = math.nan
    ) -> list[Evaluation]:
        if not self.vectorized or self.policy.repeats > 1 or len(points) < 2:
            return super().evaluate(points, trials, target)
        try:
            time.sleep(self.delay * len(points))
            values = self._batch_values(
                self._callable()(self._user_argument(points), *self.args), len(points)
            )
            signed = (self.sign * values).tolist()
            return list(map(Evaluation, signed, map(self._constraints_at, points)))
        except Exception:  # one by one, to find the points at fault
            evaluations = super().evaluate(points, trials, target)
            if not any(each.exception or each.error for each in evaluations):
                raise
            evaluations[0].calls += len(points)
            return evaluations

    def _callable(self) -> Callable[..., Any]:
        given = self.function
        function = given.resolve() if isinstance(given, FunctionReference) else given
        if "numba" in sys.modules:
            _pause_clock_while_numba_compiles()
        return function

    def _user_argument(self, x: Any) -> Any:
        if self.variables is None:
            return x.copy()
        return self.variables.decode(x) if x.ndim == 1 else [*map(self.variables.decode, x)]

    def _constraints_at(self, x: Vector) -> list[float] | None:
        if not self.constraints:
            return None
        results = [np.ravel(g(self._user_argument(x))).tolist() for g in self.constraints]
        return [as_value(value) for result in results for value in result]

    @staticmethod
    def _batch_values(result: Any, count: int) -> Vector:
        values = np.asarray(result)
        if values.size != count or values.dtype.kind not in "fiub":
            raise ObjectiveError(
                f"A vectorised objective must return one number for each of its {count} rows, "
                f"not {reprlib.repr(result)}."
            )
        return values.astype(float).ravel()


@functools.cache
def _pause_clock_while_numba_compiles() -> None:
    from numba.core import event

    methods = {
        "on_start": lambda self, event: pause_run_clock(),
        "on_end": lambda self, event: resume_run_clock(),
    }
    event.register("numba:compiler_lock", type("Pause", (event.Listener,), methods)())


def _numba_function_class(target: Any, args: tuple[Any, ...], sign: float) -> type[Function] | None:
    """A numba-compiled function wrapped for the fused loop; None for any other."""
    numba = sys.modules.get("numba")
    if numba is None or not numba.extending.is_jitted(target):
        return None
    # Arguments are frozen into the code, which then cannot be used again.
    return (
        _wrap_numba_function(target, args, sign)
        if args
        else _wrap_numba_function_once(target, (), sign)
    )


def _wrap_numba_function(target: Any, args: tuple[Any, ...], sign: float) -> type[Function] | None:
    from numba.core.errors import NumbaError

    class Wrapped(Function):
        @kernel
        def value(self, x: Vector, number: int) -> float:
            own = self.argument
            for i in range(len(x)):
                own[i] = x[i]
            arguments = (own,) + args  # noqa: RUF005 (numba cannot unpack into a tuple)
            try:
                return sign * float(target(*arguments))
            except Exception:  # Python calls it again, to learn what was raised
                self.failed = True
                return 0.0

    try:
        Wrapped(1)
    except (NumbaError, ValueError, TypeError):  # such as a result that is no number
        return None
    return Wrapped


_wrap_numba_function_once = functools.cache(_wrap_numba_function)
