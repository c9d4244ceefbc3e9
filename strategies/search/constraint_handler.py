"""How a search's results rank under constraints."""

import math

import numpy as np

from mulambda.strategies.cmaes.strategy import CmaEs
from mulambda.strategies.constraints.adaptive import AdaptiveLagrangian
from mulambda.strategies.constraints.penalty import Penalty
from mulambda.strategies.constraints.settings import ConstraintSettings
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.search.compiled_source import CompiledSource
from mulambda.strategies.search.source import Source, StrategySource
from mulambda.strategies.space.polytope import Polytope

_REJECT = ConstraintSettings.model_construct()


class ConstraintHandler:
    """Turns a value with its constraints into the one score that a strategy ranks by."""

    def __init__(self, settings: ConstraintSettings | None, polytope: Polytope | None) -> None:
        settings = settings or _REJECT
        self._penalty = Penalty(settings)
        self._is_adaptive = settings.method == "lagrangian"
        self._known_values = polytope.value_count if polytope else 0
        self._adaptive: AdaptiveLagrangian | None = None
        self._step_at_progress = math.inf
        self._scored_in = 0  # the generation of the latest score

    def score(
        self, evaluation: Evaluation, source: Source | None = None, distance: float = 0.0
    ) -> float:
        """A result's score for the source that asked for it, if any did.

        `distance` is how far the point was moved before it was evaluated.
        """
        value = evaluation.value
        constraints = evaluation.constraints or []
        score = self._penalty.score(value, constraints)
        self._scored_in = source.generations if source else 0
        if not (self._is_adaptive and (cmaes := _cmaes_of(source))):
            return score
        outputs = np.array([value, *constraints[: len(constraints) - self._known_values]])
        if not np.isfinite(outputs).all():
            return score
        self._adaptive = self._adaptive or AdaptiveLagrangian(cmaes.n)
        adapted = self._adaptive.score(outputs, distance)
        return score if adapted is None else adapted

    def adapt_after_generation(self, source: Source) -> None:
        """Adapt the penalties, if the result that was last scored has ended a generation."""
        if source.generations == self._scored_in or not isinstance(source, StrategySource):
            return
        if not (self._adaptive and (cmaes := _cmaes_of(source))):
            self._penalty.adapt(source.parent_scores)
            return
        step = source.step_size() / source.box.sigma0
        with np.errstate(all="ignore"):
            self._adaptive.adapt(step)
        # Earlier scores were on another scale, so it is shrinking steps that show progress.
        if step < self._step_at_progress / 2:
            self._step_at_progress = step
            cmaes.forget_scores()
            source.ledger.note_progress()

    def restart(self) -> None:
        self._adaptive = None
        self._step_at_progress = math.inf


def _cmaes_of(source: Source | None) -> CmaEs | None:
    if isinstance(source, CompiledSource) and isinstance(source.strategy, CmaEs):
        return source.strategy
    return None
