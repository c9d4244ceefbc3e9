"""The units in which a fit's search measures its steps."""

import dataclasses
from typing import Self

import numpy as np

from mulambda.strategies.compiled import Indices, Vector
from mulambda.strategies.guided.archive import Mask
from mulambda.strategies.space.space import Space

OWN_SHARE = 0.3  # of a variable's value: a step that is neither small nor wild
MOST_EFFECT = 3.0  # of one variable's step, beside the median variable's
MOST_CHANGE = 1e3  # the factor by which one model may change a scale


@dataclasses.dataclass(frozen=True, eq=False)
class Scales:
    """A step for each variable that changes the residuals about as much as the others' do.

    They begin in proportion to the start, since a model's parameters have units of their own. None
    exceeds the usual step, or the parameter would run off to where it has no effect.
    """

    values: Vector
    usual: Vector  # the first steps of any other strategy
    is_relative: Mask  # its value says something of its scale: no logarithm, and no sigma0
    is_ranged: Mask

    @classmethod
    def of(cls, space: Space, free: Indices, start: Vector, steps: Vector) -> Self:
        is_relative = ~np.broadcast_to(space.steps_given, space.dimension)[free]
        is_relative &= ~np.isin(free, [index for index, _ in space.log_scales])
        scales = cls(steps, steps, is_relative, space.ranged[free])
        return dataclasses.replace(scales, values=np.minimum(scales._own(start), steps))

    def fitted(self, point: Vector, effects: Vector, size: float) -> Self:
        """The scales at a point, where today's have these effects on residuals of a size."""
        slopes = effects / self.values
        own = self._own(point)
        most = np.where(self.is_ranged, self.usual, np.maximum(self.usual, own))
        ranked = np.sort(slopes * np.minimum(own, most))
        medians = ranked[[(len(ranked) - 1) // 2, len(ranked) // 2]]  # the lower and the upper
        effect = np.clip(OWN_SHARE * size, *MOST_EFFECT * medians)
        wanted = np.fmin(most, effect / slopes) if effect > 0 else most
        values = wanted.clip(self.values / MOST_CHANGE, self.values * MOST_CHANGE)
        return dataclasses.replace(self, values=values)

    def _own(self, point: Vector) -> Vector:
        return np.where(self.is_relative & (point != 0), OWN_SHARE * np.abs(point), self.usual)
