"""The inner optimisation: the model's best point within some distance of a known one."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize, nnls

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.guided.archive import Mask
from mulambda.strategies.guided.domain import Domain
from mulambda.strategies.guided.surrogate import Surrogate

_STEP_SHARES = np.array([[1.0], [0.5], [0.2]])


def model_optimum(model: Surrogate, domain: Domain, centre: Vector, radius: float) -> Vector:
    """The best point by the model within `radius` of `centre`, in the model's coordinates.

    Categories stay as they are. Integers are rounded, and the reals then fitted to them. Under
    constraints, this also sets the model's multipliers.
    """
    solve = _solve_constrained if model.lagrangian or domain.polytope else _solve_within_bounds
    point = centre
    if domain.integers.any():
        point = domain.rounded(solve(model, domain, point, radius, domain.reals | domain.integers))
    return solve(model, domain, point, radius, domain.reals) if domain.reals.any() else point


def _directions(model: Surrogate, free: Mask) -> Matrix:
    """Orthonormal rows that span the steps of the free variables, in the model's coordinates."""
    rows = model.coordinates.whitening[free]
    return np.eye(len(rows)) if len(rows) == rows.shape[1] else np.linalg.qr(rows.T)[0].T


def _solve_within_bounds(
    model: Surrogate, domain: Domain, point: Vector, radius: float, free: Mask
) -> Vector:
    """A few Newton steps, in which a variable that presses against its bound stays there."""
    regression, coordinates = model.regression, model.coordinates
    first = here = coordinates.of(point[None])[0]
    value, reach = regression(here[None])[0, 0], radius
    for _ in range(2 if regression.is_quadratic else 4):
        gradient = regression.gradients(here)[0]
        slopes = coordinates.whitening @ gradient
        moving = free & ~np.where(slopes > 0, point <= domain.lower, point >= domain.upper)
        if not moving.any():
            break
        basis = _directions(model, moving)
        step = newton_step(basis @ gradient, basis @ regression.hessian(here) @ basis.T, reach)
        tried = domain.inside(
            point + _STEP_SHARES * (moving * (step @ basis @ coordinates.colouring))
        )
        located = coordinates.of(tried)
        values = regression(located)[:, 0]
        if not values[best := values.argmin()] < value:
            reach /= 8
            continue
        moved, gone = math.dist(located[best], here), math.dist(located[best], first)
        point, here, value, reach = tried[best], located[best], values[best], radius - gone
        if reach < 0.05 * radius or moved < 1e-3 * gone:
            break
    return point


def newton_step(gradient: Vector, hessian: Matrix, radius: float) -> Vector:
    """The step of at most about this length that lowers a quadratic most (Moré and Sorensen)."""
    curvatures, axes, _ = lapack.dsyev(hessian)
    slopes = gradient @ axes
    shift = max(0.0, -curvatures[0] * (1 + 1e-9), (np.abs(slopes) / radius - curvatures).max())
    for _ in range(20):
        shifted = np.maximum(curvatures + shift, 1e-300)
        step = slopes / shifted
        if not (length := math.sqrt(step @ step)) > 1.02 * radius:
            break
        shift += (length / radius - 1) * length**2 / (step * step / shifted).sum()
    found: Vector = -axes @ step
    return found


def _solve_constrained(
    model: Surrogate, domain: Domain, point: Vector, radius: float, free: Mask
) -> Vector:
    problem = _ConstrainedProblem(model, domain, point, radius, free)
    step = problem.lowest_feasible()
    if step is None:
        step = problem.least_violating()
    step = np.nan_to_num(step) / max(1.0, math.hypot(*np.nan_to_num(step)))
    found: Vector = domain.inside((point + free * (step @ problem.colouring))[None])[0]
    return found


