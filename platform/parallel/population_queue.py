"""One population's trials on their way to workers and back."""

from collections import deque
from dataclasses import dataclass, replace

from mulambda.platform.folder.journal import JournalEntry
from mulambda.platform.runs.advance import Epoch
from mulambda.strategies.common.objective_errors import describe_error
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.search.search import Search


@dataclass(slots=True, eq=False)
class QueuedTrial:
    """A point that was asked for, and how often a worker has died with it."""

    number: int
    x: Vector
    losses: int = 0


class PopulationQueue:
    """Asks one population for points during an epoch, and tells it their results.

    If `ordered`, it tells them as they were asked, and so repeats a serial run exactly. The
    objective and the journal count its trials from `first_trial`, and the search from 0.
    """

    def __init__(
        self, population: int, search: Search, epoch: Epoch, first_trial: int, *, ordered: bool
    ) -> None:
        self.first_trial = first_trial
        self.population = population
        self.search = search
        self._ordered = ordered
        self._last_trial = search.ledger.asked + epoch.evaluations
        self._until_generation = epoch.until_generation
        self.waiting: deque[QueuedTrial] = deque()  # asked for, and with no worker
        self.in_flight = 0  # tasks
        self._arrived_early: dict[int, Evaluation] = {}
        self._next_to_tell = search.ledger.asked

    @property
    def ended(self) -> bool:
        if self.in_flight:
            return False
        return bool(self.search.reason) or not (self.waiting or self._trials_left())

    def take(self, count: int) -> list[QueuedTrial]:
        """Up to `count` trials for one task."""
        self._fill(count)
        waiting = self.waiting
        trials = [waiting.popleft()] if waiting else []
        # A point that was lost travels alone, in case it is what killed the worker.
        while len(trials) < count and waiting and not trials[0].losses + waiting[0].losses:
            trials.append(waiting.popleft())
        return trials

    def receive(self, trial: QueuedTrial, evaluation: Evaluation) -> None:
        if not self._ordered:
            self.search.tell(trial.number, evaluation)
            return
        self._arrived_early[trial.number] = evaluation
        while due := self._arrived_early.pop(self._next_to_tell, None):
            self.search.tell(self._next_to_tell, due, ordered=True)
            self._next_to_tell += 1

    def fatal_entry(self, trial: QueuedTrial, failed: Evaluation) -> JournalEntry:
        """The entry for a point whose error ends the run."""
        error = describe_error(failed.exception) if failed.exception else failed.error
        kept = replace(failed, error=error, exception=None)
        number = self.first_trial + trial.number
        return JournalEntry(kept, self.population, x=trial.x.tolist(), fatal_trial=number)

    def journal_entry(self, trial: QueuedTrial, evaluation: Evaluation) -> JournalEntry:
        """The entry for a result that is about to be received."""
        asked = self.search.ledger.asked
        late = bool(self.search.reason)
        x = trial.x.tolist()
        number = self.first_trial + trial.number
        return JournalEntry(evaluation, self.population, number, asked, x, late)

    def receive_entry(self, entry: JournalEntry) -> bool:
        """Receive a journalled result; false if the search does not ask for that very point."""
        self._fill(len(self.waiting) + entry.asked - self.search.ledger.asked)
        waiting = (each for each in self.waiting if self.first_trial + each.number == entry.trial)
        trial = next(waiting, None)
        if trial is None or trial.x.tolist() != entry.x:
            return False
        self.waiting.remove(trial)
        self.receive(trial, entry.evaluation)
        return True

    def _fill(self, wanted: int) -> None:
        """Queue new trials: the rest of a generation if ordered, else up to `wanted` in all."""
        search = self.search
        if self._ordered:
            wanted = 0 if search.pending else search.points_to_ask()
        else:
            wanted -= len(self.waiting)
        if wanted > 0 and (left := self._trials_left()):
            first, points = search.ask(min(wanted, left))
            self.waiting.extend(QueuedTrial(number, x) for number, x in enumerate(points, first))

    def _trials_left(self) -> int:
        ledger = self.search.ledger
        if ledger.reason or self.search.generations >= self._until_generation:
            return 0
        return max(0, min(self._last_trial, ledger.budget) - ledger.asked)
