"""The search of `auto` and `guided`, in which several strategies take turns."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from mulambda.strategies.cmaes.strategy import CmaEs
from mulambda.strategies.common.interrupts import deferring_ctrl_c
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
from mulambda.strategies.guided.settings import ModelSettings
from mulambda.strategies.guided.strategy import Guided
from mulambda.strategies.search.auto import AutoSettings
from mulambda.strategies.search.compiled_source import CompiledSource
from mulambda.strategies.search.doubts import CONVERGED
from mulambda.strategies.search.history import Observation
from mulambda.strategies.search.noise import Estimate, NoiseHandler
from mulambda.strategies.search.python_search import PythonSearch
from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.search.search import Search
from mulambda.strategies.search.stages import AutoStages, compiled_stage_name
from mulambda.strategies.search.task import SearchTask

if TYPE_CHECKING:
    from mulambda.strategies.guided.search import GuidedSearch

T = TypeVar("T")
_LEAVE_TIME = (*CONVERGED, StopReason.GENERATIONS)  # the stops after which it may still measure
_WIDEN_FROM = 1e-3  # of the first step. Noise that shows only below this leaves a restart to do


class StagedSearch(PythonSearch):
    """Lets measurements against noise come between its strategy's points, and changes strategy.

    Each trial is told to the strategy that asked for it, so no worker waits for a change. All is
    decided by counts and results, just before an ask, and so a journal replays.
    """

    def __init__(
        self, choice: StrategyChoice, goal: SearchTask, seed: Seed, workers: int = 0
    ) -> None:
        settings = choice.settings
        assert isinstance(settings, ModelSettings)
        self._target, self._workers = goal.stop.target, max(workers, settings.asynchronous)
        self._noise = NoiseHandler(goal) if settings.detect_noise else None
        self._stages: AutoStages | None = None
        self._round: CompiledSource | None = (
            None  # while it has points to ask for, or is waited for
        )
        self._owners: dict[
            int, CompiledSource
        ] = {}  # of the trials that are not the strategy's own
        self._is_plain = False  # only a compiled strategy is left, whose calls should be quick
        if isinstance(settings, AutoSettings):
            settings = settings.decided(goal.space, goal.stop, dear=goal.constrained)
            self._stages = AutoStages(settings, goal, seed)
            choice = self._stages.first
        super().__init__(choice, goal, seed, workers)
        self.description = "guided" if choice.kind is Guided else compiled_stage_name(goal.space)
        self._fitted_to = workers if workers and goal.settings.follow_workers else math.inf

    @property
    def _estimate(self) -> Estimate | None:
        return self._noise.estimate if self._noise and self.ledger.reason else None

    @property
    def best_f(self) -> float:
        return found.value if (found := self._estimate) else self.ledger.best_f

    @property
    def best_x(self) -> Vector:
        return found.observation.x if (found := self._estimate) else self.ledger.best_x

    @property
    def standard_error(self) -> float:
        return found.standard_error if (found := self._estimate) else math.nan

    @property
    def best(self) -> Observation | None:
        return found.observation if (found := self._estimate) else self.best_draw

    def doubt(self) -> str:
        if not (self._noise and self._noise.found_noise):
            return "" if self.reason == StopReason.FINISHED else super().doubt()  # it has seen all
        if not self._estimate:
            return "lucky"
        return "" if self._noise.has_stalled or self.reason in CONVERGED else super().doubt()

    def trace(self) -> Matrix:
        rows = super().trace()
        if found := self._estimate:  # what lies below it was luck
            rows[:, 1], rows[-1, 1] = np.maximum(rows[:, 1], found.value), found.value
        return rows

    def points_to_ask(self) -> int:
        if self._is_plain:
            return Search.points_to_ask(self)
        room = self._take_turns()
        if self._round or not room:
            return min(room, 1) if self.strategy.steady else room
        return min(super().points_to_ask(), room)

    def ask(self, count: int) -> tuple[int, Matrix]:
        if self._is_plain:
            return Search.ask(self, count)
        count, room = min(count, self.ledger.budget), self._take_turns() if count else 0
        first, points = self._as(self._round, super().ask, min(count, room))
        if self.strategy.steady and 0 < len(points) < count:  # the turn has passed
            points = np.vstack([points, self.ask(count - len(points))[1]])
        return first, points

    def ask_generation(self, most: int) -> Matrix:
        most = min(most, self._take_turns())
        return self._as(self._round, super().ask_generation, most)

    def keep_pending(self, first: int, count: int) -> None:
        self._as(self._round, super().keep_pending, first, count)
        if self._round:
            self._owners |= dict.fromkeys(range(first, first + count), self._round)

    def tell(
        self,
        number: int,
        evaluation: Evaluation,
        *,
        ordered: bool = False,
        instead: Observation | None = None,
    ) -> bool:
        if self._is_plain:
            return Search.tell(self, number, evaluation, ordered=ordered, instead=instead)
        if evaluation.spared and self._noise:
            self._noise.postpone()
        if evaluation.spared and self._stages:
            self._stages.postpone()
        owner = self._owners.get(number)
        counts = self._as(owner, super().tell, number, evaluation, ordered=ordered, instead=instead)
        self._owners.pop(number, None)
        if counts:
            self._review_stop()
        return counts

    def tell_in_order(self, values: Sequence[float]) -> None:
        self._as(self._round, super().tell_in_order, values)
        self._review_stop()

    def run(self, function: Function, count: int, until_generation: int = UNLIMITED) -> None:
        room = self._take_turns()
        if not (self._round or self.strategy.steady or self._opening) and room:
            # On to the next look, and then to the end of that generation.
            room = min(room, max(self._due - self.ledger.asked, 0) or super().points_to_ask())
        self._as(self._round, super().run, function, min(count, room), until_generation)
        self._review_stop()

    def allow_for_noise(self) -> None:
        if guided := self._guided:
            guided.allow_for_noise()

    def widen(self) -> None:
        strategy, ledger = self.strategy, self.ledger
        if self.step_size() < _WIDEN_FROM * strategy.sigma0:
            return
        if guided := self._guided:
            guided.widen()
        elif isinstance(strategy, CmaEs):
            strategy.widen(most=(ledger.budget - ledger.asked) // 12)
            self.source.reserve(len(strategy.scores))

    @property
    def _guided(self) -> "GuidedSearch | None":
        return self._python.proposer if self._python else None  # type: ignore[return-value]

    @property
    def _due(self) -> int:
        """The number of trials after which a look is due. None is before the first result."""
        due = min(part.due if part else UNLIMITED for part in (self._noise, self._stages))
        return due if self.ledger.evaluations else max(due, self.ledger.asked + 1)

    def _as(
        self, other: CompiledSource | None, method: Callable[..., T], *given: Any, **named: Any
    ) -> T:
        """Call a method with another source, if one is given."""
        if other is None:
            return method(*given, **named)
        own = self.source
        try:
            self.source = other
            return method(*given, **named)
        finally:
            self.source = own

    def _take_turns(self) -> int:
        """Do what is due, and return how many points may be asked for until more is."""
        ledger, noise = self.ledger, self._noise
        while not (self._opening or ledger.reason):
            asked, steady = ledger.asked, self.strategy.steady
            if self._round and (left := self._round.strategy.points_to_ask()):
                return left
            limit = noise.limit if noise else UNLIMITED
            if asked >= ledger.budget or (
                self.pending and not steady and (self._round or asked >= limit)
            ):
                return 0
            self._round, due = None, self._due
            self._is_plain = due == UNLIMITED and not (
                self._owners or self._python or (noise and not noise.has_finished)
            )
            if asked < limit and not (asked >= due and (steady or self._between_generations())):
                return (min(limit, due) if steady else limit) - asked
            with deferring_ctrl_c():
                if noise and asked >= min(noise.due, limit):
                    measurements = noise.look(self)
                    self._round = CompiledSource(measurements, ledger) if measurements else None
                else:
                    self._next_stage()
        return UNLIMITED

    def _between_generations(self) -> bool:
        if self._python:
            return not self._python.awaits_results
        return not self.pending and self.strategy.points_to_ask() == self.strategy.batch

    def _next_stage(self) -> None:
        assert self._stages is not None
        old, guided, ledger = self.strategy, self._guided, self.ledger
        workers = self._workers and max(self._workers, len(self.pending))
        new = self._stages.look(old, ledger, self._space, workers)
        if new is None:
            self.halt(guided.best_reason if guided else StopReason.FINISHED)
        elif new is not old:
            self._owners = dict.fromkeys(self.pending, self.source) | self._owners
            if guided:
                self.description = f"guided, then {compiled_stage_name(self._space)}"
            self._has_restarted |= guided is None or guided.has_converged
            new.generations = old.generations
            self.source = CompiledSource(new, ledger)
            self.source.fit_rules()
            ledger.note_progress()

    def _review_stop(self) -> None:
        """Under noise, measure the result before the run ends, and judge the target by that."""
        ledger, noise = self.ledger, self._noise
        if not (noise and ledger.reason and noise.found_noise):
            return
        if ledger.reason in _LEAVE_TIME and ledger.evaluations + ledger.spared < ledger.budget:
            noise.close(self, ledger.reason)
            self.strategy.halt = StopReason.RUNNING
        if (found := self._estimate) and self._target is not None and found.value <= self._target:
            ledger.reason = StopReason.TARGET
