"""One call of `minimize`, run in this process or on Ray."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from mulambda._api.arguments import SearchRequest
from mulambda._api.callback import Callback
from mulambda._api.result import scipy_result
from mulambda.platform.objectives.caller_state import CallerState, pickle_objective
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.python import PythonObjective
from mulambda.platform.objectives.user_modules import import_root
from mulambda.platform.parallel.in_process import run_search
from mulambda.platform.parallel.run import ParallelRun
from mulambda.platform.parallel.settings import MAX_WORKERS, ParallelSettings, best_model
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.runs.outage import Outage
from mulambda.platform.runs.result import RunResult
from mulambda.platform.runs.status import progress_text
from mulambda.platform.workers.dispatch import dispatch
from mulambda.strategies.common.settings import parse_settings
from mulambda.strategies.common.words import counted
from mulambda.strategies.search.search import Search

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_LOG = logging.getLogger("mulambda")


class MinimizeCall:
    """The checked arguments of a call, and its run once that has begun."""

    def __init__(
        self,
        request: SearchRequest,
        plain: PythonObjective,
        workers: int,
        model: str | None,
        on_generation: Callback | None,
    ) -> None:
        self.request = request
        self.plain = plain
        self.workers = workers
        self._model = model
        self._on_generation = on_generation
        self._reported = 0
        self.search: Search | None = None
        self.counts = RunResult()
        is_elsewhere = plain.policy.timeout or workers != 1
        self.caller = CallerState.of_objective(plain) if is_elsewhere else None
        self.objective: Objective = plain
        if plain.policy.timeout:
            from mulambda.platform.objectives.isolated import IsolatedObjective

            self.objective = IsolatedObjective(plain, self.caller)

    def parallel(self) -> ParallelSettings:
        if self.workers == 1:
            return ParallelSettings()
        choice = self.request.choice
        workers = None if self.workers == -1 else self.workers
        given = {"name": self._model or best_model(choice), "workers": workers}
        parallel = parse_settings(ParallelSettings, given, "")
        parallel.check(choice)
        choice.checked_settings(self.request.task.space.free_dimension)
        return parallel

    def folders(self) -> tuple[str, ...]:
        """The folders of the user's code, which workers need."""
        roots = (
            [*self.caller.roots.values(), import_root(self.plain.function)] if self.caller else []
        )
        return tuple(dict.fromkeys(filter(None, roots)))

    def watch(self, job: ParallelRun) -> None:
        """Follow a run on workers, and call the user back after each generation."""
        if not job.started:
            return
        if not isinstance(search := job.model.state, Search):  # its journal has already ended it
            return
        if self.search is None:  # the generations before are a journal's
            self._follow(search)
            self.counts = job.model.engine.result
            self._reported = search.generations
        if self._on_generation and search.generations != self._reported:
            self._reported = search.generations
            self._on_generation(search)

    def _follow(self, search: Search) -> None:
        self.search = search
        if self._on_generation:
            self._on_generation.attach(search)

    def run(self, shows_progress: bool) -> "OptimizeResult":
        request = self.request
        request.say_what_is_known()
        with self.keeping_the_best(), self._progress(shows_progress) as show:
            if self.workers == 1:
                spec = RunSpec(request.choice, request.task, self.objective, request.seed)
                self._follow(search := spec.search())
                result = run_search(search, spec, self._on_generation, self.counts, show)
            else:
                result = self._run_on_ray(show)
        if isinstance(outage := result.exception, Outage) and result.best_x is not None:
            _LOG.warning("%s", outage)  # no folder holds the result, so it must be returned
            result.exception = None
        else:
            report_errors(result)
        assert self.search is not None
        return scipy_result(request, result, request.centre(self.search), self.search.description)

    @contextlib.contextmanager
    def keeping_the_best(self) -> Iterator[None]:
        """Give a KeyboardInterrupt the result so far."""
        try:
            yield
        except KeyboardInterrupt as interrupt:
            if self.search is not None:
                counts = self.counts
                search = self.search
                if not counts.stop_reason:
                    counts.add_search(search, self.objective)
                result = scipy_result(
                    self.request, counts, self.request.centre(search), search.description
                )
                interrupt.result = result  # type: ignore[attr-defined]
                if counts.front:
                    found = counted(len(counts.front), "design")
                    interrupt.add_note(
                        f"The front so far has {found}, in this error's result.front"
                    )
                elif result.x is not None:
                    interrupt.add_note(f"The best so far is {result.fun:.10g}, at {result.x}")
            raise

    @contextlib.contextmanager
    def _progress(self, shows: bool) -> Iterator[Callable[[], None] | None]:
        if not shows:
            yield None
            return
        from mulambda._api.progress import progress_display

        display = progress_display(getattr(self.plain.function, "__name__", "minimize"))

        def show() -> None:
            if search := self.search:
                state = (search.evaluations, self.request.sign * search.best_f, search.history)
                share = search.evaluations / (self.request.task.stop.evaluations or float("inf"))
                display.update(
                    share, progress_text(*state, self.counts.setbacks, self.request.named_outputs)
                )

        display.start(0, 1)
        try:
            yield show
        finally:
            display.stop()

    def _run_on_ray(self, show: Callable[[], None] | None) -> RunResult:
        from mulambda.platform.cluster.pools import Cluster
        from mulambda.platform.cluster.settings import ClusterSettings
        from mulambda.platform.cluster.task_server import WorkerSetup
        from mulambda.platform.objectives.sources import SourceFolder

        request = self.request
        parallel = self.parallel()
        results = list[RunResult]()
        checks = pickle_objective([functools.partial(id, self.objective)])  # unpickling loads it
        setup = WorkerSetup(tuple(map(SourceFolder, self.folders())), (), self.caller, checks)
        with (
            Cluster(ClusterSettings(cpus=parallel.workers), shipped_suffix=".py") as cluster,
            cluster.workers(
                parallel.worker_resources, setup, parallel.workers or MAX_WORKERS
            ) as pool,
        ):
            spec = RunSpec(request.choice, request.task, self.objective, request.seed, parallel)
            job = ParallelRun(spec, pool, results.append)

            def tick() -> None:
                self.watch(job)
                if show:
                    show()

            dispatch(pool, [job], tick)
        if not job.started:
            raise results[0].failure or AssertionError
        return results[0]


def report_errors(result: RunResult) -> None:
    """Raise the error that ended a run, or that all of its points had. Warn of any others."""
    if (failure := result.failure) and (
        result.exception or 0 < result.evaluations == result.errors
    ):
        raise failure
    if result.errors:
        first = result.first_errors[0].strip()
        _LOG.warning(
            "%s failed, and ranked last. The first:\n%s", counted(result.errors, "call"), first
        )
