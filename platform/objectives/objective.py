"""The objective as the platform sees it: picklable, minimised, and safe to call."""

import math
import numbers
import reprlib
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from mulambda.strategies.common.settings import Count, Maybe, Positive, Settings, Whole
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.function import Function


class ObjectiveError(RuntimeError):
    """The objective gave no usable value. The message holds the cause and the point."""


class Policy(Settings):
    """How an objective is called, and what follows when that goes wrong."""

    on_error: Literal["fail", "worst"] = Field(
        default="fail", description="an error fails the run, or ranks its point last"
    )
    timeout: Maybe[Positive] = Field(
        default=None, description="seconds, after which a call is an error"
    )
    retries: Whole = Field(default=2, description="further tries for a point whose process died")
    repeats: Count = Field(
        default=1, description="calls whose mean is one evaluation, against noise"
    )


class Constrained(NamedTuple):
    """A value with its constraints, which hold where they are at most 0."""

    value: float
    constraints: list[float]


@dataclass
class Outcome:
    """The results of the first points of a batch: all, unless one hit the target or failed."""

    values: list[float] = field(default_factory=list)
    constraints: dict[int, list[float]] = field(default_factory=dict)  # by place in the batch
    tolerated: dict[int, str] = field(default_factory=dict)  # errors that rank their point last
    calls: int = 0
    failure: Exception | None = None  # of the point after the last value

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"failure": portable(self.failure)}


class Objective:
    """Subclasses override `call`, and `compiled` where the fused loop can do the work."""

    policy = Policy.model_construct()  # validating would cost each worker a tenth of a second
    sign = 1.0  # −1 maximises
    delay = 0.0  # seconds that each call is made to take

    def compiled(self) -> Function | None:
        """The same function for the fused loop, with the sign applied."""
        return None

    def call(self, x: Vector, number: int) -> float | Constrained:
        """One call, in the user's sign. `x` is the callee's own; `number` fixes any noise."""
        raise NotImplementedError

    def show(self, x: Vector) -> Any:
        """A point as the user knows it."""
        return x.tolist()

    def evaluate(self, points: Matrix, trials: Sequence[int], target: float = math.nan) -> Outcome:
        """Evaluate points in order, up to the first that reaches the target."""
        outcome, sign, repeats = Outcome(), self.sign, self.policy.repeats
        values, call = outcome.values, self.call
        for x, number in zip(points.copy(), trials, strict=True):
            try:
                outcome.calls += 1
                result = call(x, number) if repeats == 1 else self._mean(x, number, outcome)
            except (Exception, SystemExit) as error:
                if self.give_up(outcome, error, points[len(values)]):
                    break
                continue
            if isinstance(result, Constrained):
                outcome.constraints[len(values)] = result.constraints
                values.append(sign * result.value)
                if values[-1] <= target and all(g <= 0 for g in result.constraints):
                    break
            else:
                values.append(sign * result)
                if sign * result <= target:
                    break
        return outcome

    def give_up(self, outcome: Outcome, error: BaseException, x: Vector) -> bool:
        """Enter a point's error by the policy, and say whether it ends the run."""
        if not isinstance(error, Exception):
            error = ObjectiveError(f"The objective called sys.exit({error}).")
        error.add_note(f"The point was {self.show(x)}")
        if self.policy.on_error == "fail":
            outcome.failure = error
            return True
        outcome.tolerated[len(outcome.values)] = describe(error)
        outcome.values.append(math.nan)
        return False

    def _mean(self, x: Vector, number: int, outcome: Outcome) -> float | Constrained:
        repeats, results = self.policy.repeats, []
        for repeat in range(repeats):
            outcome.calls += repeat > 0
            results.append(self.call(x.copy(), number * repeats + repeat))
        constrained = [result for result in results if isinstance(result, Constrained)]
        if not constrained:
            return float(np.mean(results))
        values, constraints = zip(*constrained, strict=True)
        return Constrained(float(np.mean(values)), np.mean(constraints, axis=0).tolist())


def as_value(result: Any) -> float:
    """A number, or an array that holds just one."""
    if isinstance(result, float):
        return float(result)
    if not isinstance(result, str | bytes | complex | np.complexfloating | None):
        try:
            if isinstance(result, numbers.Real) or np.ndim(result) == 0:
                return float(result)
            if np.size(result) == 1:
                return as_value(np.asarray(result).item())
        except (TypeError, ValueError, OverflowError):
            pass
    raise ObjectiveError(f"The objective must return one number, not {reprlib.repr(result)}.")


def describe(error: BaseException) -> str:
    """The user's part of a traceback, with its notes."""
    if isinstance(error, ObjectiveError):
        return "\n".join([str(error), *getattr(error, "__notes__", ())])
    first = error.__traceback__
    while first and first.tb_frame.f_globals.get("__name__", "").startswith("mulambda."):
        first = first.tb_next
    lines = traceback.format_exception(type(error), error, first or error.__traceback__)
    return "".join(lines).rstrip()


def portable(error: Exception | None) -> Exception | None:
    """An error that survives pickling, which a traceback or a user's own class may not."""
    return error and ObjectiveError(describe(error))
