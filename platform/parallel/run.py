"""A run as a job for the dispatcher: a model, an engine, and the clock."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable

from mulambda.platform.advance import Leg, advance
from mulambda.platform.folder.journal import Journal
from mulambda.platform.parallel.continuation import continued, joined
from mulambda.platform.parallel.engine import Courier, Engine, Model
from mulambda.platform.parallel.farm import Farm
from mulambda.platform.parallel.islands import islands
from mulambda.platform.parallel.nested import nested
from mulambda.platform.parallel.spec import Books, Result, RunSpec
from mulambda.platform.parallel.tally import Tally
from mulambda.platform.workers.base import Finished, Task, Workers
from mulambda.platform.workers.dispatch import dispatch
from mulambda.platform.workers.simulated import SimulatedWorkers, SimulateSettings
from mulambda.strategies.contract import stop
from mulambda.strategies.search.search import Search

_LOG = logging.getLogger("mulambda")


class ParallelRun:
    """Its clock stops with the run; results that were still in flight are extra evaluations."""

    def __init__(
        self,
        spec: RunSpec,
        workers: Workers,
        on_end: Callable[[Result], None],
        journal: Journal | None = None,
    ) -> None:
        """With a journal, even islands send out single points, not whole legs."""
        self._spec, self._workers, self._on_end, self._journal = spec, workers, on_end, journal
        self._farmed = journal is not None or spec.parallel.populations == 1
        self.done = False
        self.search: Search | None = None  # if there is just one
        self._tally: Tally | None = None
        self._earlier = Books()  # of a journal that could not be replayed
        self._in_flight, self._busy = 0, defaultdict[str, float](float)
        self._offered = 0.0  # worker seconds
        self._stopped_at = math.inf

    @property
    def width(self) -> int:
        parallel, size = self._spec.parallel, self._workers.size
        wanted = 1 if parallel.name == "none" else parallel.workers or size
        return max(1, min(wanted, size, size if self._farmed else parallel.populations))

    def progress(self) -> tuple[int, float]:
        """The evaluations and the best value so far."""
        books = self.search.ledger if self.search else self._tally.books if self._tally else None
        if books is None:
            return 0, math.inf
        earlier = self._earlier
        return earlier.evaluations + books.evaluations, min(earlier.best_f, books.best_f)

    def begin(self) -> None:
        self._began = self._ticked = self._workers.clock()
        self._seconds_before = self._journal.seconds if self._journal else 0.0
        self._replaying = True
        if self._journal:
            self._resume(self._journal)
            self._journal.began = time.monotonic()
        else:
            self._launch(self._spec, self.width)
        self._replaying = False
        self._began = self._ticked = self._workers.clock()
        self._pump()

    def next_task(self) -> Task | None:
        if self.done or self._in_flight >= (width := self.width):
            return None
        left = self._check_time()
        seconds = left if self._workers.real_time else math.inf
        task = self._engine.next_task(width, seconds)
        if task is None:
            self._pump()
            task = None if self.done else self._engine.next_task(width, seconds)
        self._in_flight += task is not None
        return task

    def finish(self, finished: Finished) -> None:
        now = self._workers.clock()
        self._in_flight -= 1
        self._offered += self.width * max(0.0, min(now, self._stopped_at) - self._ticked)
        self._ticked = now
        self._busy[finished.node] += max(0.0, finished.seconds - max(0.0, now - self._stopped_at))
        self._engine.finish(finished)
        self._check_time()
        self._pump()

    def _launch(self, spec: RunSpec, evaluators: int) -> None:
        parallel = spec.parallel
        self._engine: Engine = Courier(spec.objective)
        if self._farmed:
            ordered = parallel.name != "async"
            self._engine = Farm(
                spec.objective, self._workers, ordered=ordered, journal=self._journal
            )
        if parallel.name in ("islands", "nested"):
            self._tally = Tally(self._engine, spec.goal.stop, parallel.count)
            model = islands if parallel.name == "islands" else nested
            self._model = model(spec, self._engine, self._tally)
        else:
            self.search = spec.search(workers=evaluators if parallel.name == "async" else 0)
            self._model = _single(self.search, self._engine)
        self._books: Books | None = None
        next(self._model)

    def _resume(self, journal: Journal) -> None:
        """Replay the journal through the seeded strategy, or else start from its best points."""
        if not journal.entries and not journal.earlier:
            journal.begin(self.width)
        if self._replays(journal):
            return
        _LOG.warning(
            "The journal %s no longer matches its strategy (another version or CPU?); "
            "the run goes on from its best points.",
            journal.path.name,
        )
        journal.begin(self.width)
        self._replays(journal)

    def _replays(self, journal: Journal) -> bool:
        spec, self._earlier = continued(self._spec, journal.earlier)
        if self._earlier.reason:
            self._engine, self._books = Courier(spec.objective), Books(self._earlier.reason)
        else:
            self._launch(spec, journal.workers)
        self._engine.spent.calls += sum(entry.calls for entry in journal.earlier)
        for entry in journal.entries:
            if not entry.late:
                self._pump()
            if not (isinstance(self._engine, Farm) and self._engine.replay(entry)):
                return False
        return True

    def _has_stopped(self) -> bool:
        if self.search:
            return bool(self.search.ledger.reason)
        return bool(self._tally and self._tally.books.reason)

    def _check_time(self) -> float:
        """Halt if the time is up, and say how much is left."""
        limit = self._spec.goal.stop.seconds
        if limit is None:
            return math.inf
        if (left := limit - self._seconds_before - self._workers.clock() + self._began) <= 0:
            self._engine.halt(stop.SECONDS)
        return left

    def _pump(self) -> None:
        """Hand ended legs to the model, and report when it has returned."""
        while self._engine.ended and self._books is None:
            try:
                self._model.send(self._engine.ended.popleft())
            except StopIteration as end:
                self._books = end.value
        if self._replaying or self.done:
            return
        if self._stopped_at == math.inf and (self._books or self._has_stopped()):
            self._stopped_at = self._workers.clock()
        if self._books:
            self.done = True
            seconds = self._seconds_before + self._stopped_at - self._began
            result = Result(joined(self._earlier, self._books), self._engine.spent, seconds)
            result.workers, result.nodes = self.width, dict(self._busy)
            if self._offered:
                result.utilisation = min(1.0, sum(self._busy.values()) / self._offered)
            self._on_end(result)


def _single(search: Search, engine: Engine) -> Model:
    engine.start(0, search, Leg())
    yield
    return Books.of(search)


def run_here(spec: RunSpec, watch: Callable[[Search], None] | None = None) -> Result:
    """A run with no parallel model, in this process."""
    began, search = time.monotonic(), spec.search()
    spent = advance(search, spec.objective, Leg(seconds=spec.goal.stop.seconds or math.inf), watch)
    return Result(Books.of(search), spent, time.monotonic() - began)


def run_simulated(spec: RunSpec, settings: SimulateSettings, duration: float) -> Result:
    """A run in virtual time, where an evaluation takes `duration` seconds at speed 1."""
    began, results = time.monotonic(), list[Result]()
    count = (
        1 if spec.parallel.name == "none" else spec.parallel.workers or spec.parallel.populations
    )
    workers = SimulatedWorkers(settings, count, duration, spec.seed.child(0, 4))
    dispatch(workers, [ParallelRun(spec, workers, results.append)])
    (result,) = results
    result.simulated_seconds, result.seconds = result.seconds, time.monotonic() - began
    return result
