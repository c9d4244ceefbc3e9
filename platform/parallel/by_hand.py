"""A run whose trials a person takes away, and whose results come back days later."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from mulambda.platform.folder.journal import Journal, JournalEntry
from mulambda.platform.parallel.replay import EarlierAttempts
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.runs.result import RunResult, run_front_of
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
from mulambda.strategies.search.search import Search

_ROUND = "round"  # the first word of a note's name


class Round(NamedTuple):
    """The points that a search has given at once. A journal has a note for each round."""

    first: int  # the least trial number that was free by then
    trials: list[int | None]  # None for a point that `feasible` has refused
    points: list[list[float]]


def rounds_in(journal: Journal) -> list[Round]:
    return [Round(**note) for name, note in journal.notes.items() if name.startswith(_ROUND)]


class HandRun:
    """A search, brought up to date by replaying its journal's rounds and results.

    An entry's `asked` counts the rounds before it. If the replay does not match, as after a
    correction, a new attempt begins with all results as known ones.
    """

    _search: Search | None  # None if earlier attempts have ended the run

    def __init__(self, spec: RunSpec, journal: Journal, free_trial: int) -> None:
        self._spec = spec
        self._journal = journal
        self._free_trial = free_trial
        self._numbers: dict[int, int] = {}  # the search's own, by trial
        if not self._replay():
            self._begin_attempt(journal.workers)

    @property
    def reason(self) -> StopReason:
        """Why the run has ended, if it has."""
        if (search := self._search) is None:
            return self._earlier.reason
        is_spent = len(self._results) >= (self._spec.task.stop.evaluations or UNLIMITED)
        return search.reason or (StopReason.EVALUATIONS if is_spent else StopReason.RUNNING)

    def ask(self, count: int, out: dict[int, Any]) -> dict[int, Any]:
        """Up to this many new trials' points. `out` has those of the study's pending ones."""
        journal = self._journal
        if count and not journal.workers:
            self._begin_attempt(count)
        objective = self._spec.objective
        own = {trial for each in rounds_in(journal) for trial in each.trials}
        spent = len(self._results) + len(own & out.keys())
        count = min(count, (self._spec.task.stop.evaluations or UNLIMITED) - spent)
        strangers = {trial: point for trial, point in out.items() if trial not in self._numbers}
        given: dict[int, Any] = {}
        while self._search and len(given) < count:
            number, points = self._search.ask(count - len(given))
            if not len(points):
                break
            found = Round(self._free_trial, [], points.tolist())
            for x in points:
                point = objective.user_point(x)
                trial = next((t for t, other in strangers.items() if other == point), None)
                if trial is not None:  # it is out already, and its result will serve
                    del strangers[trial]
                elif not objective.refuses(x):
                    given[trial := self._free_trial] = point
                    self._free_trial += 1
                found.trials.append(trial)
            journal.note(f"{_ROUND} {len(rounds_in(journal))}", found._asdict())
            self._note_round(self._search, number, found)
        if self._search and self._search.error:
            raise self._search.error
        return given

    def result(self) -> RunResult:
        """The run so far. Without a feasible point, its best value is infinite."""
        objective = self._spec.objective
        results = self._results
        everything = EarlierAttempts(self._spec, results)
        result = RunResult(stop_reason=self.reason, known=len(self._spec.task.known))
        result.count(entry.evaluation for entry in results)
        result.evaluations = len(results)
        result.best_f = objective.sign * math.inf
        values = [math.inf, *(entry.evaluation.feasible_value for entry in results)]
        best = objective.sign * np.fmin.accumulate(values)
        trace = np.column_stack([np.arange(len(best)), best, np.full(len(best), math.nan)])
        result.trace = trace[bool(results) :]
        search = self._search
        if search and search.best and search.standard_error >= 0:
            result.take_best(search.best, objective)
            result.standard_error = search.standard_error
        elif (indicator := everything.indicator) and (front := everything.history.front):
            if everything.best:
                result.take_front(run_front_of(front, objective, indicator), objective.sign)
            result.measure_front(indicator, objective.sign)
        elif everything.best:
            result.take_best(everything.best, objective)
            result.warning = "lucky" if everything.is_noisy else ""
        return result

    @property
    def _results(self) -> list[JournalEntry]:
        return [*self._journal.earlier, *self._journal.entries]

    def _begin_attempt(self, workers: int) -> None:
        self._journal.begin(workers, self._free_trial)
        self._replay()

    def _replay(self) -> bool:
        """Make the last attempt's search, and say whether that has asked for the same points."""
        journal = self._journal
        self._earlier = EarlierAttempts(self._spec, journal.earlier)
        self._numbers = {}
        self._search = None
        if self._earlier.reason:
            return not journal.entries
        workers = max(1, journal.workers) if self._spec.parallel.name == "async" else 0
        self._search = search = self._earlier.rest_of_run().search(workers=workers)
        numbered = enumerate(rounds_in(journal))
        rounds = deque((k, each) for k, each in numbered if each.first >= journal.first_trial)
        for entry in (*journal.entries, None):
            while rounds and (entry is None or rounds[0][0] < entry.asked):
                _, saved = rounds.popleft()
                number, points = search.ask(len(saved.points))
                if points.tolist() != saved.points:
                    return False
                self._note_round(search, number, saved)
            if entry is None:
                break
            if entry.trial in self._numbers:
                search.tell(
                    self._numbers.pop(entry.trial), entry.evaluation, instead=entry.observation
                )
            else:
                search.add(entry.observation)
        return True

    def _note_round(self, search: Search, first: int, given: Round) -> None:
        for number, trial in enumerate(given.trials, first):
            if trial is None:
                search.tell(number, Evaluation(calls=0, refused=True))
            else:
                self._numbers[trial] = number
