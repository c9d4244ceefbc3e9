"""The result of evaluating one point."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

from mulambda.platform.objectives.errors import picklable_error

OutputValues: TypeAlias = dict[str, Any]  # by name: numbers, truth values, texts or None


@dataclass(slots=True)
class Evaluation:
    """What the objective gave for one point. The value is minimised."""

    value: float = math.nan
    constraints: list[float] | None = None  # they hold where they are at most 0
    calls: int = 1  # of the objective, with repeats and retries
    error: str | None = None  # why it has no value, if the run goes on and ranks it last
    exception: Exception | None = None  # why it has no value, if that ends the run
    streams: tuple[str, ...] = ()  # see `StreamWatch`
    outputs: OutputValues | None = None  # in the user's sign
    spared: bool = False  # a cheap test has refused the point, so the objective was not called

    @property
    def feasible(self) -> bool:
        """Whether it has a value that could be the best."""
        return self.value < math.inf and all(g <= 0 for g in self.constraints or ())

    @property
    def violation(self) -> float:
        """The sum of what its constraints exceed 0 by; infinite if any result is missing."""
        total = sum(g for g in self.constraints or () if not g <= 0)
        return total if self.value < math.inf and total == total else math.inf

    def ends_run(self, target: float) -> bool:
        """Whether it failed or reached the target, so that no further point is needed."""
        return self.exception is not None or (self.value <= target and self.feasible)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = (self.value, self.constraints, self.calls, self.error)
        later = (self.streams, self.outputs, self.spared)
        return Evaluation, (*fields, picklable_error(self.exception), *later)
