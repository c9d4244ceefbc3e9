"""SciPy's constraints and options, in our terms."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mulambda.platform.objectives.returned import as_constraint_values
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.compiled import Vector
from mulambda.strategies.space.polytope import Polytope
from mulambda.strategies.space.space import Space

EQUALITY_TOLERANCE = 1e-6
STOP_RULES = {"maxfev": "evaluations", "maxiter": "generations", "tol": "min_step"}
OPTIONS = (*STOP_RULES, "jac", "hess", "hessp", "disp")


def _slack(lower: Any, upper: Any) -> Any:
    """By how much an equality may be missed; 0 for any other range."""
    rounding = np.maximum(EQUALITY_TOLERANCE, 1e-13 * np.abs(lower))
    return np.where(np.equal(lower, upper), rounding, 0.0)


@dataclass
class RangeConstraint:
    """The constraint lower ≤ function(x, *args) ≤ upper, as values that must be at most 0."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    lower: Any
    upper: Any
    keep_feasible: Any = None  # true for each value whose violation the objective must not see
    matrix: Any = None  # of a linear one

    def __call__(self, x: Any) -> Vector:
        values = np.array(as_constraint_values(self.function(x, *self.args)))
        slack = _slack(self.lower, self.upper)
        with np.errstate(invalid="ignore"):  # an infinite value holds at an open end
            beyond: Vector = np.fmax(self.lower - values, values - self.upper) - slack
        return beyond


class OneSidedConstraints:
    """A range constraint with a value for each finite end, so that none has a kink."""

    def __init__(self, given: RangeConstraint) -> None:
        self.given = given
        kept = given.keep_feasible
        self._lower, self._upper, kept = np.broadcast_arrays(given.lower, given.upper, kept)
        self._slack = _slack(self._lower, self._upper)
        self._finite = np.isfinite([self._lower, self._upper]).reshape(2, -1)
        self.keep_feasible = None
        if given.keep_feasible is not None:
            self.keep_feasible = kept.all() or np.array([kept, kept])[self._finite]

    def __call__(self, x: Any) -> Vector:
        values = np.array(as_constraint_values(self.given.function(x, *self.given.args)))
        with np.errstate(invalid="ignore"):
            sides = np.array([self._lower - values, values - self._upper]) - self._slack
        finite: Vector = sides[np.broadcast_to(self._finite, sides.shape)]
        return finite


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


def one_sided(functions: Sequence[Callable[[Any], Any]]) -> list[Callable[[Any], Any]]:
    """The constraints as a Lagrangian needs them, and the linear ones last."""
    return [
        OneSidedConstraints(each) if isinstance(each, RangeConstraint) else each
        for each in sorted(functions, key=is_linear)
    ]


def polytope_of(functions: Sequence[Callable[[Any], Any]], space: Space) -> Polytope | None:
    """The points that the linear constraints allow; None without either."""
    blocks = []
    for each in filter(is_linear, functions):
        assert isinstance(each, RangeConstraint)
        matrix = each.matrix.toarray() if hasattr(each.matrix, "toarray") else each.matrix
        rows = np.array(matrix, float, ndmin=2)
        if rows.shape[1] != space.dimension:
            raise InputError(
                f"A LinearConstraint has {rows.shape[1]} columns, for {space.dimension} variables."
            )
        ends = (np.broadcast_to(end, len(rows)) for end in (each.lower, each.upper))
        blocks.append(np.column_stack([rows, *ends]))
    if not blocks:
        return None
    table = np.vstack(blocks)
    units = np.where(space.lower < space.upper, space.sigma0, 1.0)
    polytope = Polytope(table[:, :-2], table[:, -2], table[:, -1], space.lower, space.upper, units)
    if polytope.project(space.start_lower) is None:
        warnings.warn("The linear constraints and the bounds leave no room.", stacklevel=5)
        return None
    return polytope


def constraint_parts(function: Any) -> tuple[Any, tuple[Any, ...]]:
    """The user's own function within a constraint, and the numbers that go with it."""
    function = function.given if isinstance(function, OneSidedConstraints) else function
    if not isinstance(function, RangeConstraint):
        return function, ()
    ends = (np.asarray(function.lower), np.asarray(function.upper))
    return function.function, (*ends, function.args, function.matrix)


def is_linear(function: Callable[[Any], Any]) -> bool:
    return isinstance(function, RangeConstraint) and function.matrix is not None


def _range_constraint(given: Any) -> RangeConstraint:
    kind = str(given.get("type")).lower() if isinstance(given, Mapping) else None
    if kind in ("ineq", "eq") and "fun" in given:
        upper = np.inf if kind == "ineq" else 0.0
        return RangeConstraint(given["fun"], tuple(given.get("args", ())), 0.0, upper)
    if hasattr(given, "lb") and (hasattr(given, "fun") or hasattr(given, "A")):
        function = given.fun if hasattr(given, "fun") else given.A.dot
        kept = np.logical_and(getattr(given, "keep_feasible", False), np.less(given.lb, given.ub))
        matrix = None if hasattr(given, "fun") else given.A
        return RangeConstraint(
            function, (), given.lb, given.ub, kept if kept.any() else None, matrix
        )
    raise InputError(f"A constraint must be a function or one of SciPy's forms, not {given!r}.")
