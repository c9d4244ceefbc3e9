"""Searches stay on the driver, and their points are farmed out to evaluators."""

import math
from collections.abc import Sequence

import numpy as np

from mulambda.platform.advance import Leg, Spent
from mulambda.platform.folder.journal import Entry, Journal
from mulambda.platform.objectives.objective import Objective, ObjectiveError, Outcome
from mulambda.platform.parallel.engine import Engine
from mulambda.platform.parallel.lane import Lane, Trial
from mulambda.platform.workers.base import Finished, Task, Workers
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.contract import stop
from mulambda.strategies.search.search import Search


def _evaluate(
    objective: Objective, points: Matrix, trials: Sequence[int], target: float
) -> Outcome:
    return objective.evaluate(points, trials, target)


def _entry(lane: Lane, trial: Trial, outcome: Outcome, place: int) -> Entry:
    return Entry(
        population=lane.population,
        trial=trial.number,
        asked=lane.search.ledger.asked,
        x=trial.x.tolist(),
        value=outcome.values[place],
        constraints=outcome.constraints.get(place),
        error=outcome.tolerated.get(place),
        late=bool(lane.search.ledger.reason) or None,
    )


class Farm(Engine):
    """Cheap evaluations travel in batches. With a journal, every result is kept as it arrives."""

    def __init__(
        self, objective: Objective, workers: Workers, *, ordered: bool, journal: Journal | None
    ) -> None:
        super().__init__(objective)
        self._workers, self._ordered, self._journal = workers, ordered, journal
        self.lanes: dict[int, Lane] = {}
        self._seconds_each = math.inf

    def start(self, population: int, search: Search, leg: Leg) -> None:
        self.lanes[population] = lane = Lane(population, search, leg, ordered=self._ordered)
        self._latest = search
        self._end_if_over(lane)

    def halt(self, reason: int) -> None:
        for lane in list(self.lanes.values()):
            lane.search.halt(reason)
            self._end_if_over(lane)

    def next_task(self, width: int, seconds: float) -> Task | None:
        for lane in list(self.lanes.values()):
            ledger = lane.search.ledger
            if ledger.reason:
                continue
            size = self._batch_size(lane, width)
            lane.fill(size)
            if not lane.queue:
                self._end_if_over(lane)
                continue
            trials = [lane.queue.popleft()]
            # A point that was lost travels alone, in case it is what killed the worker.
            while len(trials) < size and lane.queue and not trials[0].losses + lane.queue[0].losses:
                trials.append(lane.queue.popleft())
            lane.in_flight += 1
            self.lanes[lane.population] = self.lanes.pop(lane.population)  # take turns
            points = np.array([trial.x for trial in trials])
            numbers = [ledger.stream + trial.number for trial in trials]
            return Task(_evaluate, self.shared, (points, numbers, ledger.target), (lane, trials))
        return None

    def finish(self, finished: Finished) -> None:
        lane, trials = finished.task.note
        lane.in_flight -= 1
        if finished.lost:
            outcome = self._after_loss(trials, finished.lost)
        else:
            outcome = finished.result or Outcome(failure=finished.error)
            each = finished.seconds / max(1, len(outcome.values))
            known = self._seconds_each < math.inf
            self._seconds_each = (self._seconds_each + each) / 2 if known else each
        self.spent.note(outcome)
        entries = []
        for place, value in enumerate(outcome.values):
            if self._journal:
                entries.append(_entry(lane, trials[place], outcome, place))
            lane.receive(trials[place], value, outcome.constraints.get(place))
        if self._journal:
            beyond = outcome.calls - len(entries)
            self._journal.write([*entries, Entry(calls=beyond)] if beyond else entries)
        if outcome.failure:
            self.halt(stop.ERROR)
        lane.queue.extendleft(reversed(trials[len(outcome.values) :]))
        self._end_if_over(lane)

    def replay(self, entry: Entry) -> bool:
        """Take a journalled result in place of an evaluation; false if it is not ours."""
        if entry.trial is not None and not self._deliver(entry):
            if not entry.late:
                return False
            if not self._ordered and entry.trial in self._latest.pending:
                self._latest.tell(entry.trial, entry.value, entry.constraints)
        errors = [entry.error] if entry.error else []
        self.spent.add(Spent(entry.calls, None, len(errors), errors))
        return True

    def _batch_size(self, lane: Lane, width: int) -> int:
        """Enough to hide the round trip, but never more than a worker's share of a generation."""
        share = -(-lane.search.strategy.batch * len(self.lanes) // max(1, width))
        return max(1, min(share, int(self._workers.task_seconds / (self._seconds_each + 1e-9))))

    def _after_loss(self, trials: list[Trial], cause: str) -> Outcome:
        outcome = Outcome(calls=len(trials))
        for trial in trials:
            trial.losses += 1
        if len(trials) == 1 and trials[0].losses > self.retries:
            error = ObjectiveError(f"{cause} It did so {trials[0].losses} times at one point.")
            self.shared.value.give_up(outcome, error, trials[0].x)
        return outcome

    def _deliver(self, entry: Entry) -> bool:
        lane = self.lanes.get(entry.population)
        if lane is None:
            return False
        lane.fill(len(lane.queue) + entry.asked - lane.search.ledger.asked)
        trial = next((trial for trial in lane.queue if trial.number == entry.trial), None)
        if trial is None or trial.x.tolist() != entry.x:
            return False
        lane.queue.remove(trial)
        lane.receive(trial, entry.value, entry.constraints)
        self._end_if_over(lane)
        return True

    def _end_if_over(self, lane: Lane) -> None:
        if lane.ended and self.lanes.get(lane.population) is lane:
            del self.lanes[lane.population]
            self.ended.append((lane.population, lane.search))
