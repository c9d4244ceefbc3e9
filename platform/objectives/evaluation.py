"""The result of evaluating one point."""

import math
from dataclasses import dataclass
from typing import Any

from mulambda.platform.objectives.errors import picklable_error


@dataclass(slots=True)
class Evaluation:
    """What the objective gave for one point. The value is minimised."""

    value: float = math.nan
    constraints: list[float] | None = None  # they hold where they are at most 0
    calls: int = 1  # of the objective, with repeats and retries
    error: str | None = None  # why it has no value, if the run goes on and ranks it last
    exception: Exception | None = None  # why it has no value, if that ends the run
    streams: tuple[str, ...] = ()  # see `StreamWatch`

    @property
    def feasible(self) -> bool:
        """Whether it has a value that could be the best."""
        return self.value < math.inf and all(g <= 0 for g in self.constraints or ())

    def ends_run(self, target: float) -> bool:
        """Whether it failed or reached the target, so that no further point is needed."""
        return self.exception is not None or (self.value <= target and self.feasible)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = (self.value, self.constraints, self.calls, self.error)
        return Evaluation, (*fields, picklable_error(self.exception), self.streams)
