"""An objective's results by name: one is the value, and limits constrain others."""

import contextlib
import math
import reprlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mulambda.platform.objectives.fit import SUM_OF_SQUARES, Fit
from mulambda.platform.objectives.limits import Limit, parse_limits
from mulambda.platform.objectives.returned import as_outputs, as_outputs_by_row, output_named
from mulambda.platform.objectives.several import LARGEST_OBJECTIVE, SeveralObjectives
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.objective_errors import ObjectiveError
from mulambda.strategies.common.values import abridged
from mulambda.strategies.contract.evaluation import RESIDUALS, Evaluation, OutputValues
from mulambda.strategies.front.measures import Indicator


@dataclass(frozen=True)
class NamedOutputs:
    """Which output is the objective, or which are several, and the limits on any of them."""

    objective: (
        str  # empty with several, or in a design that has none. Results then have the value 0
    )
    limits: dict[str, Limit] = field(default_factory=dict)
    several: SeveralObjectives | None = None
    fit: Fit | None = None  # which adds the objective to the outputs

    @classmethod
    def of(
        cls,
        objective: Any,
        limits: Any,
        prefix: str = "",
        *,
        objectives: Any = None,
        reference: Any = None,
        fit: Fit | None = None,
    ) -> "NamedOutputs | None":
        """From the user's settings of these names; None if they have named no output."""
        parsed = parse_limits(limits, f"{prefix}limits")
        none = "null" if prefix else "None"
        if fit and (objectives is not None or objective not in (None, "", SUM_OF_SQUARES)):
            raise InputError(
                f"A fit minimises the sum of squares: make {prefix}objective and "
                f"{prefix}objectives {none}."
            )
        objective = SUM_OF_SQUARES if fit else objective
        if objectives is not None:
            if objective:
                raise InputError(
                    f"Set {prefix}objective or {prefix}objectives, not both: make one {none}."
                )
            return cls("", parsed, SeveralObjectives.of(objectives, reference, prefix))
        if reference is not None:
            raise InputError(f"{prefix}reference goes with {prefix}objectives: make it {none}.")
        if objective is None and not parsed:
            return None
        if not isinstance(objective, str):
            raise InputError(
                f"Set {prefix}objective to the name of the output to optimise, or "
                f"{prefix}objectives to several."
            )
        return cls(objective, parsed, fit=fit)

    @property
    def needed(self) -> list[str]:
        """The outputs without which a point has no result."""
        sought = self.several.signs if self.several else [self.objective]
        return list(dict.fromkeys(filter(None, [*sought, *self.limits])))

    @property
    def read(self) -> list[str]:
        """The outputs that the objective must give. A fit makes its sum of squares of those."""
        if self.fit is None:
            return self.needed
        return [name for name in (*self.fit.needed, *self.limits) if name != SUM_OF_SQUARES]

    @property
    def indicator(self) -> Indicator | None:
        return self.several.indicator if self.several else None

    def has_value(self, evaluation: Evaluation) -> bool:
        """Whether a result's value is an objective's. A plain number is, even without a name."""
        return bool(self.objective) or evaluation.outputs is None

    def outputs_in(self, returned: Any) -> OutputValues:
        """What a function has returned, by name. Several objectives may come in their order."""
        if self.fit:
            return self.fit.outputs_in(returned)
        return as_outputs(returned, self.several.signs if self.several else ())

    def outputs_by_row(self, returned: Any, count: int) -> list[OutputValues]:
        """Likewise for a vectorised function, which was given this many points."""
        if self.fit and not self.fit.curves and isinstance(returned, np.ndarray):
            returned = {RESIDUALS: returned}
        return as_outputs_by_row(returned, count, self.several.signs if self.several else ())

    def evaluation(self, outputs: OutputValues, sign: float) -> Evaluation:
        """The result that these outputs make. An error holds on to them."""
        objectives = []
        try:
            outputs = self.fit.completed(outputs) if self.fit else outputs
            value = sign * _number(outputs, self.objective) if self.objective else 0.0
            if self.several:
                for name, own in self.several.signs.items():
                    objectives.append(own * _number(outputs, name))
                    if not abs(objectives[-1]) < LARGEST_OBJECTIVE:
                        value = math.nan
            for name in self.limits:
                _number(outputs, name)
        except ObjectiveError as error:
            error.outputs = outputs
            raise
        evaluation = Evaluation(value, self.constraints(outputs) if self.limits else None)
        evaluation.outputs = outputs
        evaluation.objectives = tuple(objectives) if objectives and value == 0 else None
        return evaluation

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
    if type(value := output_named(outputs, name)) is float:
        return value
    if isinstance(value, str | np.ndarray | None):
        shown = reprlib.repr(abridged(value))
        raise ObjectiveError(f"The output {name} must be one number, not {shown}.")
    return as_float(value)
