"""The interface of a parallel model, and the model with one population."""

from abc import ABC, abstractmethod

from mulambda.platform.parallel.engine import Engine
from mulambda.platform.runs.advance import Epoch
from mulambda.platform.runs.result import SearchState
from mulambda.strategies.search.search import Search


class Model(ABC):
    """Decides which of a run's populations advance, how far, and what passes between them."""

    def __init__(self, engine: Engine, state: SearchState) -> None:
        self.engine, self.state = engine, state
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
