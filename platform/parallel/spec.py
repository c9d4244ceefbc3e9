"""What a run is, and what comes of it."""

import math
from dataclasses import dataclass, field

import numpy as np

from mulambda.platform.advance import Spent
from mulambda.platform.objectives.objective import Objective, ObjectiveError
from mulambda.platform.parallel.settings import ParallelSettings
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.search.registry import Choice, choose
from mulambda.strategies.search.search import Goal, Search

_STREAM_BITS = 36  # trial numbers of one population


@dataclass(frozen=True, eq=False)
class RunSpec:
    """One run, ready to start."""

    choice: Choice
    goal: Goal
    objective: Objective
    seed: Seed
    parallel: ParallelSettings = field(default_factory=ParallelSettings)

    def search(self, population: int = 0, workers: int = 0) -> Search:
        """The search of one of its populations, each with streams of its own."""
        choice = island_choice(self.choice, self.parallel, population)
        search = Search(choice, self.goal, self.seed.child(population), workers)
        search.ledger.stream = population << _STREAM_BITS
        return search

    def branch(self, search: Search, population: int) -> None:
        """Give a copy of a search the streams of a new population."""
        search.strategy.reseed(self.seed.child(population))
        search.ledger.stream = population % 2**20 << _STREAM_BITS


def island_choice(choice: Choice, parallel: ParallelSettings, island: int) -> Choice:
    """The strategy with one island's own settings."""
    if parallel.name != "islands" or not parallel.islands:
        return choice
    common = choice.settings.model_dump(by_alias=True, exclude_defaults=True)
    return choose(choice.name, common | parallel.islands[island % len(parallel.islands)])


@dataclass
class Books:
    """A run's counts and its best point, with values as minimised."""

    reason: str = ""
    evaluations: int = 0
    generations: int = 0
    best_f: float = math.inf
    best_x: Vector | None = None
    trace: Matrix = field(default_factory=lambda: np.zeros((0, 3)))
    migrations: int = 0

    @classmethod
    def of(cls, search: Search) -> "Books":
        ledger = search.ledger
        best_x = ledger.best_x.copy() if ledger.best_f < math.inf else None
        counts = (ledger.evaluations, search.strategy.generations)
        return cls(search.reason, *counts, ledger.best_f, best_x, search.trace())


@dataclass
class Result:
    """How a run ended."""

    books: Books
    spent: Spent
    seconds: float
    workers: int | None = None
    utilisation: float | None = None
    simulated_seconds: float | None = None
    nodes: dict[str, float] = field(default_factory=dict)  # busy seconds, summed over its workers

    @property
    def extra_evaluations(self) -> int:
        return max(0, self.spent.calls - self.books.evaluations)

    @property
    def failure(self) -> Exception | None:
        """Why it failed: an error, or no point with a value."""
        if self.spent.failure or self.books.best_x is not None:
            return self.spent.failure
        cause = f"No feasible point with a finite value in {self.books.evaluations} evaluations."
        return ObjectiveError("\nThe first error: ".join([cause, *self.spent.first_errors[:1]]))
