"""SciPy's constraints and options, in our terms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mulambda.platform.objectives.returned import as_constraint_values
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.compiled import Vector

EQUALITY_TOLERANCE = 1e-6
STOP_RULES = {"maxfev": "evaluations", "maxiter": "generations", "tol": "min_step"}
OPTIONS = (*STOP_RULES, "jac", "hess", "hessp", "disp")


@dataclass
class RangeConstraint:
    """The constraint lower ≤ function(x, *args) ≤ upper, as values that must be at most 0."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    lower: Any
    upper: Any
    keep_feasible: Any = None  # true for each value whose violation the objective must not see

    def __call__(self, x: Any) -> Vector:
        values = np.array(as_constraint_values(self.function(x, *self.args)))
        slack = EQUALITY_TOLERANCE * np.equal(self.lower, self.upper)
        with np.errstate(invalid="ignore"):  # an infinite value holds at an open end
            beyond: Vector = np.fmax(self.lower - values, values - self.upper) - slack
        return beyond


@dataclass
class WithoutGradient:
    """A function that returns its value and its gradient, as under `jac=True`."""

    function: Callable[..., Any]

    def __call__(self, *args: Any) -> Any:
        returned = self.function(*args)
        return returned[0] if isinstance(returned, tuple | list) else returned


def constraint_functions(given: Any) -> list[Callable[[Any], Any]]:
    """Turn constraints in any accepted form into functions whose values must be ≤ 0."""
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return [each if callable(each) else _range_constraint(each) for each in listed]


def _range_constraint(given: Any) -> RangeConstraint:
    kind = str(given.get("type")).lower() if isinstance(given, Mapping) else None
    if kind in ("ineq", "eq") and "fun" in given:
        upper = np.inf if kind == "ineq" else 0.0
        return RangeConstraint(given["fun"], tuple(given.get("args", ())), 0.0, upper)
    if hasattr(given, "lb") and (hasattr(given, "fun") or hasattr(given, "A")):
        function = given.fun if hasattr(given, "fun") else given.A.dot
        kept = np.logical_and(getattr(given, "keep_feasible", False), np.less(given.lb, given.ub))
        return RangeConstraint(function, (), given.lb, given.ub, kept if kept.any() else None)
    raise InputError(f"A constraint must be a function or one of SciPy's forms, not {given!r}.")