class _ConstrainedProblem:
    """The model over the unit ball of steps, with every function scaled to a slope near 1."""

    def __init__(
        self, model: Surrogate, domain: Domain, point: Vector, radius: float, free: Mask
    ) -> None:
        self._model, self._origin = model, model.coordinates.of(point[None])[0]
        self._basis = radius * _directions(model, free)
        self.colouring = self._basis @ model.coordinates.colouring
        self._zero = np.zeros(len(self._basis))
        self._set_linear_sides(domain, point, free)
        slopes = model.regression.gradients(self._origin) @ self._basis.T
        self._norms = np.linalg.norm(slopes, axis=1) + 1e-9 * radius
        self._first_value = model.regression(self._origin[None])[0, 0]
        lower = upper = np.zeros(0)
        if lagrangian := model.lagrangian:
            lower, upper = lagrangian.lower, lagrangian.upper
            self._units = self._norms * model.scales
        # A side is an output, a sign and an end. It holds where sign·(output − end) ≥ 0.
        equal = np.flatnonzero(lower == upper)
        above, below = (
            np.flatnonzero(lower < upper),
            np.flatnonzero((-np.inf < lower) & (lower < upper)),
        )
        self._equalities, self._outputs = len(equal), 1 + np.concatenate([equal, above, below])
        self._signs = np.repeat([-1.0, 1.0], [len(equal) + len(above), len(below)])
        self._ends = np.concatenate([upper[equal], upper[above], lower[below]])
        self._values_at, self._slopes_at = b"", b""

    def lowest_feasible(self) -> Vector | None:
        """The step to the constrained optimum; None if it is not found within reach."""
        count = self._equalities
        sides: list[Any] = [
            {
                "type": "ineq",
                "fun": lambda u: np.concatenate([self._values(u)[1 + count :], self._room(u)]),
                "jac": lambda u: np.vstack([self._slopes(u)[1 + count :], self._room_slopes(u)]),
            },
            {
                "type": "eq",
                "fun": lambda u: self._values(u)[1 : 1 + count],
                "jac": lambda u: self._slopes(u)[1 : 1 + count],
            },
        ]
        step = self._slsqp(
            lambda u: self._values(u)[0], lambda u: self._slopes(u)[0], sides[: 1 + bool(count)]
        )
        if not (np.abs(self._violations(step)).max(initial=0) <= 1e-3 and step @ step < 1.1):
            return None
        self._set_multipliers(step)
        return step

    def least_violating(self) -> Vector:
        """The step that comes nearest to feasibility. The multipliers of what remains grow."""
        step = self._slsqp(
            lambda u: (self._violations(u) ** 2).sum() / 2,
            lambda u: self._violations(u) @ self._slopes(u)[1:],
            [{"type": "ineq", "fun": self._room, "jac": self._room_slopes}],
        )
        if (lagrangian := self._model.lagrangian) and np.isfinite(step).all():
            lagrangian.move_multipliers(self._outputs_at(step)[1][1:], 0.2)
        return step

    def _slsqp(self, function: Any, gradient: Any, sides: list[Any]) -> Vector:
        options: Any = {"maxiter": 40, "ftol": 1e-11}
        with warnings.catch_warnings(action="ignore"):
            found = minimize(
                function,
                self._zero,
                jac=gradient,
                method="SLSQP",
                constraints=sides,
                options=options,
            )
        return found.x

    def _set_linear_sides(self, domain: Domain, point: Vector, free: Mask) -> None:
        """The bounds and linear constraints that a step can reach: gaps + normals·step ≥ 0."""
        rows, low, high = (
            self.colouring.T[free],
            (domain.lower - point)[free],
            (domain.upper - point)[free],
        )
        if polytope := domain.polytope:
            values = polytope.rows @ point
            rows = np.vstack([rows, polytope.rows @ self.colouring.T])
            low, high = np.r_[low, polytope.low - values], np.r_[high, polytope.high - values]
        lengths = np.tile(np.linalg.norm(rows, axis=1), 2) + 1e-300
        gaps = np.maximum(np.concatenate([-low, high]) / lengths, 1e-12)
        self._gaps, self._normals = (
            gaps[gaps < 1],
            (np.vstack([rows, -rows]) / lengths[:, None])[gaps < 1],
        )

    def _room(self, step: Vector) -> Vector:
        return np.concatenate([[(1 - step @ step) / 2], self._gaps + self._normals @ step])

    def _room_slopes(self, step: Vector) -> Matrix:
        return np.vstack([-step, self._normals])

    def _outputs_at(self, step: Vector) -> tuple[float, Vector]:
        scaled = self._model.regression((self._origin + step @ self._basis)[None])
        return (scaled[0, 0] - self._first_value) / self._norms[0], self._model.unscaled(scaled)[0]

    def _values(self, step: Vector) -> Vector:
        """The objective, then each side."""
        if step.tobytes() != self._values_at:
            value, outputs = self._outputs_at(step)
            sides = self._signs * (outputs[self._outputs] - self._ends)
            sides = sides / self._units[self._outputs] if len(sides) else sides
            self._values_at, self._last_values = step.tobytes(), np.concatenate([[value], sides])
        return self._last_values

    def _slopes(self, step: Vector) -> Matrix:
        if step.tobytes() != self._slopes_at:
            slopes = self._model.regression.gradients(self._origin + step @ self._basis)
            slopes = slopes @ self._basis.T / self._norms[:, None]
            sides = self._signs[:, None] * slopes[self._outputs]
            self._slopes_at, self._last_slopes = step.tobytes(), np.vstack([slopes[:1], sides])
        return self._last_slopes.copy()

    def _violations(self, step: Vector) -> Vector:
        sides = self._values(step)[1:]
        return np.concatenate([sides[: self._equalities], np.minimum(sides[self._equalities :], 0)])

    def _set_multipliers(self, step: Vector) -> None:
        """Find the forces of the active sides that balance the objective's slope."""
        if not (lagrangian := self._model.lagrangian):
            return
        slopes, count = self._slopes(step), self._equalities
        active = np.r_[
            np.arange(count), count + np.flatnonzero(self._values(step)[1 + count :] < 1e-5)
        ]
        walls = self._room_slopes(step)[self._room(step) < 1e-5]
        normals = np.vstack([slopes[1 + active], -slopes[1 : 1 + count], walls])
        lagrangian.multipliers = np.zeros_like(lagrangian.multipliers)
        if len(active) and np.isfinite(normals).all():
            forces = nnls(normals.T, slopes[0], maxiter=100 * len(normals))[0]
            forces[:count] -= forces[len(active) : len(active) + count]
            outputs = self._outputs[active]
            scaled = (
                -self._signs[active] * forces[: len(active)] * self._units[0] / self._units[outputs]
            )
            np.add.at(lagrangian.multipliers, outputs - 1, scaled)
