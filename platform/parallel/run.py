"""One run on several workers, as a job for `dispatch`."""

import contextlib
import functools
import math
from collections import defaultdict
from collections.abc import Callable

from mulambda.platform.folder.journal import Journal
from mulambda.platform.parallel.models import sends_whole_epochs, start_model
from mulambda.platform.parallel.replay import resume_model
from mulambda.platform.parallel.settings import MAX_WORKERS
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.parallel.trace_timer import TraceTimer
from mulambda.platform.runs.result import RunResult
from mulambda.platform.runs.status import progress_text
from mulambda.platform.workers.base import Task, Workers
from mulambda.strategies.common.clock import run_clock
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.search.search import Search


class ParallelRun:
    """Passes tasks between a run's model and the workers, and keeps the run's time.

    The clock stops with the run; results that were still in flight are extra evaluations.
    """

    def __init__(
        self,
        spec: RunSpec,
        workers: Workers,
        on_end: Callable[[RunResult], None],
        journal: Journal | None = None,
    ) -> None:
        self._spec = spec
        self._workers = workers
        self._on_end = on_end
        self._journal = journal
        self.started = self.done = False
        self._in_flight = 0
        self._most_workers = journal.most_workers if journal else 0
        self._compile_seconds = 0.0  # per worker
        self._timer = TraceTimer(counts_by_epochs=spec.parallel.populations > 1)

    @property
    def workers_wanted(self) -> int:
        return max(1, min(self._most_usable(), self._workers.size))

    @property
    def workers_usable(self) -> int:
        budget = self._spec.task.stop.evaluations
        left = budget - self.progress()[0] if budget else MAX_WORKERS
        has_stopped = self.started and bool(self.model.state.reason)
        return (
            self._in_flight if has_stopped else max(self._in_flight, min(self._most_usable(), left))
        )

    def _most_usable(self) -> int:
        parallel = self._spec.parallel
        most = 1 if parallel.name == "none" else parallel.workers or MAX_WORKERS
        if parallel.name == "sync" and not parallel.workers:  # leave the others to further runs
            most = self._generation_size()
        if sends_whole_epochs(self._spec, self._journal):
            most = min(most, parallel.populations)
        return most

    def _generation_size(self) -> int:
        if self.started and isinstance(search := self.model.state, Search):
            return search.schedule.capacity
        return self._first_generation_size

    @functools.cached_property
    def _first_generation_size(self) -> int:
        with contextlib.suppress(Exception):  # `begin` reports it
            return self._spec.search().schedule.capacity
        return 1

    def progress(self) -> tuple[int, float]:
        """The evaluations so far, and the best value in the user's sign."""
        sign = self._spec.objective.sign
        if not self.started:
            return 0, sign * math.inf
        earlier = self.model.engine.result
        state = self.model.state
        if self.done:
            return earlier.evaluations, earlier.best_f
        best = min(state.best_f, sign * earlier.best_f)  # in this order, min passes over a NaN
        return earlier.evaluations + state.evaluations, sign * best

    def status(self) -> str:
        """How far it has got, in words."""
        if not self.started:
            return ""
        counts = self.model.engine.result.setbacks
        named = self._spec.objective.named_outputs
        return progress_text(*self.progress(), self.model.state.history, counts, named)

    def begin(self) -> None:
        journal = self._journal
        self._seconds_before = 0.0
        try:
            if journal:
                self.model = resume_model(self._spec, self._workers, self.workers_wanted, journal)
                self._seconds_before = journal.seconds
                journal.began = run_clock()
                results = (e for e in (*journal.earlier, *journal.entries) if e.is_result)
                self._timer.note_earlier([entry.seconds for entry in results])
            else:
                self.model = start_model(self._spec, self._workers, self.workers_wanted, None)
        except (InputError, OSError):
            raise
        except Exception as error:  # a plugin's, which must not end the other runs
            self.done = True
            self._on_end(RunResult(stop_reason=StopReason.ERROR, exception=error))
            return
        self.started, self._began = True, self._clock()
        self._meter = UtilisationMeter(self._began)
        self._advance_model()

    def next_task(self) -> Task | None:
        if self.done or self._in_flight >= (workers := self.workers_wanted):
            return None
        left = self._enforce_time_limit()
        engine = self.model.engine
        seconds = left if self._workers.real_time else math.inf
        task = engine.next_task(workers, seconds)
        if task is None:
            self._advance_model()
            task = None if self.done else engine.next_task(workers, seconds)
        self._in_flight += task is not None
        if workers > self._most_workers:
            self._most_workers = workers
            if self._journal:
                self._journal.note_workers(workers)
        return task

    def finish(self, task: Task) -> None:
        self._in_flight -= 1
        self._compile_seconds += task.compile_seconds / self.workers_wanted
        self._meter.add_task(task, self.workers_wanted, self._clock())
        self.model.engine.finish(task)
        self._enforce_time_limit()
        self._advance_model()

    def _clock(self) -> float:
        return self._workers.clock() - self._compile_seconds

    def _enforce_time_limit(self) -> float:
        """Halt the run if its time is up, and return the seconds that are left."""
        limit = self._spec.task.stop.seconds
        if limit is None:
            return math.inf
        if (left := limit - self._seconds_before - self._clock() + self._began) <= 0:
            self.model.engine.halt(StopReason.SECONDS)
        return left

    def _advance_model(self) -> None:
        """Hand ended epochs to the model, and report the result once it is done."""
        model = self.model
        meter = self._meter
        model.take_ended_epochs()
        self._note_time()
        if meter.stopped_at == math.inf and (model.done or model.state.reason):
            meter.stopped_at = self._clock()
        if model.done and not self.done:
            self.done = True
            result = model.engine.result
            result.add_search(model.state, self._spec.objective)
            result.seconds = self._seconds_before + meter.stopped_at - self._began
            result.trace_seconds = self._timer.seconds_of(result)
            result.workers = max(1, self._most_workers)
            result.utilisation = meter.utilisation
            result.nodes = dict(self._journal.busy_by_node) if self._journal else {}
            for node, seconds in meter.busy_by_node.items():
                result.nodes[node] = result.nodes.get(node, 0.0) + seconds
            self._on_end(result)

    def _note_time(self) -> None:
        state = self.model.state
        if self._timer.is_due(state):
            seconds = self._seconds_before + self._clock() - self._began
            self._timer.note(self.progress()[0], seconds)


class UtilisationMeter:
    """Adds up the workers' busy time and the time that they were available, until the run stops."""

    def __init__(self, began: float) -> None:
        self.stopped_at = math.inf
        self.busy_by_node: dict[str, float] = defaultdict(float)
        self._available = 0.0
        self._counted_until = began

    def add_task(self, task: Task, workers: int, now: float) -> None:
        """Count a task that has just ended, while the run had this many workers."""
        self._available += workers * max(0.0, min(now, self.stopped_at) - self._counted_until)
        self._counted_until = max(self._counted_until, now)
        self.busy_by_node[task.node] += max(0.0, task.seconds - max(0.0, now - self.stopped_at))

    @property
    def utilisation(self) -> float | None:
        """The busy share of the available time; None if no time has passed."""
        if not self._available:
            return None
        return min(1.0, sum(self.busy_by_node.values()) / self._available)
