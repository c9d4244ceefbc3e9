"""The strategies that `auto` runs, one after another."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mulambda.strategies.cmaes.strategy import CmaEs
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.contract.stop import UNLIMITED
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.python.strategy import PythonStrategy
from mulambda.strategies.search.auto import AutoSettings, settings_class_for
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.search.opening import build_strategy
from mulambda.strategies.search.registry import StrategyChoice, choose_strategy
from mulambda.strategies.search.task import SearchTask
from mulambda.strategies.space.space import CATEGORY, Space

if TYPE_CHECKING:
    from mulambda.strategies.guided.search import GuidedSearch

_SAMPLES_PER_VARIABLE = 100  # from which CMA-ES takes over a distribution


def compiled_stage_name(space: Space) -> str:
    if CATEGORY in space.kinds:
        return "the mixed ES"
    return settings_class_for(space.free_dimension).strategy_name


def describe_stages(settings: AutoSettings, space: Space, budget: int | None) -> str:
    """What `auto` runs, in words."""
    compiled = compiled_stage_name(space)
    if not (guided := settings.guided_evaluations):
        return compiled
    is_reached = (budget or UNLIMITED) > guided
    return f"guided, then {compiled} after {guided:,} evaluations" if is_reached else "guided"


class AutoStages:
    """Hands over from `guided` to a compiled strategy, and restarts the mixed ES.

    CMA-ES restarts by itself. Without a budget, neither does.
    """

    def __init__(self, settings: AutoSettings, goal: SearchTask, seed: Seed) -> None:
        self._goal, self._seed, self._built = goal, seed, 0
        self._has_categories = CATEGORY in goal.space.kinds
        self._best_parent = math.inf  # of the mixed ES, at the last look
        self._compiled = self.first = StrategyChoice("auto", settings)
        self.due = self._next_look(0)  # the number of trials after which `look` is wanted
        if settings.guided_evaluations:
            shared = settings.model_dump(exclude={"guided_evaluations"})
            self.first, self.due = choose_strategy("guided", shared), settings.guided_evaluations

    def look(
        self, current: Strategy, ledger: Ledger, space: Space, workers: int
    ) -> Strategy | None:
        """The strategy that goes on. None ends the run."""
        self.due = self._next_look(ledger.asked)
        if isinstance(current, PythonStrategy):
            return self._take_over(current.proposer, ledger, space, workers)  # type: ignore[arg-type]
        best, before = current.values.min(), self._best_parent
        self._best_parent = best
        # Polishing an optimum that is worse than an earlier one gains nothing.
        behind = best - ledger.best_f if best < 1e200 else 0.0
        if before - best > max(1e-12 * abs(best), 0.01 * behind):
            return current
        self._best_parent = math.inf
        return self._build(space.starting_anywhere(), workers)

    def postpone(self) -> None:
        """Allow for a trial that took no evaluation."""
        self.due = min(self.due + 1, UNLIMITED)

    def _take_over(
        self, guided: "GuidedSearch", ledger: Ledger, space: Space, workers: int
    ) -> Strategy | None:
        unfinished = guided.unfinished()
        if unfinished is None and self._goal.stop.open_ended:
            return None
        if self._has_categories:
            goes_on = unfinished and ledger.best_f < math.inf
            best = ledger.best_x[None].copy()
            space = space.resuming_from(best) if goes_on else space.starting_anywhere()
            return self._build(space, workers)
        strategy = self._build(space.starting_anywhere(), workers)
        assert isinstance(strategy, CmaEs)
        count, box = _SAMPLES_PER_VARIABLE * strategy.n, strategy.box
        points = np.tile(space.lower, (count + 1, 1))  # a fixed variable lies at its bound
        if unfinished:
            points[:, box.free] = unfinished.sample(count + 1, self._seed.child(3).generator())
            strategy.fit_to(box.inner(points))
        else:
            points[0, box.free] = guided.centre
            strategy.note_earlier_start(box.inner(points[:1])[0], ledger.best_f)
            strategy.restart(ledger.evaluations, open_ended=False)
        return strategy

    def _build(self, space: Space, workers: int) -> Strategy:
        self._built += 1
        seed = self._seed.child(2, self._built)
        return build_strategy(self._compiled, self._goal, space, seed, workers)

    def _next_look(self, asked: int) -> int:
        if not self._has_categories or self._goal.stop.open_ended:
            return UNLIMITED
        return asked + 400 + 50 * self._goal.space.free_dimension
