"""The engine for quick objectives with several populations."""

from collections import deque
from dataclasses import replace

from mulambda.platform.objectives.objective import Objective
from mulambda.platform.parallel.model import Engine
from mulambda.platform.runs.advance import Epoch, advance
from mulambda.platform.runs.result import RunResult
from mulambda.platform.workers.base import Task
from mulambda.strategies.common.objective_errors import ObjectiveError
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.search.search import Search


def _run_epoch(objective: Objective, search: Search, epoch: Epoch) -> tuple[Search, RunResult]:
    return search, advance(search, objective, epoch)


def _count_calls(ended: tuple[Search, RunResult]) -> int:
    return ended[1].calls


def _error(ended: tuple[Search, RunResult]) -> str:
    return str(ended[1].exception or "")


class IslandEngine(Engine):
    """Sends a population's whole search to a worker for each epoch.

    A lost epoch starts again from the copy that stayed behind.
    """

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective)
        self._waiting: deque[tuple[int, Search, Epoch, int]] = deque()

    def start(self, population: int, search: Search, epoch: Epoch) -> None:
        self._waiting.append((population, search, epoch, 0))

    def halt(self, reason: StopReason) -> None:
        while self._waiting:
            population, search, *_ = self._waiting.popleft()
            search.halt(reason)
            self.ended.append((population, search))

    def next_task(self, workers: int, seconds: float) -> Task | None:
        if not self._waiting:
            return None
        _, search, epoch, _ = note = self._waiting.popleft()
        arguments = (search, replace(epoch, seconds=seconds))
        return Task(_run_epoch, self.shared, arguments, note, _count_calls, _error)

    def finish(self, task: Task) -> None:
        population, search, epoch, losses = task.note
        if task.lost and losses <= self.objective.policy.retries:
            self._waiting.append((population, search, epoch, losses + 1))
            return
        if task.result is None:
            search.halt(StopReason.ERROR)
            counts = RunResult(exception=task.error or ObjectiveError(task.lost))
        else:
            search, counts = task.result
            counts.calls *= 1 + task.copies
        self.result.add_counts(counts)
        self.ended.append((population, search))
