"""How a model gets its populations advanced, without knowing where that happens."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import TypeAlias

from mulambda.platform.advance import Leg, Spent, advance
from mulambda.platform.objectives.objective import Objective, ObjectiveError
from mulambda.platform.parallel.spec import Books
from mulambda.platform.workers.base import Finished, Shared, Task
from mulambda.strategies.contract import stop
from mulambda.strategies.search.search import Search

# A model starts legs on an engine, receives each (population, search) that has ended its leg
# from a bare `yield`, and returns the run's books.
Model: TypeAlias = Generator[None, tuple[int, Search], Books]


class Engine(ABC):
    """Turns legs into tasks. Those that have ended wait in `ended`."""

    def __init__(self, objective: Objective) -> None:
        self.shared, self.retries = Shared(objective), objective.policy.retries
        self.spent = Spent()
        self.ended: deque[tuple[int, Search]] = deque()

    @abstractmethod
    def start(self, population: int, search: Search, leg: Leg) -> None:
        """Begin a leg. The search is the engine's until that ends."""

    @abstractmethod
    def halt(self, reason: int) -> None:
        """Start no more evaluations; every leg ends as soon as it can."""

    @abstractmethod
    def next_task(self, width: int, seconds: float) -> Task | None:
        """For one of `width` workers, with this much real time left."""

    @abstractmethod
    def finish(self, finished: Finished) -> None: ...


@dataclass
class _Travelled:
    search: Search
    spent: Spent

    @property
    def calls(self) -> int:
        return self.spent.calls


def _travel(objective: Objective, search: Search, leg: Leg) -> _Travelled:
    return _Travelled(search, advance(search, objective, leg))


class Courier(Engine):
    """Sends a whole search to a worker for its leg, which suits a quick objective.

    The copy that stays behind is where a lost leg starts again.
    """

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective)
        self._waiting: deque[tuple[int, Search, Leg, int]] = deque()

    def start(self, population: int, search: Search, leg: Leg) -> None:
        self._waiting.append((population, search, leg, 0))

    def halt(self, reason: int) -> None:
        while self._waiting:
            population, search, *_ = self._waiting.popleft()
            search.halt(reason)
            self.ended.append((population, search))

    def next_task(self, width: int, seconds: float) -> Task | None:
        if not self._waiting:
            return None
        _, search, leg, _ = note = self._waiting.popleft()
        return Task(_travel, self.shared, (search, replace(leg, seconds=seconds)), note)

    def finish(self, finished: Finished) -> None:
        population, search, leg, losses = finished.task.note
        if finished.lost and losses <= self.retries:
            self._waiting.append((population, search, leg, losses + 1))
            return
        if finished.result is None:
            self.spent.add(Spent(failure=finished.error or ObjectiveError(finished.lost)))
            search.halt(stop.ERROR)
        else:
            search = finished.result.search
            self.spent.add(finished.result.spent)
        self.ended.append((population, search))
