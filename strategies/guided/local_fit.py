"""A fit's model at one moment, and the points that it suggests."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.fit.slopes import reduced
from mulambda.strategies.guided.damped_step import Sides, damped_step
from mulambda.strategies.guided.domain import Domain
from mulambda.strategies.guided.residual_model import (
    ROUGHNESS,
    Geometry,
    ResidualModel,
    likeliest_roughness,
)

_ITERATIONS = 10  # of Gauss and Newton's method on the model
_SHARES = (1.0, 0.5, 0.2)
_UNKNOWN = 100.0  # the blur of a slope that no point shows


class FitResult(NamedTuple):
    point: Vector
    value: float
    residuals: Vector
    constraints: Vector

    @property
    def is_infeasible(self) -> bool:
        return bool((self.constraints > 0).any())

    def merit(self, penalty: float) -> float:
        return self.value + penalty * float(np.maximum(self.constraints, 0).sum())


class Forecast(NamedTuple):
    """The model's best point within some radius, and what the model expects there."""

    point: Vector
    length: float  # of the step
    gain: float  # of the merit
    penalty: float  # the weight of violations in that merit
    constraints: Vector


class LocalFit:
    """The model round a centre. Its steps are in units of each variable's `scales`."""

    def __init__(
        self, domain: Domain, centre: FitResult, others: Sequence[FitResult], scales: Vector
    ) -> None:
        self._domain = domain
        self.centre = centre
        self._offsets = np.array([each.point for each in others]) - centre.point
        residuals, changes = reduced(centre.residuals, [e.residuals for e in others], domain.n)
        limits = np.array([each.constraints for each in others]) - centre.constraints
        self._count = len(residuals)
        self._at_centre = np.r_[residuals, centre.constraints]
        self._changes = np.hstack([changes, limits])
        self.roughness = likeliest_roughness(self._offsets / scales, changes)
        self._fit(scales)

    def rescaled(self, scales: Vector) -> Self:
        other = copy.copy(self)
        other._fit(scales)
        return other

    def _fit(self, scales: Vector) -> None:
        self.scales = scales
        self._geometry = Geometry(self._offsets / scales, self.roughness)
        self._model = ResidualModel(self._geometry, self._at_centre, self._changes)
        self.jacobian: Matrix = self._model.slopes[:, : self._count].T

    @property
    def blur(self) -> float:
        """The largest error of a slope along which the domain lets a point move."""
        centre = self.centre.point
        length = 1e-3
        axes = np.diag(length * self.scales)
        steps = self._domain.inside(centre + np.vstack([axes, -axes])) - centre
        return float(self._geometry.blur(steps / self.scales / length).max())

    @property
    def least_radius(self) -> float:
        """The length below which a step shows more of the roughness than of the slopes."""
        return math.sqrt(self.roughness) if self.roughness > ROUGHNESS[0] else 0.0

    @property
    def is_determined(self) -> bool:
        return self.blur < _UNKNOWN and bool(np.isfinite(self.jacobian).all())

    def optimum(self, radius: float, penalty: float, margins: Vector | float) -> Forecast:
        """The model's best point, which keeps these margins from the constraints' bounds."""
        count = self._count
        step = np.zeros(self._domain.n)
        outputs = self._model(step)
        for iteration in range(_ITERATIONS):
            jacobian = self._model.jacobian(step)
            offsets = outputs - jacobian @ step
            sides = self._sides(jacobian[count:], -offsets[count:] - margins)
            found = damped_step(jacobian[:count], offsets[:count], radius, sides)
            if iteration == 0:
                penalty = self._penalty_for(
                    found.multipliers[: len(outputs) - count], found.step, penalty
                )
            merit = self._merit(outputs, penalty, margins)
            tried = (step + share * (found.step - step) for share in _SHARES)
            better = (s for s in tried if self._merit(self._model(s), penalty, margins) < merit)
            if (following := next(better, None)) is None:
                if step.any() or not found.step.any():
                    break
                radius = 0.1 * math.hypot(*found.step)  # the model bends away within the radius
                continue
            moved = math.dist(following, step)
            step = following
            outputs = self._model(step)
            if moved < 1e-3 * math.hypot(*step):
                break
        point = self._domain.inside((self.centre.point + step * self.scales)[None])[0]
        gain = self._merit(self._model(0 * step), penalty, 0) - self._merit(outputs, penalty, 0)
        return Forecast(point, math.hypot(*step), gain, penalty, outputs[count:])

    def _merit(self, outputs: Vector, penalty: float, margins: Vector | float) -> float:
        residuals = outputs[: self._count]
        violation = np.maximum(outputs[self._count :] + margins, 0).sum()
        return float(residuals @ residuals + penalty * violation)

    def _penalty_for(self, multipliers: Vector, step: Vector, before: float) -> float:
        """A weight of violations at which no point beyond a bound beats the optimum."""
        needed = 2 * multipliers.max(initial=0.0)
        first = self._at_centre
        last = self._model(step)
        mended = np.maximum([first[self._count :], last[self._count :]], 0).sum(axis=1) @ [1, -1]
        if mended > 0:
            cost = self._merit(last, 0, 0) - self._merit(first, 0, 0)
            needed = max(needed, (2 * cost + 1e-12 * self.centre.value + 1e-200) / mended)
        return float(max(needed, (needed + before) / 2))

    def _sides(self, normals: Matrix, gaps: Vector) -> Sides:
        """The constraints, followed by the bounds and any linear constraints."""
        domain = self._domain
        rows = np.eye(domain.n)
        low = domain.lower
        high = domain.upper
        if polytope := domain.polytope:
            rows = np.vstack([rows, polytope.rows])
            low = np.r_[low, polytope.low]
            high = np.r_[high, polytope.high]
        values = rows @ self.centre.point
        room = np.maximum(np.r_[high - values, values - low], 0)
        rows = np.vstack([rows, -rows]) * self.scales
        is_finite = np.isfinite(room)
        return Sides(np.vstack([normals, rows[is_finite]]), np.r_[gaps, room[is_finite]])
