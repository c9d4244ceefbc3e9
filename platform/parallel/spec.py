"""Everything that defines one run."""

from dataclasses import dataclass, field, replace

from mulambda.platform.objectives.objective import Objective
from mulambda.platform.parallel.settings import ParallelSettings
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.search.registry import StrategyChoice, choose_strategy
from mulambda.strategies.search.search import Search
from mulambda.strategies.search.task import SearchTask

_STREAM_BITS = 36  # trial numbers of one population


@dataclass(frozen=True, eq=False)
class RunSpec:
    """One run, ready to start."""

    choice: StrategyChoice
    task: SearchTask
    objective: Objective
    seed: Seed
    parallel: ParallelSettings = field(default_factory=ParallelSettings)

    def search(self, population: int = 0, workers: int = 0) -> Search:
        """The search of one of its populations, each with streams of its own."""
        choice = island_choice(self.choice, self.parallel, population)
        task = self.task if self.parallel.populations == 1 else replace(self.task, probing=False)
        search = Search(choice, task, self.seed.child(population), workers)
        search.ledger.stream = numbered_across_populations(population, 0)
        return search

    def reseed_copy(self, search: Search, population: int) -> None:
        """Give a copy of a search the streams of a new population."""
        search.strategy.reseed(self.seed.child(population))
        search.ledger.stream = numbered_across_populations(population % 2**20, 0)


def numbered_across_populations(population: int, trial: int) -> int:
    """A population's trial by the number that the objective knows it by."""
    return (population << _STREAM_BITS) + trial


def island_choice(
    choice: StrategyChoice, parallel: ParallelSettings, island: int
) -> StrategyChoice:
    """The strategy with one island's own settings."""
    if parallel.name != "islands" or not parallel.islands:
        return choice
    common = choice.settings.model_dump(by_alias=True, exclude_defaults=True)
    return choose_strategy(choice.name, common | parallel.islands[island % len(parallel.islands)])
