"""How a search's results rank under constraints."""

import math
from collections.abc import Sequence

import numpy as np

from mulambda.strategies.cmaes.strategy import CmaEs
from mulambda.strategies.constraints.adaptive import AdaptiveLagrangian
from mulambda.strategies.constraints.penalty import Penalty
from mulambda.strategies.constraints.settings import ConstraintSettings
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.space.polytope import Polytope


class ConstraintHandler:
    """Scores results by the chosen method."""

    def __init__(self, settings: ConstraintSettings, polytope: Polytope | None) -> None:
        self._penalty = Penalty(settings)
        self._is_adaptive = settings.method == "lagrangian"
        self._known_values = polytope.value_count if polytope else 0
        self._adaptive: AdaptiveLagrangian | None = None
        self._step_at_progress = math.inf

    def score(
        self, strategy: Strategy, value: float, constraints: Sequence[float], distance: float
    ) -> tuple[bool, float]:
        """Whether a result is feasible, and the score that this strategy should rank it by.

        `distance` is how far its point was moved before it was evaluated.
        """
        feasible, score = self._penalty.score(value, constraints)
        if self._is_adaptive and isinstance(strategy, CmaEs):
            outputs = np.array([value, *constraints[: len(constraints) - self._known_values]])
            if not np.isfinite(outputs).all():
                return feasible, score
            self._adaptive = self._adaptive or AdaptiveLagrangian(strategy.n)
            if (adapted := self._adaptive.score(outputs, distance)) is not None:
                return feasible, adapted
        return feasible, score

    def plain_score(self, value: float, constraints: Sequence[float]) -> float:
        """The score of a result that belongs to no generation."""
        return self._penalty.score(value, constraints)[1]

    def end_generation(self, strategy: Strategy, ledger: Ledger) -> None:
        if not (self._adaptive and isinstance(strategy, CmaEs)):
            self._penalty.adapt(strategy.values)
            return
        step = strategy.step_size() / strategy.box.sigma0
        with np.errstate(all="ignore"):
            self._adaptive.adapt(step)
        # Earlier scores were on another scale, so it is shrinking steps that show progress.
        if step < self._step_at_progress / 2:
            self._step_at_progress = step
            strategy.forget_scores()
            ledger.note_progress()

    def restart(self) -> None:
        self._adaptive, self._step_at_progress = None, math.inf
