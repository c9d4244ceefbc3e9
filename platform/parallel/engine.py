"""The interface through which a parallel model has its populations advanced."""

from abc import ABC, abstractmethod
from collections import deque

from mulambda.platform.objectives.objective import Objective
from mulambda.platform.runs.advance import Epoch
from mulambda.platform.runs.result import RunResult
from mulambda.platform.workers.base import SharedValue, Task
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.search.search import Search


class Engine(ABC):
    """Turns populations' epochs into tasks for workers, and counts their calls and errors."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.shared = objective, SharedValue(objective)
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
