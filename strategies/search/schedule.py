"""Whose turn it is to give a search its points."""

from functools import partial

from mulambda.strategies.common.interrupts import deferring_ctrl_c
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.contract.stop import UNLIMITED
from mulambda.strategies.guided.settings import ModelSettings
from mulambda.strategies.search.auto import AutoSettings
from mulambda.strategies.search.initial_points import InitialPoints
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.search.noise import NoiseHandler, NoisySearch
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.search.source import Source
from mulambda.strategies.search.stages import AutoStages, describe_stages, front_stages
from mulambda.strategies.search.task import SearchTask


class Schedule:
    """Gives the turn to the initial points, then to the strategy, and to measurements of noise.

    Under `auto` it also replaces the strategy. The noise handler and the stages each say after how
    many trials they are `due` for a *look*. All is decided by counts and results, so a journal
    replays; and a trial is told to the source that it came from, so no worker waits for a change.
    """

    def __init__(
        self, choice: StrategyChoice, task: SearchTask, seed: Seed, workers: int, ledger: Ledger
    ) -> None:
        self._ledger = ledger
        self._name = choice.name
        self.noise = NoiseHandler(task) if choice.settings.checks_for_noise else None
        # Any other strategy's first generation may take the whole budget, so a check cuts into it.
        # A cut would change the points of `auto` and `guided`, whose journals must still replay.
        self._checks_between_generations = isinstance(choice.settings, ModelSettings)
        self._joins_lists = isinstance(choice.settings, ModelSettings) and choice.settings.batch > 1
        self.stages: AutoStages | None = None
        self._describe_front = None
        if task.indicator and isinstance(choice.settings, ModelSettings):
            self._describe_front = partial(describe_stages, choice.settings, task)
            choice = front_stages(choice.settings)
        elif isinstance(choice.settings, AutoSettings):
            self.stages = AutoStages(choice.settings, task, seed, workers)
            choice = self.stages.first
        self._initial_points = InitialPoints(choice, task, seed, workers, ledger)
        self.source = self._initial_points.source  # the strategy's
        # A list is kept while it has points to give, or is waited for.
        self._list = self._initial_points.first_list()
        self.is_initialising = self._list is not None
        self.is_settled = False  # the strategy has every further turn
        if not self.is_initialising:
            self._begin_strategy()

    @property
    def description(self) -> str:
        """The strategies that have run, in words."""
        if self._describe_front:
            return self._describe_front(self._ledger.evaluations).partition(" after ")[0]
        return self.stages.description if self.stages else self._name

    @property
    def capacity(self) -> int:
        """The most points that can be out at once, in a run by generations."""
        return max(self.source.capacity, len(self._list.points) if self._list else 0)

    def turn(self, search: NoisySearch) -> tuple[Source, int]:
        """Take the looks that are due; then the source to ask, and the most that it may give."""
        ledger = self._ledger
        while not (self.is_settled or ledger.reason):
            if self._list and (left := self._list.points_to_ask()):
                return self._list, left
            if self._must_wait():
                return self.source, 0
            self._list = None
            if not (room := self._room_before_look()):
                with deferring_ctrl_c():
                    self._look(search)
            elif self.source.points_to_ask() or not ledger.reason:
                self.is_settled = self._has_no_look_left()
                return self.source, room
            elif self.noise:  # the strategy has ended by itself
                self.noise.review_stop(search)
        return self.source, UNLIMITED

    @property
    def goes_on_after_list(self) -> bool:
        """Whether the strategy's points follow a list's at once, with no wait for the results."""
        return self.source.steady or (self._joins_lists and not self.is_initialising)

    def points_beside_list(self, listed: int) -> int:
        """The strategy's points that make one round with this many of a list's."""
        room = min(self._limit() - self._ledger.asked, self._ledger.room()) - listed
        has_room = room > 0 and self.goes_on_after_list and not self.source.steady
        return min(room, self.source.points_to_ask()) if has_room else 0

    def room_for_fused_loop(self) -> int:
        """The points up to the next look, or else up to the end of the generation it waits for."""
        if self.is_settled:
            return UNLIMITED
        return max(self._due() - self._ledger.asked, 0) or self.source.points_to_ask()

    def continue_initial_points(self) -> list[Observation]:
        """Go on to the next initial points, or to the strategy, if all results are in.

        Returns the results of a probe that the strategy should learn.
        """
        if self._list and self._list.done:
            self._list = self._initial_points.next_list(self._list)
            if self._list is None:
                self._begin_strategy()
                return self._initial_points.lessons()
        return []

    def postpone(self) -> None:
        """Allow for a trial that took no evaluation."""
        if self.noise:
            self.noise.postpone()
        if self.stages:
            self.stages.postpone()

    def _begin_strategy(self) -> None:
        self.source = self._initial_points.source
        self.source.fit_rules()
        self.is_initialising = False
        self.is_settled = self._has_no_look_left()

    def _has_no_look_left(self) -> bool:
        return self._due() == UNLIMITED and (self.noise is None or self.noise.has_finished)

    def _due(self) -> int:
        """The number of trials after which a look is due. None is before the first result."""
        due = min(part.due if part else UNLIMITED for part in (self.noise, self.stages))
        return due if self._ledger.evaluations else max(due, self._ledger.asked + 1)

    def _limit(self) -> int:
        """The number of trials beyond which the strategy may not ask."""
        if self.noise is None:
            return UNLIMITED
        if self.noise.found_noise or self.source.steady or self._checks_between_generations:
            return self.noise.limit
        return self.noise.due

    def _must_wait(self) -> bool:
        ledger = self._ledger
        if self.is_initialising or not ledger.room():
            return True
        is_listing = self._list is not None and not self.goes_on_after_list
        is_look_next = is_listing or ledger.asked >= self._limit()
        return is_look_next and ledger.in_flight() > 0 and not self.source.steady

    def _room_before_look(self) -> int:
        """The points that the strategy may give first. A generation is cut only at the limit."""
        asked = self._ledger.asked
        due = self._due()
        limit = self._limit()
        if self.source.steady:
            return max(0, min(due, limit) - asked)
        if asked >= due and not self._ledger.in_flight() and self.source.is_between_generations():
            return 0
        return max(0, limit - asked)

    def _look(self, search: NoisySearch) -> None:
        if self.noise and self._ledger.asked >= min(self.noise.due, self.noise.limit):
            self._list = self.noise.look(search)
        else:
            assert self.stages is not None
            is_noisy = bool(self.noise and self.noise.found_noise)
            space = self._initial_points.space
            self.source = self.stages.look(self.source, space, is_noisy=is_noisy)
