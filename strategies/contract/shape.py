"""The shape of a strategy's steps, for looking inside a run."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector

_MOST_FOR_AXES = 500  # variables, beyond which finding the axes would slow a run


@dataclass(frozen=True)
class StepShape:
    """Where a strategy draws its points now, in its own coordinates."""

    steps: Vector | None = None  # each coordinate's standard deviation, or like it
    axis_ratio: float = math.nan  # of the longest principal axis to the shortest
    skews: Vector | None = None
    centre: Vector | None = None  # if that is not its `search_centre`

    @classmethod
    def of_steps(cls, steps: Vector, skews: Vector | None = None) -> Self:
        """That of independent coordinates."""
        return cls(steps, _ratio(steps), skews)

    @classmethod
    def of_factor(cls, factor: Matrix) -> Self:
        """That of the steps z·factor, where z is a row of standard normal numbers."""
        can_tell = factor.shape[1] <= _MOST_FOR_AXES and np.isfinite(factor).all()
        ratio = _ratio(np.linalg.svd(factor, compute_uv=False)) if can_tell else math.nan
        return cls(np.linalg.norm(factor, axis=0), ratio)


def _ratio(lengths: Any) -> float:
    return float(lengths.max() / lengths.min()) if lengths.min() > 0 else math.inf
