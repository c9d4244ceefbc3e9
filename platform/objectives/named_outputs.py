"""An objective's results by name: one is the value, and limits constrain others."""

import contextlib
import math
import reprlib
from dataclasses import dataclass, field
from typing import Any

from mulambda.platform.objectives.limits import Limit, parse_limits
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.objective_errors import ObjectiveError
from mulambda.strategies.common.words import first_few
from mulambda.strategies.contract.evaluation import Evaluation, OutputValues


@dataclass(frozen=True)
class NamedOutputs:
    """Which output is the objective, and the limits on any of them."""

    objective: str  # empty in a design that has none, whose results then all have the value 0
    limits: dict[str, Limit] = field(default_factory=dict)

    @classmethod
    def of(cls, objective: Any, limits: Any, prefix: str = "") -> "NamedOutputs | None":
        """From the user's `objective` and `limits`; None if they have named neither."""
        parsed = parse_limits(limits, f"{prefix}limits")
        if objective is None and not parsed:
            return None
        if not isinstance(objective, str):
            raise InputError(f"Set {prefix}objective to the name of the output to optimise.")
        return cls(objective, parsed)

    @property
    def needed(self) -> list[str]:
        """The outputs without which a point has no result."""
        return list(dict.fromkeys(filter(None, [self.objective, *self.limits])))

    def has_value(self, evaluation: Evaluation) -> bool:
        """Whether a result's value is an objective's. A plain number is, even without a name."""
        return bool(self.objective) or evaluation.outputs is None

    def evaluation(self, outputs: OutputValues, sign: float) -> Evaluation:
        """The result that these outputs make. An error holds on to them."""
        try:
            value = sign * _number(outputs, self.objective) if self.objective else 0.0
            for name in self.limits:
                _number(outputs, name)
        except ObjectiveError as error:
            error.outputs = outputs
            raise
        return Evaluation(value, self.constraints(outputs) or None, outputs=outputs)

    def constraints(self, outputs: OutputValues) -> list[float]:
        """The values that must be at most 0, with NaN for an output that has no number."""
        limits = self.limits.items()
        return [g for name, limit in limits for g in limit.constraints(as_float(outputs.get(name)))]

    def unmet(self, outputs: OutputValues) -> list[str]:
        """The names of the limits that these outputs do not meet."""
        limits = self.limits.items()
        return [
            name for name, limit in limits if not limit.margin(as_float(outputs.get(name))) >= 0
        ]

    def shortfall(self, outputs: OutputValues) -> str:
        """The unmet limits in words, each with the output's value."""
        return "; ".join(
            f"{name} is {as_float(outputs.get(name)):.6g}, not {self.limits[name]}"
            for name in self.unmet(outputs)
        )


def as_float(value: Any) -> float:
    """An output as a number; NaN if it is none."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return float(value)
    return math.nan


def _number(outputs: OutputValues, name: str) -> float:
    if name not in outputs:
        found = first_few(list(outputs), 12) or "none"
        raise ObjectiveError(f"The output {name} is missing. Its outputs are: {found}.")
    if isinstance(value := outputs[name], str | None):
        raise ObjectiveError(f"The output {name} must be one number, not {reprlib.repr(value)}.")
    return as_float(value)
