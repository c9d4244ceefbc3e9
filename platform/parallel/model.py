"""The two halves of a parallel run: a model that plans epochs, and an engine that does them."""

from abc import ABC, abstractmethod
from collections import deque

from mulambda.platform.objectives.objective import Objective
from mulambda.platform.runs.advance import Epoch
from mulambda.platform.runs.result import RunResult, SearchState
from mulambda.platform.workers.base import SharedValue, Task
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.search.search import Search


class Engine(ABC):
    """Turns populations' epochs into tasks for workers, and counts their calls and errors."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.shared = SharedValue(objective)
        self.result = RunResult()
        self.ended: deque[tuple[int, Search]] = deque()  # the populations whose epoch is over

    @abstractmethod
    def start(self, population: int, search: Search, epoch: Epoch) -> None:
        """Begin a population's epoch. The search is the engine's until that ends."""

    @abstractmethod
    def halt(self, reason: StopReason) -> None:
        """Start no more evaluations, so that every epoch ends as soon as it can."""

    @abstractmethod
    def next_task(self, workers: int, seconds: float) -> Task | None:
        """The next task for one of the run's workers, with this much real time left."""

    @abstractmethod
    def finish(self, task: Task) -> None:
        """Take a task's result, or queue its work again if it was lost."""


class Model(ABC):
    """Decides which of a run's populations advance, how far, and what passes between them."""

    def __init__(self, engine: Engine, state: SearchState) -> None:
        self.engine = engine
        self.state = state
        self.done = False

    @abstractmethod
    def start(self) -> None:
        """Start the first epochs on the engine."""

    @abstractmethod
    def end_epoch(self, population: int, search: Search) -> None:
        """Take back a population whose epoch is over, then start further epochs or set `done`."""

    def take_ended_epochs(self) -> None:
        while self.engine.ended and not self.done:
            self.end_epoch(*self.engine.ended.popleft())


class SinglePopulation(Model):
    """The models `none`, `sync` and `async`: one population, whose only epoch is the whole run."""

    def __init__(self, engine: Engine, search: Search) -> None:
        super().__init__(engine, search)
        self._search = search

    def start(self) -> None:
        self.engine.start(0, self._search, Epoch())

    def end_epoch(self, population: int, search: Search) -> None:
        self.done = True
