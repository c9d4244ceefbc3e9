"""Following the number of asynchronous workers."""

import math

from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.search.task import SearchSettings

_WORTH_FITTING = 1.2  # times as many workers


class WorkerCount:
    """Tells from the trials in flight when more workers have joined, in a replay as in the run."""

    def __init__(self, choice: StrategyChoice, settings: SearchSettings, workers: int) -> None:
        self._goes_by_lateness = settings.use_late_results and choice.settings.can_use_late_results
        if self._goes_by_lateness and not choice.settings.can_sync:  # under ask and tell
            workers = max(workers, 1)
        follows = workers and settings.follow_workers and choice.settings.is_sized_by_workers
        self.most = _WORTH_FITTING * workers if follows else math.inf  # that need no change

    def raised(self, in_flight: int, lateness: int) -> int:
        """The new count if it has grown, else 0. `lateness` counts trials since a result's own."""
        # A trial that is never told stays in flight, but makes no result late.
        count = min(in_flight, lateness) if self._goes_by_lateness else in_flight
        if count <= self.most:
            return 0
        self.most = _WORTH_FITTING * count
        return count
