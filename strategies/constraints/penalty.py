"""The scores by which any strategy can rank points under constraints."""

import math
from collections.abc import Sequence

import numpy as np

from mulambda.strategies.common.errors import InputError
from mulambda.strategies.compiled import Vector
from mulambda.strategies.constraints.settings import ConstraintSettings

_BEHIND_ALL = 1e250  # times a violation of 1e-50 to 1e50: beyond any real value, yet finite
REJECTED = 1e199  # a score above this only ranks an infeasible point, and is no value


class Penalty:
    """Scores results, and under `coevolve` adapts the weights and rescores the parents.

    Under `lagrangian` it rejects, which serves until there is a generation to learn from.
    """

    def __init__(self, settings: ConstraintSettings) -> None:
        self._settings = settings
        self.weights: Vector | None = None
        self._parts: dict[float, tuple[float, Vector]] = {}  # a score's value and violations

    def score(self, value: float, constraints: Sequence[float]) -> float:
        """The score of a result. A NaN constraint is violated."""
        violations = np.maximum(np.asarray(constraints, dtype=float), 0)
        weights = self._weights_for(len(violations))
        total = float(violations.sum())
        if not math.isfinite(total):
            return math.inf
        if self._settings.method in ("reject", "lagrangian"):
            return value if total == 0 else _BEHIND_ALL * min(max(total, 1e-50), 1e50)
        score = value + float(weights @ violations)
        if self._settings.method == "coevolve" and math.isfinite(score):
            self._parts[score] = (value, violations)
        return score

    def adapt(self, parent_scores: Vector) -> None:
        """After a selection: move each weight, and rewrite the parents' scores to match."""
        known = {
            i: self._parts[s] for i, s in enumerate(parent_scores.tolist()) if s in self._parts
        }
        if not known or self.weights is None:
            return
        violating = np.mean([violations > 0 for _, violations in known.values()], axis=0)
        alpha = self._settings.alpha
        factors = np.where(violating > self._settings.share, alpha, 1 / alpha)
        self.weights = np.clip(self.weights * factors, 1e-30, 1e30)
        self._parts = {}
        for index, (value, violations) in known.items():
            parent_scores[index] = score = value + float(self.weights @ violations)
            self._parts[score] = (value, violations)

    def _weights_for(self, count: int) -> Vector:
        if self.weights is None:
            weights = np.asarray(self._settings.weight, dtype=float)
            self.weights = weights if weights.ndim else np.full(count, weights)
        if len(self.weights) != count:
            raise InputError(
                f"Got {count} constraint values where {len(self.weights)} were expected: "
                "there must be as many each time, and as many as constraints.weight lists."
            )
        return self.weights
