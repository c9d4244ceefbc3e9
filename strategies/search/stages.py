"""The strategies that `auto` runs, one after another."""

import math
from typing import TYPE_CHECKING, cast

import numpy as np

from mulambda.strategies.cmaes.global_search import GlobalCmaEs
from mulambda.strategies.cmaes.strategy import CmaEs
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.stop import UNLIMITED
from mulambda.strategies.guided.settings import ModelSettings, SlopeSettings
from mulambda.strategies.search.auto import (
    GUIDED_LONGER,
    MODEL_PAYS_UP_TO,
    SLOPES_PAY_UP_TO,
    AutoSettings,
    settings_class_for,
)
from mulambda.strategies.search.compiled_source import CompiledSource
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.search.optimizer_source import OptimizerSource
from mulambda.strategies.search.registry import StrategyChoice, choose_strategy
from mulambda.strategies.search.source import StrategySource
from mulambda.strategies.search.starting import start_source
from mulambda.strategies.search.task import SearchTask
from mulambda.strategies.space.space import CATEGORY, Space

if TYPE_CHECKING:
    from mulambda.strategies.guided.quasi_newton import QuasiNewton
    from mulambda.strategies.guided.search import GuidedSearch

_SAMPLES_PER_VARIABLE = 100  # from which CMA-ES takes over a distribution
_MOST_SAMPLES = 20_000
_LSHADE_BUDGET = 3000  # for each variable, at least
_LSHADE_BUDGET_IF_WHOLE = 1000  # on whole numbers, a start of CMA-ES ends sooner
_LSHADE_MEMBERS = 12
_LSHADE_AFTER = 4  # starts of CMA-ES


def compiled_stage_name(space: Space) -> str:
    if CATEGORY in space.kinds:
        return "the mixed ES"
    return settings_class_for(space.free_dimension).strategy_name


def follows_slopes(settings: StrategySettings, task: SearchTask) -> bool:
    """Whether `auto` begins with `QuasiNewton`, since a quadratic model would take too long."""
    space = task.space
    if not (isinstance(settings, AutoSettings) and task.settings.follow_slopes):
        return False
    is_many = MODEL_PAYS_UP_TO < space.free_dimension <= SLOPES_PAY_UP_TO
    is_plain = space.is_real and not (task.constrained or task.indicator or space.polytope)
    return is_many and is_plain and not (task.stop.needs_generations or settings.guided_evaluations)


def lshade_from(settings: StrategySettings, task: SearchTask) -> int | None:
    """The evaluations after which `auto` may leave the rest of its budget to L-SHADE, if any."""
    space = task.space
    budget = task.stop.evaluations or 0
    if not (isinstance(settings, AutoSettings) and task.settings.end_with_lshade):
        return None
    is_box = space.ranged[space.lower < space.upper].all() and CATEGORY not in space.kinds
    is_plain = not (task.constrained or task.indicator or settings.asynchronous)
    least = _LSHADE_BUDGET if space.is_real else _LSHADE_BUDGET_IF_WHOLE
    is_large = budget >= least * space.free_dimension
    return budget // 2 if is_box and is_plain and is_large else None


def describe_stages(settings: ModelSettings, task: SearchTask, spent: int | None) -> str:
    """What `auto` or `guided` runs within this many evaluations, in words."""
    later = "moes" if task.indicator else compiled_stage_name(task.space)
    if follows_slopes(settings, task):
        return f"BFGS, then {later}"
    if not (guided := _guided_evaluations(settings)):
        return later
    is_reached = (UNLIMITED if spent is None else spent) > guided
    return f"guided, then {later} after {guided:,} evaluations" if is_reached else "guided"


def front_stages(settings: ModelSettings) -> StrategyChoice:
    """`auto` or `guided` for several objectives: `moes`, which hands over within itself."""
    shared = settings.model_dump(exclude={"lambda_"})
    return choose_strategy("moes", shared | {"guided_evaluations": _guided_evaluations(settings)})


def _guided_evaluations(settings: ModelSettings) -> int:
    return settings.guided_evaluations or 0 if isinstance(settings, AutoSettings) else UNLIMITED


