"""A fit: the residuals of a model's outputs, whose sum of squares is the objective."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mulambda.platform.objectives.returned import MAX_NUMBERS, as_outputs, output_named
from mulambda.strategies.common.objective_errors import ObjectiveError, SetupError
from mulambda.strategies.common.values import abridged, real_array
from mulambda.strategies.common.words import counted, first_few
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import RESIDUALS, OutputValues

SUM_OF_SQUARES = "sum_of_squares"  # the output that a fit minimises
MAX_RESIDUALS = MAX_NUMBERS
_PRINTED_DIGITS = 1e-6  # the share by which a program may have rounded the end of its x


@dataclass(frozen=True, eq=False)
class MeasuredCurve:
    """The measurements of one output."""

    name: str
    x: Vector  # where each was taken; without a fit's x, its row of the data from 0
    values: Vector
    sigma: Vector  # 1 where none is given


@dataclass(frozen=True, eq=False)
class Fit:
    """How outputs give residuals: by curves' distances from their measurements, or as they are."""

    curves: tuple[MeasuredCurve, ...] = ()  # none, if the objective gives residuals itself
    x: str | None = None  # the output that says where the others were computed
    rows: int = 0  # of the data
    has_sigma: bool = False
    has_absolute_sigma: bool = False  # else the errors are scaled by the residuals' size

    @property
    def needed(self) -> list[str]:
        """The outputs that the residuals are made of."""
        names = [*filter(None, [self.x]), *(curve.name for curve in self.curves)]
        return names or [RESIDUALS]

    def outputs_in(self, returned: Any) -> OutputValues:
        """What a function has returned, by name. Residuals may come without one."""
        if hasattr(returned, "columns") and self.curves:
            returned = {name: returned[name] for name in returned.columns}
        has_names = isinstance(returned, Mapping) or hasattr(returned, "__dataclass_fields__")
        if not (has_names or hasattr(returned, "_asdict") or self.curves):
            if getattr(getattr(returned, "dtype", None), "kind", "") == "c":
                raise SetupError("Residuals must be real: return np.r_[r.real, r.imag].")
            returned = {RESIDUALS: returned}
        return as_outputs(returned)

    def completed(self, outputs: OutputValues) -> OutputValues:
        """These outputs, with their residuals and the sum of their squares."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.curves:
                residuals = np.concatenate([self._residuals_of(c, outputs) for c in self.curves])
            else:
                residuals = _curve_in(outputs, RESIDUALS)
            total = float(np.square(residuals).sum())
        return outputs | {RESIDUALS: residuals, SUM_OF_SQUARES: total}

    def by_curve(self, residuals: Vector) -> list[tuple[MeasuredCurve, Vector]]:
        ends = np.cumsum([len(curve.values) for curve in self.curves])
        return list(zip(self.curves, np.split(residuals, ends), strict=False))

    def _residuals_of(self, curve: MeasuredCurve, outputs: OutputValues) -> Vector:
        if curve.name not in outputs:
            raise ObjectiveError(
                f"The data's column {curve.name} has no output among {first_few(list(outputs), 12)}"
                ". If it is no curve to fit, name those that are in problem.fit.y."
            )
        values = _curve_in(outputs, curve.name)
        wanted = self.rows if self.x is None else len(_curve_in(outputs, self.x))
        if len(values) != wanted:
            other = f"{self.x} has {wanted:,}" if self.x else f"the data has {wanted:,} rows"
            remedy = "" if self.x else " To interpolate, set problem.fit.x."
            raise ObjectiveError(
                f"The output {curve.name} has {counted(len(values), 'value')}, but {other}.{remedy}"
            )
        if self.x is None:
            at_measured = values[curve.x.astype(int)]
        else:
            at_measured = _interpolated(self.x, _curve_in(outputs, self.x), values, curve.x)
        residuals: Vector = (at_measured - curve.values) / curve.sigma
        return residuals

    def interpolation_error(self, curve: MeasuredCurve, outputs: OutputValues) -> float:
        """The sum of squares by which a smooth curve would differ from the straight pieces."""
        from scipy.interpolate import PchipInterpolator

        if self.x is None:
            return 0.0
        x, firsts = np.unique(_curve_in(outputs, self.x), return_index=True)
        values = _curve_in(outputs, curve.name)[firsts]
        if len(x) < 3 or not np.isfinite(values).all():
            return 0.0
        errors = PchipInterpolator(x, values)(curve.x) - np.interp(curve.x, x, values)
        return float(np.square(errors / curve.sigma).sum())

    def to_line(self) -> dict[str, Any]:
        return vars(self) | {"curves": [vars(curve) for curve in self.curves]}

    @classmethod
    def from_line(cls, line: dict[str, Any]) -> Self:
        curves = tuple(
            MeasuredCurve(each["name"], *(np.array(each[key]) for key in ("x", "values", "sigma")))
            for each in line["curves"]
        )
        return replace(cls(**line), curves=curves)


def _curve_in(outputs: OutputValues, name: str) -> Vector:
    """An output as a flat array. One number is an array of one."""
    given = output_named(outputs, name)
    array = given if isinstance(given, np.ndarray) else real_array([given])
    if array is None:
        kind = ObjectiveError if given is None else SetupError
        raise kind(
            f"The output {name} must be from 1 to {MAX_RESIDUALS:,} real numbers, not "
            f"{reprlib.repr(abridged(given)) if len(str(given)) > 60 else given}."
        )
    if array.size != max(array.shape):
        raise SetupError(
            f"The output {name} has the shape {array.shape}, as when a column is subtracted from a "
            "row. If that is meant, flatten it with .ravel()."
        )
    return array.astype(float, copy=False).ravel()


def _interpolated(name: str, x: Vector, values: Vector, measured: Vector) -> Vector:
    """A curve at the measured points, by straight lines, and never beyond its ends."""
    if x[0] > x[-1]:
        x = x[::-1]
        values = values[::-1]
    if not ((gaps := np.diff(x)) >= 0).all():
        turn = x[np.argmin(gaps >= 0)]
        raise ObjectiveError(
            f"The output {name} must only rise or only fall, but does not at {turn:.7g}."
        )
    steps = gaps[gaps > 0]
    slack = _PRINTED_DIGITS * np.abs(x[[0, -1]]) + 1e-12 * (x[-1] - x[0])
    slack = np.minimum(slack, steps[[0, -1]] / 2) if len(steps) else slack
    if not x[0] - slack[0] <= measured.min() <= measured.max() <= x[-1] + slack[1]:
        raise ObjectiveError(
            f"The output {name} runs from {x[0]:.9g} to {x[-1]:.9g}, but the measurements from "
            f"{measured.min():.9g} to {measured.max():.9g}. A fit does not extrapolate."
        )
    found: Vector = np.interp(measured, x, values)
    return found
