"""One population's trials on their way to evaluators and back."""

from collections import deque
from dataclasses import dataclass

from mulambda.platform.advance import Leg
from mulambda.strategies.compiled import Vector
from mulambda.strategies.search.search import Search


@dataclass(slots=True, eq=False)
class Trial:
    number: int
    x: Vector
    losses: int = 0


class Lane:
    """An ordered lane tells results as they were asked, and so repeats a serial run exactly."""

    def __init__(self, population: int, search: Search, leg: Leg, *, ordered: bool) -> None:
        self.population, self.search, self.ordered = population, search, ordered
        self._last, self._until = search.ledger.asked + leg.evaluations, leg.until_generation
        self.queue: deque[Trial] = deque()  # asked for, and with no worker
        self.in_flight = 0
        self._early: dict[int, tuple[float, list[float] | None]] = {}
        self._next = search.ledger.asked

    @property
    def ended(self) -> bool:
        if self.in_flight:
            return False
        return bool(self.search.ledger.reason) or not (self.queue or self._allowed())

    def fill(self, wanted: int) -> None:
        """Queue new trials: the rest of a generation if ordered, else up to `wanted` in all."""
        search = self.search
        if self.ordered:
            wanted = 0 if search.pending else search.strategy.owed()
        else:
            wanted -= len(self.queue)
        if wanted > 0 and (allowed := self._allowed()):
            first, points = search.ask(min(wanted, allowed))
            self.queue.extend(Trial(number, x) for number, x in enumerate(points, first))

    def receive(self, trial: Trial, value: float, constraints: list[float] | None) -> None:
        search = self.search
        if self.ordered:
            self._early[trial.number] = (value, constraints)
            while self._next in self._early:
                search.tell(self._next, *self._early.pop(self._next), ordered=True)
                self._next += 1
        else:
            search.tell(trial.number, value, constraints)

    def _allowed(self) -> int:
        ledger = self.search.ledger
        if ledger.reason or self.search.strategy.generations >= self._until:
            return 0
        return max(0, min(self._last, ledger.budget) - ledger.asked)
