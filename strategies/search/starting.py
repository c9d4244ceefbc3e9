"""Starting the kind of search that a strategy needs."""

from mulambda.strategies.common.seed import Seed
from mulambda.strategies.guided.settings import ModelSettings
from mulambda.strategies.python.strategy import PythonStrategy
from mulambda.strategies.search.python_search import PythonSearch
from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.search.search import Search
from mulambda.strategies.search.staged_search import StagedSearch
from mulambda.strategies.search.task import SearchTask


def start_search(choice: StrategyChoice, goal: SearchTask, seed: Seed, workers: int = 0) -> Search:
    if isinstance(choice.settings, ModelSettings):
        return StagedSearch(choice, goal, seed, workers)
    kind = PythonSearch if issubclass(choice.kind, PythonStrategy) else Search
    return kind(choice, goal, seed, workers)
