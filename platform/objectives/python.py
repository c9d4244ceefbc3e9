"""A user's Python function as an objective."""

import functools
import math
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mulambda.platform.objectives.callback import PythonCallback
from mulambda.platform.objectives.caller_state import CallerState, check_caller_state
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.objective import CallPolicy, Objective
from mulambda.platform.objectives.reference import FunctionReference
from mulambda.platform.objectives.returned import (
    as_constraint_values,
    as_value,
    as_values,
    is_unnamed,
)
from mulambda.strategies.common.clock import pause_run_clock, resume_run_clock
from mulambda.strategies.compiled import Matrix, Vector, kernel
from mulambda.strategies.compiled.interpreter import INTERPRETING
from mulambda.strategies.contract.evaluation import Evaluation, OutputValues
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
    named_outputs: NamedOutputs | None = None
    feasible: Callable[[Any], Any] | None = None
    _takes_rows: bool = False  # a batch that was not square has shown it

    @property
    def _is_called_plainly(self) -> bool:
        """Whether an evaluation is one call of the function at one point, and nothing else."""
        has_tests = bool(self.constraints) or self.feasible is not None
        return not (has_tests or self.vectorized or self.delay or self.policy.repeats > 1)

    def compiled(self) -> Function | None:
        if self.named_outputs or not self._is_called_plainly:
            return None
        if INTERPRETING:  # `call` does in Python what the wrappers below do in machine code
            return None
        function = self._callable()
        args = self.args
        named = self.variables
        if named:
            return PythonCallback(
                lambda x: function(named.decode(x), *args), self.dimension, self.sign
            )
        if kind := _numba_function_class(function, args, self.sign):
            return kind(self.dimension)
        return PythonCallback(
            (lambda x: function(x, *args)) if args else function, self.dimension, self.sign
        )

    def call(self, x: Vector, number: int) -> Evaluation:
        if self.delay:
            time.sleep(self.delay)
        if self.vectorized:
            return self._evaluate_together(x[None], [self._constrained(x)])[0]
        evaluation = self._constrained(x)
        if not evaluation.refused:
            returned = self._callable()(self._user_argument(x), *self.args)
            if named := self._names_for(returned):
                evaluation = self._with_outputs(evaluation, named.outputs_in(returned))
            else:
                evaluation.value = self.sign * as_value(returned)
            evaluation.streams = _streams_used()
        return evaluation

    def evaluate(
        self, points: Matrix, trials: Sequence[int], target: float = math.nan
    ) -> list[Evaluation]:
        named = self.named_outputs
        if named and named.several and self._is_called_plainly:
            return self._evaluate_for_a_front(points, named)
        if not self.vectorized or self.policy.repeats > 1 or len(points) < 2:
            return super().evaluate(points, trials, target)
        try:
            time.sleep(self.delay * len(points))
            return self._evaluate_together(points, self._before_the_call(points))
        except Exception:  # one by one, to find the points at fault
            evaluations = super().evaluate(points, trials, target)
            if not any(each.exception or each.error for each in evaluations):
                raise
            evaluations[0].calls += len(points)
            return evaluations

    def _evaluate_for_a_front(self, points: Matrix, named: NamedOutputs) -> list[Evaluation]:
        """A quicker loop, since no fused one serves several objectives."""
        evaluations: list[Evaluation] = []
        function = None
        arguments = map(self.variables.decode, points) if self.variables else points.copy()
        for row, argument in enumerate(arguments):
            try:
                function = function or self._callable()
                outputs = named.outputs_in(function(argument, *self.args))
                evaluations.append(named.evaluation(outputs, self.sign))
            except (Exception, SystemExit) as error:
                evaluations.append(self.failed_evaluation(error, points[row], calls=1))
                if evaluations[-1].exception:
                    break
        if evaluations:
            evaluations[0].streams = _streams_used()
        return evaluations

    def _callable(self) -> Callable[..., Any]:
        check_caller_state()
        given = self.function
        function = given.resolve() if isinstance(given, FunctionReference) else given
        if "numba" in sys.modules:
            _pause_clock_while_numba_compiles()
        return function

    def _names_for(self, returned: Any) -> NamedOutputs | None:
        """The names by which a result is read. A design that names no output takes numbers too."""
        named = self.named_outputs
        if named is None or named.objective or named.several or named.limits:
            return named
        return None if is_unnamed(returned) else named

    def _user_argument(self, x: Any) -> Any:
        if self.variables is None:
            return x.copy()
        return self.variables.decode(x) if x.ndim == 1 else [*map(self.variables.decode, x)]

    def _before_the_call(self, points: Matrix) -> list[Evaluation]:
        """For each point, an evaluation with what the cheap tests and the constraints say."""
        if self.feasible is None and not self.constraints:
            return [Evaluation() for _ in range(len(points))]
        return [
            Evaluation(calls=0, refused=True) if self.refuses(x) else self._constrained(x)
            for x in points
        ]

    def _constrained(self, x: Vector) -> Evaluation:
        """An evaluation with its constraints alone; refused if the function must not see it."""
        if not self.constraints:
            return Evaluation()
        values = list[float]()
        allowed = True
        for g in self.constraints:
            values += (found := as_constraint_values(g(self._user_argument(x))))
            if (kept := getattr(g, "keep_feasible", None)) is not None:
                allowed &= bool(np.all(np.less_equal(found, 0) | ~kept))
        if allowed:
            return Evaluation(constraints=values)
        unknown = self.named_outputs.constraints({}) if self.named_outputs else []
        return Evaluation(constraints=unknown + values, calls=0, refused=True)

    def _with_outputs(self, constrained: Evaluation, outputs: OutputValues) -> Evaluation:
        """The limits' values come first, since a search expects the linear constraints last."""
        assert self.named_outputs is not None
        evaluation = self.named_outputs.evaluation(outputs, self.sign)
        if constrained.constraints is not None:
            evaluation.constraints = (evaluation.constraints or []) + constrained.constraints
        return evaluation

    def _evaluate_together(self, points: Matrix, evaluations: list[Evaluation]) -> list[Evaluation]:
        """Add the function's results to the evaluations that were not refused."""
        places = np.flatnonzero([not each.refused for each in evaluations])
        batches = [places]
        if len(places) == self.dimension and not self._takes_rows:
            batches = [places[:1], places[1:]]  # a square would hide a function that takes columns
        for batch in filter(len, batches):
            returned = self._callable()(self._user_argument(points[batch]), *self.args)
            if named := self._names_for(returned):
                rows = named.outputs_by_row(returned, len(batch))
                for place, outputs in zip(batch.tolist(), rows, strict=True):
                    evaluations[place] = self._with_outputs(evaluations[place], outputs)
            else:
                values = self.sign * as_values(returned, len(batch))
                for place, value in zip(batch.tolist(), values.tolist(), strict=True):
                    evaluations[place].value = value
            self._takes_rows = True
        evaluations[0].streams = _streams_used()
        return evaluations


def _streams_used() -> tuple[str, ...]:
    state = CallerState.installed
    return state.watch.after_call() if state and state.watch else ()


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
