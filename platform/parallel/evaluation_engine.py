"""The engine for a single population, and for every slow objective."""

import math
from collections.abc import Sequence

import numpy as np

from mulambda.platform.folder.journal import Journal, JournalEntry
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.parallel.model import Engine
from mulambda.platform.parallel.population_queue import PopulationQueue, QueuedTrial
from mulambda.platform.runs.advance import Epoch
from mulambda.platform.runs.outage import ErrorSeries, Outage
from mulambda.platform.workers.base import Task, Workers
from mulambda.strategies.common.objective_errors import ObjectiveError
from mulambda.strategies.compiled import Matrix, Vector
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
        self._first_trial = journal.first_trial if journal else 0
        self._errors = ErrorSeries(may_repeat=objective.policy.retries > 0)
        self._error_entries: list[JournalEntry] = []  # of that series
        self._arrived = 0  # results
        self._is_control_out = False

    def start(self, population: int, search: Search, epoch: Epoch) -> None:
        queue = PopulationQueue(population, search, epoch, self._first_trial, ordered=self._ordered)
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
            is_failing = self._errors.lasts_until(self._arrived)
            if is_failing and (x := self._errors.control_point(queue.search)) is not None:
                return None if self._is_control_out else self._control_task(queue, x)
            trials = queue.take(self._batch_size(queue, workers))
            if not trials:
                self._end_epoch_if_over(queue)
                continue
            queue.in_flight += 1
            self._queues[queue.population] = self._queues.pop(queue.population)  # take turns
            points = np.array([trial.x for trial in trials])
            first = ledger.stream + self._first_trial
            arguments = (points, [first + trial.number for trial in trials], ledger.target)
            copies = min(2, self.objective.policy.retries - trials[0].losses)
            note = (queue, trials)
            return Task(_evaluate_batch, self.shared, arguments, note, _count_calls, _error, copies)
        return None

    def finish(self, task: Task) -> None:
        queue, trials = task.note
        queue.in_flight -= 1
        if not trials:
            self._finish_control(task)
            self._end_epoch_if_over(queue)
            return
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
            if evaluation.error is not None and isinstance(self.result.exception, Outage):
                entries.append(queue.fatal_entry(trial, evaluation))
                continue
            entry = queue.journal_entry(trial, evaluation) if self._journal else None
            entries += [entry] if entry else []
            self._note_arrival(evaluation, entry)
            queue.receive(trial, evaluation)
        if self._journal:
            entries += [JournalEntry(Evaluation(calls=lost_calls))] if lost_calls else []
            entries += [queue.fatal_entry(trials[len(evaluations)], failed)] if failed else []
            self._journal.write(entries, task.node, task.seconds)
        if failed:
            self.halt(StopReason.ERROR)
        elif self._errors.lasts_until(self._arrived):
            self._stop_at(self._errors.outage_by_count(queue.search))
        queue.waiting.extendleft(reversed(trials[len(evaluations) :]))
        self._end_epoch_if_over(queue)

    def replay(self, entry: JournalEntry) -> bool:
        """Take a journal's entry in place of an evaluation; false if the search never asked so."""
        evaluation = entry.evaluation
        if entry.trial is None:
            self.result.calls += evaluation.calls
            return True
        if not self._deliver_entry(entry):
            queue = self._queues.get(entry.population)
            if not entry.late or (queue and not queue.search.reason):
                return False
            number = entry.trial - self._first_trial
            if not self._ordered and number in self._latest_search.pending:
                self._latest_search.tell(number, evaluation)
        self._note_arrival(evaluation, entry)
        self.result.count([evaluation])
        return True

    def _note_arrival(self, evaluation: Evaluation, entry: JournalEntry | None) -> None:
        if evaluation.error is not None:
            if not self._errors.lasts_until(self._arrived):
                self._error_entries = []
            self._errors.add(self._arrived, evaluation.error)
            self._error_entries += [entry] if entry else []
        self._arrived += not evaluation.refused

    def _control_task(self, queue: PopulationQueue, x: Vector) -> Task:
        """The call that shows whether errors are an outage. It is no trial, and costs no budget."""
        self._is_control_out = True
        queue.in_flight += 1
        ledger = queue.search.ledger
        arguments = (x[None], [ledger.stream + self._first_trial + ledger.asked - 1], math.nan)
        return Task(_evaluate_batch, self.shared, arguments, (queue, []), _count_calls, _error)

    def _finish_control(self, task: Task) -> None:
        self._is_control_out = False
        (control,) = task.result or [Evaluation(error=task.lost or str(task.error))]
        self.result.calls += control.calls
        if self._journal:
            entry = JournalEntry(Evaluation(calls=control.calls))
            self._journal.write([entry], task.node, task.seconds)
        self._stop_at(self._errors.outage_by_control(control))

    def _stop_at(self, outage: Outage | None) -> None:
        """End the run, if there is an outage. Its errors count for nothing in a resume."""
        if outage is None or self.result.exception:
            return
        self.result.exception = outage
        if self._journal:
            self._journal.withdraw(self._error_entries)
        self.halt(StopReason.ERROR)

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