class AutoStages:
    """Hands over from `guided` or BFGS to a compiled strategy, and restarts the mixed ES.

    CMA-ES restarts by itself. Without a budget, neither does. Where it has needed many starts,
    L-SHADE gets the second half of a large budget, since it finds other optima than they do.
    """

    def __init__(self, settings: AutoSettings, task: SearchTask, seed: Seed, workers: int) -> None:
        settings = settings.decided(task.space, task.stop, "value", expensive=task.constrained)
        self._task = task
        self._seed = seed
        self._workers = max(workers, settings.asynchronous)
        self._started = 0  # compiled strategies after the first stage
        self._has_categories = CATEGORY in task.space.kinds
        self._best_parent = math.inf  # of the mixed ES, at the last look
        self._lshade_from = None if self._workers else lshade_from(settings, task)
        self._compiled = self.first = StrategyChoice("auto", settings)
        self.has_restarted = False  # a stage has followed one that had converged
        self.description = compiled_stage_name(task.space)
        self.due = self._next_look(0)  # the number of trials after which `look` is wanted
        self._hand_over = settings.guided_evaluations or 0  # the trials of the first stage, at most
        shared = settings.model_dump(exclude={"guided_evaluations"})
        if follows_slopes(settings, task):
            self.first = StrategyChoice("guided", SlopeSettings(**shared))
            self.description = "BFGS"
            self._hand_over = GUIDED_LONGER * task.space.free_dimension
            self.due = 1
        elif settings.guided_evaluations:
            self.first = choose_strategy("guided", shared)
            self.description = "guided"
            self.due = settings.guided_evaluations

    def look(self, current: StrategySource, space: Space, *, is_noisy: bool) -> StrategySource:
        """The source that goes on. If there is nothing left to do, the run is halted."""
        self.due = self._next_look(current.ledger.asked)
        if isinstance(current, OptimizerSource):
            following = self._take_over(current, space)
        elif self._has_categories:
            following = self._restart_if_stalled(current, space)
        else:
            following = None if is_noisy else self._change_to_lshade(current, space)
        if following is None:
            return current
        following.generations = current.generations
        following.fit_rules()
        current.ledger.note_progress()
        return following

    def postpone(self) -> None:
        """Allow for a trial that took no evaluation."""
        self.due = min(self.due + 1, UNLIMITED)

    def _restart_if_stalled(self, current: StrategySource, space: Space) -> CompiledSource | None:
        best = current.parent_scores.min()
        before = self._best_parent
        self._best_parent = best
        # Polishing an optimum that is worse than an earlier one gains nothing.
        behind = best - current.ledger.best_f if best < 1e200 else 0.0
        if before - best > max(1e-12 * abs(best), 0.01 * behind):
            return None
        self._best_parent = math.inf
        self.has_restarted = True
        return self._start_compiled(space.starting_anywhere(), current.ledger)

    def _change_to_lshade(self, current: StrategySource, space: Space) -> CompiledSource | None:
        """L-SHADE for the rest of the budget, unless a start of CMA-ES is gaining just now."""
        assert isinstance(current, CompiledSource)
        cmaes = current.strategy
        ledger = current.ledger
        left = ledger.room()
        if not isinstance(cmaes, GlobalCmaEs) or 3 * left < ledger.asked:
            return None
        if cmaes.starts < _LSHADE_AFTER or cmaes.is_ahead:
            self.due = ledger.asked + left // 20
            return None
        self.due = UNLIMITED
        self.description += ", then lshade"
        self.has_restarted = True
        options = {"mu": _LSHADE_MEMBERS * cmaes.n, "shrink_over": left}
        self._compiled = choose_strategy("lshade", options)
        return self._start_compiled(space.starting_anywhere(), ledger)

    def _take_over(self, current: OptimizerSource, space: Space) -> CompiledSource | None:
        guided = cast("GuidedSearch | QuasiNewton", current.proposer)
        ledger = current.ledger
        if ledger.asked < self._hand_over and not guided.has_ended:
            self.due = ledger.asked + 1
            return None
        unfinished = guided.unfinished()
        if unfinished is None and self._task.stop.open_ended:
            ledger.halt(guided.best_reason)
            return None
        self.description = f"{self.description}, then {compiled_stage_name(space)}"
        self.has_restarted = guided.has_converged
        if self._has_categories and unfinished and ledger.best_f < math.inf:
            return self._start_compiled(space.resuming_from(ledger.best_x[None].copy()), ledger)
        source = self._start_compiled(space.starting_anywhere(), ledger)
        if self._has_categories:
            return source
        strategy = source.strategy
        box = source.box
        assert isinstance(strategy, CmaEs)
        count = min(_SAMPLES_PER_VARIABLE * strategy.n, _MOST_SAMPLES)
        points = np.tile(space.lower, (count + 1, 1))  # a fixed variable lies at its bound
        if unfinished:
            points[:, box.free] = unfinished.sample(count + 1, self._seed.child(3).generator())
            strategy.fit_to(box.inner(points))
        else:
            points[0, box.free] = guided.centre
            strategy.note_earlier_start(source.to_inner(points[0]), ledger.best_f)
            strategy.restart(ledger.evaluations, open_ended=False)
        return source

    def _start_compiled(self, space: Space, ledger: Ledger) -> CompiledSource:
        self._started += 1
        seed = self._seed.child(2, self._started)
        workers = self._workers and max(self._workers, ledger.in_flight())
        source = start_source(self._compiled, self._task, space, seed, workers, ledger)
        assert isinstance(source, CompiledSource)
        return source

    def _next_look(self, asked: int) -> int:
        if self._lshade_from and asked < self._lshade_from:
            return self._lshade_from
        if not self._has_categories or self._task.stop.open_ended:
            return UNLIMITED
        return asked + 400 + 50 * self._task.space.free_dimension
