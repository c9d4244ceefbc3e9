"""Resuming a slow run from its journal, so that no finished evaluation is paid for twice."""

import dataclasses
import logging
import math

import numpy as np

from mulambda.platform.folder.journal import Journal, JournalEntry
from mulambda.platform.parallel.evaluation_engine import EvaluationEngine
from mulambda.platform.parallel.island_engine import IslandEngine
from mulambda.platform.parallel.model import Model
from mulambda.platform.parallel.models import start_model
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.workers.base import Workers
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
from mulambda.strategies.search.front import Front
from mulambda.strategies.search.generation_trace import Columns
from mulambda.strategies.search.history import History
from mulambda.strategies.search.ledger import CHECKPOINTS
from mulambda.strategies.search.noise import shows_noise
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.search.search import Search

_LOG = logging.getLogger("mulambda")


def resume_model(spec: RunSpec, workers: Workers, evaluators: int, journal: Journal) -> Model:
    """A run's model after its journal, replayed through the seeded strategy.

    If the replay no longer matches, a new attempt begins with the journal's results as known ones.
    """
    if not journal.entries and not journal.earlier:
        journal.begin(evaluators)
    while (model := _replay_last_attempt(spec, workers, journal)) is None:
        if not spec.task.known:  # else it has merely learnt more since
            _LOG.warning(
                "The journal %s no longer matches its strategy (another version, CPU or number of "
                "workers, or a new budget late in the run?); the run goes on from its results.",
                journal.path.name,
            )
        journal.begin(evaluators)
    return model


def _replay_last_attempt(spec: RunSpec, workers: Workers, journal: Journal) -> Model | None:
    earlier = EarlierAttempts(spec, journal.earlier)
    model: Model
    if earlier.reason:
        model = _FinishedModel(IslandEngine(spec.objective), earlier)
    else:
        model = start_model(earlier.rest_of_run(), workers, journal.workers, journal)
    for entry in journal.earlier:
        if entry.trial is not None:
            model.engine.result.count_outcome(entry.evaluation)
    if earlier.evaluations and not earlier.reason:
        model.engine.result.add_search(earlier, spec.objective)
        model.engine.result.warning = earlier.warning()  # unless the new attempt does as well
    model.engine.result.calls += sum(entry.evaluation.calls for entry in journal.earlier)
    for entry in journal.entries:
        if not entry.late:
            model.take_ended_epochs()
        if not (isinstance(model.engine, EvaluationEngine) and model.engine.replay(entry)):
            return None
    return model


class EarlierAttempts:
    """The results in a journal that can no longer be replayed, but still count for the run."""

    error = None
    standard_error = math.nan
    trace_length = 0

    def __init__(self, spec: RunSpec, entries: list[JournalEntry]) -> None:
        self._spec = spec
        rules = spec.task.stop
        self._results = [
            Observation(np.array(entry.x), entry.evaluation, "known")
            for entry in entries
            if entry.is_result
        ]
        own = {each.x.tobytes() for each in self._results}
        others = (each for each in spec.task.known if each.x.tobytes() not in own)
        self._known = (*self._results, *others)
        self._retried = [np.array(entry.x) for entry in entries if entry.retry]
        self.is_noisy = shows_noise(self._known)
        self.indicator = indicator = spec.task.indicator
        self.history = History(self._known, neighbourhood=spec.task.neighbourhood())
        self.best = self.history.best
        self.best_f = self.best.evaluation.value if self.best else math.inf
        if indicator:  # a front counts the run's own results
            counted = (dataclasses.replace(each, origin="search") for each in self._results)
            self.history = History([*self._known[len(self._results) :], *counted], front := Front())
            self.best_f = indicator.completed([front.values])(front.values)
        self.evaluations = min(len(self._results), rules.evaluations or UNLIMITED)
        self.generations = 0
        self.reason = StopReason.RUNNING
        if rules.target is not None and self.best_f <= rules.target and not self.is_noisy:
            self.reason = StopReason.TARGET
        elif self.evaluations == rules.evaluations:
            self.reason = StopReason.EVALUATIONS

    def warning(self) -> str:
        if self.indicator:
            return ""
        return "lucky" if self.is_noisy else "unconverged"

    def generation_trace(self, sign: float) -> Columns:
        return {}

    def trace(self) -> Matrix:
        """A row for the first and the last result, and for each improvement."""
        best = np.fmin.accumulate([math.inf, *(e.evaluation.feasible_value for e in self._results)])
        counts = np.union1d(np.flatnonzero(best[1:] < best[:-1]) + 1, [1, len(self._results)])
        if self.indicator:  # whose values are yet to be measured
            counts = np.union1d(counts, CHECKPOINTS)
        counts = counts[counts < len(best)]
        return np.column_stack([counts, best[counts], np.full(len(counts), math.nan)])

    def rest_of_run(self) -> RunSpec:
        """The run that knows these results, and spends the rest of the budget."""
        spec = self._spec
        task = spec.task
        task = dataclasses.replace(task, retried=(*self._retried, *task.retried))
        if not self._results:
            return dataclasses.replace(spec, task=task)
        space = task.space
        feasible = [each for each in self._results if each.evaluation.feasible]
        if feasible and task.design is None and not self.indicator:  # the steps had shrunk by now
            feasible.sort(key=lambda each: each.evaluation.value)
            space = space.resuming_from(np.array([each.x for each in feasible]))
        budget = task.stop.evaluations and task.stop.evaluations - self.evaluations
        rules = task.stop.model_copy(update={"evaluations": budget})
        task = dataclasses.replace(task, space=space, stop=rules, known=self._known)
        return dataclasses.replace(spec, task=task, seed=spec.seed.child(0, 3, len(self._results)))


class _FinishedModel(Model):
    """The model of a run that its earlier attempts have already ended."""

    def start(self) -> None:
        pass

    def end_epoch(self, population: int, search: Search) -> None:
        pass

    def take_ended_epochs(self) -> None:
        self.done = True
