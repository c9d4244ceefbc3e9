"""The engine for a single population, and for every slow objective."""

import math
from collections.abc import Sequence

import numpy as np

from mulambda.platform.folder.journal import Journal, JournalEntry
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.parallel.model import Engine
from mulambda.platform.parallel.population_queue import PopulationQueue, QueuedTrial
from mulambda.platform.runs.advance import Epoch
from mulambda.platform.workers.base import Task, Workers
from mulambda.strategies.common.objective_errors import ObjectiveError
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.search.search import Search


def _evaluate_batch(
    objective: Objective, points: Matrix, trials: Sequence[int], target: float
) -> list[Evaluation]:
    return objective.evaluate(points, trials, target)


def _count_calls(evaluations: list[Evaluation]) -> int:
    return sum(evaluation.calls for evaluation in evaluations)


def _error(evaluations: list[Evaluation]) -> str:
    """The first error. An objective that catches its own often returns NaN or inf instead."""
    for each in evaluations:
        if each.error or each.exception:
            return each.error or str(each.exception)
        if not (each.value < math.inf or each.refused) and all(
            g <= 0 for g in each.constraints or ()
        ):
            return "the objective returns no finite value"
    return ""


class EvaluationEngine(Engine):
    """Keeps the searches on the driver, and sends their points to workers to be evaluated.

    Cheap evaluations travel in batches. With a journal, each is written as it arrives.
    """

    def __init__(
        self, objective: Objective, workers: Workers, *, ordered: bool, journal: Journal | None
    ) -> None:
        super().__init__(objective)
        self._workers = workers
        self._ordered = ordered
        self._journal = journal
        self._queues: dict[int, PopulationQueue] = {}
        self._seconds_per_point = math.inf

    def start(self, population: int, search: Search, epoch: Epoch) -> None:
        queue = PopulationQueue(population, search, epoch, ordered=self._ordered)
        self._queues[population] = queue
        self._latest_search = search
        self._end_epoch_if_over(queue)

    def halt(self, reason: StopReason) -> None:
        for queue in list(self._queues.values()):
            queue.search.halt(reason)
            self._end_epoch_if_over(queue)

    def next_task(self, workers: int, seconds: float) -> Task | None:
        for queue in list(self._queues.values()):
            ledger = queue.search.ledger
            if ledger.reason:
                continue
            trials = queue.take(self._batch_size(queue, workers))
            if not trials:
                self._end_epoch_if_over(queue)
                continue
            queue.in_flight += 1
            self._queues[queue.population] = self._queues.pop(queue.population)  # take turns
            points = np.array([trial.x for trial in trials])
            arguments = (points, [ledger.stream + trial.number for trial in trials], ledger.target)
            copies = min(2, self.objective.policy.retries - trials[0].losses)
            note = (queue, trials)
            return Task(_evaluate_batch, self.shared, arguments, note, _count_calls, _error, copies)
        return None

    def finish(self, task: Task) -> None:
        queue, trials = task.note
        queue.in_flight -= 1
        if task.lost:
            evaluations, lost_calls = self._after_loss(trials, task)
        else:
            evaluations = task.result or [Evaluation(calls=0, exception=task.error)]
            lost_calls = 0
            if paid := sum(not evaluation.refused for evaluation in evaluations):
                self._measure_speed(task.seconds / paid)
        lost_calls += task.copies * (len(trials) - sum(each.refused for each in evaluations))
        self.result.count(evaluations)
        self.result.calls += lost_calls
        failed = evaluations.pop() if evaluations and evaluations[-1].exception else None
        entries = []
        for trial, evaluation in zip(trials, evaluations, strict=False):
            if self._journal:
                entries.append(queue.journal_entry(trial, evaluation))
            queue.receive(trial, evaluation)
        if self._journal:
            entries += [JournalEntry(Evaluation(calls=lost_calls))] if lost_calls else []
            entries += [queue.fatal_entry(trials[len(evaluations)], failed)] if failed else []
            self._journal.write(entries, task.node, task.seconds)
        if failed:
            self.halt(StopReason.ERROR)
        queue.waiting.extendleft(reversed(trials[len(evaluations) :]))
        self._end_epoch_if_over(queue)

    def replay(self, entry: JournalEntry) -> bool:
        """Take a journal's entry in place of an evaluation; false if the search never asked so."""
        evaluation = entry.evaluation
        if entry.trial is None:
            self.result.calls += evaluation.calls
            return True
        if not self._deliver_entry(entry):
            if not entry.late:
                return False
            if not self._ordered and entry.trial in self._latest_search.pending:
                self._latest_search.tell(entry.trial, evaluation)
        self.result.count([evaluation])
        return True

    def _batch_size(self, queue: PopulationQueue, workers: int) -> int:
        """The points per task: enough to hide the round trip, at most a share of a generation."""
        share = -(-queue.search.source.batch * len(self._queues) // max(1, workers))
        enough = int(self._workers.task_seconds / (self._seconds_per_point + 1e-9))
        return max(1, min(share, enough))

    def _measure_speed(self, seconds_per_point: float) -> None:
        before = self._seconds_per_point
        known = before < math.inf
        self._seconds_per_point = (before + seconds_per_point) / 2 if known else seconds_per_point

    def _after_loss(self, trials: list[QueuedTrial], task: Task) -> tuple[list[Evaluation], int]:
        """A lost task's evaluations and wasted calls. Only a point out of retries gets a result."""
        for trial in trials:
            trial.losses += 1 + task.copies
        if len(trials) > 1 or trials[0].losses <= self.objective.policy.retries:
            return [], len(trials)
        apart = "" if task.lost.endswith("\n") else " "
        error = ObjectiveError(
            f"{task.lost}{apart}It did so {trials[0].losses} times at one point."
        )
        return [self.objective.failed_evaluation(error, trials[0].x, calls=1)], 0

    def _deliver_entry(self, entry: JournalEntry) -> bool:
        queue = self._queues.get(entry.population)
        if queue is None or not queue.receive_entry(entry):
            return False
        self._end_epoch_if_over(queue)
        return True

    def _end_epoch_if_over(self, queue: PopulationQueue) -> None:
        if queue.ended and self._queues.get(queue.population) is queue:
            del self._queues[queue.population]
            self.ended.append((queue.population, queue.search))
