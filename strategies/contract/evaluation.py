"""The result of evaluating one point."""

import copy
import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from mulambda.strategies.common.objective_errors import picklable_error
from mulambda.strategies.compiled import Matrix, Vector

OutputValues: TypeAlias = dict[str, Any]  # by name: numbers, arrays, truth values, texts or None
RESIDUALS = "residuals"  # the output of a fit whose sum of squares is the value


class PlacedOutputs(dict[str, Any]):
    """Outputs that came without names, and have got those of the objectives by their places."""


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
    refused: bool = False  # a cheap test has refused the point, so the objective was not called
    readings: list[str] | None = None  # for each output of a program, where it was read
    # If there are several, each minimised. `value` is then 0, or NaN if any has no usable value.
    objectives: tuple[float, ...] | None = None

    @property
    def feasible(self) -> bool:
        """Whether it has a value that could be the best."""
        return self.value < math.inf and all(g <= 0 for g in self.constraints or ())

    @property
    def feasible_value(self) -> float:
        """The value, or NaN if a constraint is violated."""
        return self.value if self.constraints is None or self.feasible else math.nan

    @property
    def violation(self) -> float:
        """The sum of what its constraints exceed 0 by; infinite if any result is missing."""
        total = sum([g for g in self.constraints if not g <= 0]) if self.constraints else 0.0
        return total if self.value < math.inf and total == total else math.inf

    @property
    def standing(self) -> tuple[float, float]:
        """The key by which results rank, the least first: by violation, and then by value."""
        violation = self.violation
        return violation, self.value if violation < math.inf else math.inf

    @property
    def residuals(self) -> Vector | None:
        """Those of a fit. A failed point has none, nor has a result that is known by its value."""
        found = self.outputs.get(RESIDUALS) if self.outputs else None
        return found if isinstance(found, np.ndarray) else None

    @property
    def is_plain(self) -> bool:
        """Whether its value is all that there is to keep of it."""
        return self.constraints is None and self.outputs is None and not self.refused

    def ends_run(self, target: float) -> bool:
        """Whether it failed or reached the target, so that no further point is needed."""
        return self.exception is not None or (self.value <= target and self.feasible)

    def __reduce__(self) -> tuple[Any, ...]:
        sent = replace(self, exception=picklable_error(self.exception)) if self.exception else self
        return Evaluation, _fields_of(sent)


_fields_of = operator.attrgetter(*Evaluation.__slots__)


def mean_outputs(results: Sequence[OutputValues]) -> OutputValues:
    """The mean of each number or array that varies; the last value of any other output."""
    means = copy.copy(results[-1])
    for name in means:
        values: list[Any] = [outputs.get(name) for outputs in results]
        if not all(isinstance(value, int | float | np.ndarray) for value in values):
            continue
        if len(set(map(np.shape, values))) == 1 and np.not_equal(values, values[0]).any():
            mean = np.mean(values, axis=0)
            means[name] = mean if mean.ndim else float(mean)
    return means


def as_rows(lists: Sequence[Any]) -> Matrix:
    """Lists of equally many numbers as a matrix, in a third of the time of `np.array`."""
    flat = np.fromiter(itertools.chain.from_iterable(lists), float)
    return flat.reshape(len(lists), len(lists[0]))
