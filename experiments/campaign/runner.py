"""Doing a campaign's unfinished runs, and keeping each as it ends."""

import contextlib
import logging
from collections import defaultdict
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

from mulambda.experiments.config.plugins import places
from mulambda.experiments.planning.cell_spec import Setup, run_record
from mulambda.experiments.results.results import Results
from mulambda.platform.cluster.host import WorkerSetup
from mulambda.platform.cluster.pools import Cluster
from mulambda.platform.folder.campaign import Folder
from mulambda.platform.folder.journal import Journal
from mulambda.platform.folder.lines import Appender
from mulambda.platform.folder.record import as_record, failed_record, to_line
from mulambda.platform.objectives.sources import Bundle
from mulambda.platform.parallel.run import ParallelRun
from mulambda.platform.parallel.settings import MAX_WORKERS
from mulambda.platform.runs.result import RunResult
from mulambda.platform.workers.base import Workers
from mulambda.platform.workers.batches import Batches
from mulambda.platform.workers.dispatch import Job, dispatch
from mulambda.platform.workers.inline import InlineWorkers
from mulambda.platform.workers.resources import WorkerResources
from mulambda.strategies.contract.stop import StopReason

_LOG = logging.getLogger("mulambda")
Item = tuple[str, int]  # a cell's id, and a run's number


class Progress:
    """Hears how a campaign goes. This one ignores it."""

    def start(self, done: int, total: int) -> None:
        """Work is about to begin."""

    def update(self, done: float, note: str) -> None:
        """`done` counts runs, with a share for each that is under way."""

    def stop(self) -> None:
        """Work has ended."""


class Runner:
    """Cells whose workers differ in shape take turns, so that none waits for another's CPUs."""

    def __init__(
        self, folder: Folder, results: Results, setups: dict[str, Setup], progress: Progress
    ) -> None:
        self._folder, self._results, self._setups = folder, results, setups
        self._progress = progress
        self._items = [(cell.id, run) for cell in results.cells for run in results.unfinished(cell)]
        self._done = sum(cell.runs for cell in results.cells) - len(self._items)
        self._active: dict[Item, tuple[ParallelRun, Journal | None]] = {}

    def run(self, cluster: Cluster, plugins: list[str]) -> None:
        phases: dict[WorkerResources, list[Item]] = defaultdict(list)
        for item in self._items:
            phases[self._setups[item[0]].parallel.shape].append(item)
        self._records = Appender(self._folder.records_path)
        self._progress.start(self._done, self._done + len(self._items))
        try:
            for shape, items in phases.items():
                setups = {cell: self._setups[cell] for cell, _ in items}
                most = min(MAX_WORKERS, sum(_appetite(setups[cell]) for cell, _ in items))
                with cluster.workers(shape, _equipment(setups, plugins), most) as workers:
                    _warn_of_shortage(setups, workers)
                    with _one_thread(setups, workers):
                        dispatch(workers, self._jobs(workers, setups, items), self._tick)
        finally:
            self._progress.stop()
            for _, journal in self._active.values():
                if journal:
                    journal.close()
            self._records.close()

    def _jobs(self, workers: Workers, setups: dict[str, Setup], items: list[Item]) -> Iterator[Job]:
        if whole := [item for item in items if setups[item[0]].self_contained]:
            yield Batches(workers, run_record, setups, whole, self._keep_whole, self._keep_failure)
        for item in items:
            if not setups[item[0]].self_contained:
                yield self._parallel_run(workers, item)

    def _parallel_run(self, workers: Workers, item: Item) -> ParallelRun:
        setup = self._setups[item[0]]
        spec = setup.spec(item[1])
        journal = self._journal(item) if setup.slow else None

        def keep(result: RunResult) -> None:
            if journal:
                journal.close()
            del self._active[item]
            self._keep(as_record(result, *item))

        self._active[item] = (job := ParallelRun(spec, workers, keep, journal), journal)
        return job

    def _journal(self, item: Item) -> Journal:
        """A run that ended without a usable value starts afresh: a replay would fail again."""
        path, last = self._folder.journal_path(*item), self._results.record(*item)
        if last and last.stop_reason != StopReason.ERROR and path.exists():
            path.replace(path.with_suffix(".failed"))
            # From now on it counts as cut short, so that the next resume keeps the new journal.
            self._records.append([to_line(failed_record(*item, last.error))])
        return Journal(path)

    def _keep_whole(self, record: RunResult, node: str) -> None:
        record.nodes = {node: record.seconds}
        self._keep(record)

    def _keep_failure(self, item: Item, cause: str) -> None:
        self._keep(failed_record(*item, cause))

    def _keep(self, record: RunResult) -> None:
        self._records.append([to_line(record)])
        self._results.add(record)
        self._done += 1

    def _tick(self) -> None:
        done, note = float(self._done), ""
        for (cell, _), (job, _) in self._active.items():
            setup, (evaluations, best) = self._setups[cell], job.progress()
            done += evaluations / (setup.stop.evaluations or float("inf"))
            if evaluations and not note:
                note = f"best {best:.6g} after {evaluations:,}"
        self._progress.update(done, note)


def _appetite(setup: Setup) -> int:
    """The most workers that one run can use."""
    parallel = setup.parallel
    if setup.self_contained or parallel.name == "none":
        return 1
    whole_legs = parallel.populations > 1 and not setup.slow
    return parallel.workers or (parallel.populations if whole_legs else MAX_WORKERS)


def _equipment(setups: dict[str, Setup], plugins: list[str]) -> WorkerSetup:
    folders = [folder for name, folder in places(plugins) if name.endswith(".py")]
    folders += [folder for setup in setups.values() for folder in setup.problem.folders]
    return WorkerSetup(tuple(map(Bundle, dict.fromkeys(folders))), places(plugins))


def _warn_of_shortage(setups: dict[str, Setup], workers: Workers) -> None:
    real = [setup.parallel.workers or 0 for setup in setups.values() if not setup.self_contained]
    if max(real, default=0) > workers.size:
        _LOG.warning(
            "parallel.workers=%d, but the cluster holds %d. Raise cluster.cpus, or simulate.",
            max(real),
            workers.size,
        )


@contextlib.contextmanager
def _one_thread(setups: dict[str, Setup], workers: Workers) -> Iterator[None]:
    """BLAS may round differently on several threads, and no run may depend on its place."""
    if isinstance(workers, InlineWorkers) and any(s.problem.own for s in setups.values()):
        yield  # the user's own code runs here, and may want them all
        return
    import scipy.linalg  # noqa: F401 (loads the BLAS that is to be limited)

    with threadpool_limits(1):
        yield
