"""Doing a campaign's unfinished runs, and keeping each as it ends."""

import contextlib
import functools
import logging
import operator
import os
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

from mulambda.experiments.campaign.head_start import HeadStart, samples_first, suits_the_driver
from mulambda.experiments.campaign.known_to_run import note_design, with_shared_results
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.experiments.campaign.race import Race
from mulambda.experiments.config.plugins import plugin_locations
from mulambda.experiments.outputs.evaluations import LiveEvaluations
from mulambda.experiments.planning.cell_spec import CellSpec, RunKey, run_record
from mulambda.experiments.planning.studies import in_turns
from mulambda.experiments.results.fits import FIT_NOTE
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.cluster.pools import Cluster
from mulambda.platform.cluster.task_server import WorkerSetup
from mulambda.platform.folder.activity import ActivityWriter
from mulambda.platform.folder.journal import Journal, JournalEntry
from mulambda.platform.folder.record import RecordLine, failed_record
from mulambda.platform.objectives.caller_state import CallerState, pickle_objective
from mulambda.platform.objectives.sources import SourceFolder, folder_to_send
from mulambda.platform.parallel.run import ParallelRun
from mulambda.platform.parallel.settings import MAX_WORKERS
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.runs.result import RunResult
from mulambda.platform.workers.base import SharedValue, Task, WorkerResources, Workers
from mulambda.platform.workers.dispatch import Job, dispatch
from mulambda.platform.workers.inline import InlineWorkers
from mulambda.platform.workers.map_job import MapJob
from mulambda.strategies.common.objective_errors import describe_error
from mulambda.strategies.contract.stop import UNLIMITED

_LOG = logging.getLogger("mulambda")


class CampaignRunner:
    """Runs a campaign's unfinished runs and records each.

    Cells that need different resources take turns.
    """

    def __init__(
        self,
        results: CampaignResults,
        cell_specs: dict[str, CellSpec],
        progress: ProgressListener,
        race: Race | None = None,
    ) -> None:
        self._race = race
        self._folder = results.folder
        self._results = results
        self._cell_specs = cell_specs
        self._progress = progress
        self._cells = {cell.id: cell for cell in results.cells}
        self._left = +Counter({cell.id: results.count_unfinished(cell) for cell in results.cells})
        self._done = self._count_runs() - self._left.total()
        self._active: dict[RunKey, tuple[ParallelRun, Journal | None]] = {}
        self._workers: Workers = InlineWorkers()
        self._tried: dict[str, int] = {}  # each cell's last run of the head start, failed or not
        self._shown_programs: set[str] = set()  # those whose outputs were shown as they were read
        self._shown_known: set[str] = set()  # cells

    def run(self, cluster: Cluster, plugins: list[str]) -> None:
        self._evaluations = LiveEvaluations(self._results, self._folder.path)
        self._activity = ActivityWriter(self._folder.activity_path, self._done)
        self._progress.start(self._done, self._count_runs())
        try:
            if cluster.allows_head_start and not plugins:
                self._take_head_start(cluster)
            self._run_phases(cluster, plugins)
            while self._race and +self._left:
                self._run_phases(cluster, plugins)
        finally:
            self._progress.stop()
            for _, journal in self._active.values():
                if journal:
                    journal.close()
            self._results.records.close()
            if not self._folder.is_replaced():
                self._results.cache_summaries()
            self._evaluations.close()
            self._activity.close(self._done)

    def _count_runs(self) -> int:
        return sum(cell.runs for cell in self._results.manifest.open_cells)

    def _take_head_start(self, cluster: Cluster) -> None:
        specs = {key: self._cell_specs[key] for key in self._left}
        suited = {key: spec for key, spec in specs.items() if suits_the_driver(spec)}
        if not suited or (self._race and len(suited) < len(specs)):
            return
        if len(suited) < len(specs):
            cluster.start()
        if self._race:
            runs = self._race.runs(suited)
        else:
            runs = samples_first({k: self._results.unfinished(self._cells[k]) for k in suited})
        node = os.uname().nodename
        reported = time.monotonic()
        head_start = HeadStart(cluster, self._left)
        with _single_threaded_blas(suited, self._workers):
            for lines in head_start.records(suited, runs, singly=self._race is not None):
                self._save_whole_runs(lines, node)
                self._tried.update((line.cell, line.run) for line in lines)
                self._activity.add_task(node, time.monotonic() - reported)
                reported = time.monotonic()
                self._report_progress()

    def _run_phases(self, cluster: Cluster, plugins: list[str]) -> None:
        """Do the runs that are left; in a race whose cells must take turns, only one round's."""
        phases = self._phases()
        turns = {
            resources: list(in_turns(map(self._cells.__getitem__, cell_specs)))
            for resources, cell_specs in phases.items()
        }
        end = UNLIMITED
        if self._race and sum(map(len, turns.values())) > 1:
            end = self._race.round_end
        for resources, cell_specs in phases.items():
            usable = (_max_workers(spec) * self._left[key] for key, spec in cell_specs.items())
            if not (most := min(MAX_WORKERS, sum(usable))):
                continue
            setup = WorkerSetup() if cluster.is_inline else _worker_setup(cell_specs, plugins)
            with cluster.workers(resources, setup, most, self._folder) as workers:
                _warn_of_shortage(cell_specs, workers)
                with _single_threaded_blas(cell_specs, workers):
                    self._workers = workers
                    for turn in turns[resources]:
                        jobs = self._jobs(workers, {c.id: cell_specs[c.id] for c in turn}, end)
                        dispatch(workers, jobs, self._report_progress, self._note_task)

    def _phases(self) -> dict[WorkerResources, dict[str, CellSpec]]:
        phases: dict[WorkerResources, dict[str, CellSpec]] = defaultdict(dict)
        for cell in +self._left:
            phases[self._cell_specs[cell].parallel.worker_resources][cell] = self._cell_specs[cell]
        return phases

    def _unfinished(self, cells: Iterable[str]) -> Iterator[RunKey]:
        for key in cells:
            runs = self._results.unfinished(self._cells[key])
            last = self._tried.get(key, -1)
            yield from ((key, run) for run in runs if run > last)

    def _jobs(self, workers: Workers, cell_specs: dict[str, CellSpec], end: int) -> Iterator[Job]:
        """Whole runs go out in batches, but in a race one by one, since any may be its last."""
        whole = {key: spec for key, spec in cell_specs.items() if spec.self_contained}
        shared = SharedValue(whole)
        if self._race:
            items = self._race.runs(cell_specs, end)
        else:
            items = self._unfinished(key for key in cell_specs if key not in whole)
            if count := sum(self._left[key] for key in whole):
                yield self._whole_runs(workers, shared, self._unfinished(whole), count)
        for item in items:
            if item[0] in whole:
                yield self._whole_runs(workers, shared, [item], 1)
                continue
            try:
                spec = cell_specs[item[0]].run_spec(item[1], item[0], str(self._folder.path))
            except Exception as error:  # a plugin's
                self._save_failure(item, describe_error(error))
            else:
                yield self._parallel_run(workers, item, self._with_known(item, spec))

    def _whole_runs(
        self, workers: Workers, cell_specs: SharedValue, items: Iterable[RunKey], count: int
    ) -> Job:
        return MapJob(
            workers,
            run_record,
            cell_specs,
            items,
            count,
            self._save_whole_runs,
            self._save_failure,
            operator.attrgetter("error"),
        )

    def _with_known(self, item: RunKey, spec: RunSpec) -> RunSpec:
        """A run with all that its study knows by now. A cell's first run says how much that is."""
        cell = self._cells[item[0]]
        spec, taken = with_shared_results(
            self._results, cell, self._cell_specs[cell.id], item[1], spec
        )
        if str(taken) and cell.id not in self._shown_known:
            self._shown_known.add(cell.id)
            _LOG.warning("%s", taken)
        return spec

    def _parallel_run(self, workers: Workers, item: RunKey, spec: RunSpec) -> ParallelRun:
        journal = self._open_journal(item) if self._cell_specs[item[0]].slow else None
        if journal and self._cell_specs[item[0]].design:
            note_design(journal, self._cell_specs[item[0]], spec)
            self._evaluations.take_labels()
        if journal and (named := spec.objective.named_outputs) and named.fit and named.fit.curves:
            journal.note(FIT_NOTE, named.fit.to_line())

        def keep(result: RunResult) -> None:
            result.known = len(spec.task.known)
            if journal:
                journal.close()
            self._report_progress()
            del self._active[item]
            self._progress.end_run(job, result)
            self._save([self._cell_specs[item[0]].record(result, *item)])

        self._active[item] = (job := ParallelRun(spec, workers, keep, journal), journal)
        return job

    def _open_journal(self, item: RunKey) -> Journal:
        self._folder.refuse_if_replaced()
        path = self._folder.journal_path(*item)
        return Journal(path, functools.partial(self._note_evaluations, *item))

    def _note_evaluations(self, cell: str, run: int, entries: list[JournalEntry]) -> None:
        self._folder.refuse_if_replaced()
        self._evaluations.add(cell, run, entries)
        readings = next(filter(None, (entry.evaluation.readings for entry in entries)), None)
        if not readings:
            return
        program = repr(
            [self._cells[cell].value(f"problem.{key}") for key in ("command", "outputs")]
        )
        if program not in self._shown_programs:
            self._shown_programs.add(program)
            _LOG.warning("\n  ".join(["The first call's outputs were read as:", *readings]))

    def _save_whole_runs(self, lines: list[RecordLine], node: str) -> None:
        self._save([line.on_node(node) for line in lines])

    def _save_failure(self, item: RunKey, cause: str) -> None:
        self._save([RecordLine.of(failed_record(*item, cause))])

    def _save(self, lines: list[RecordLine]) -> None:
        self._folder.refuse_if_replaced()
        self._results.records.append(lines)
        due = Counter(line.cell for line in lines if line.run < self._cells[line.cell].runs)
        self._done += due.total()
        for cell, count in due.items():
            self._left[cell] -= count
            if not self._left[cell]:
                self._results.summary(self._cells[cell])
        if self._race and (dropped := self._race.take(lines)):
            for each in dropped:
                self._left[each.id] = self._race.count_unfinished(each)
            self._done = self._count_runs() - self._left.total()
            self._progress.shorten(self._count_runs())

    def _report_progress(self) -> None:
        done = float(self._done)
        note = ""
        for (cell, _), (job, _) in self._active.items():
            done += job.progress()[0] / (self._cell_specs[cell].stop.evaluations or float("inf"))
            note = note or job.status()
            self._progress.watch(job)
        self._progress.update(done, note)
        self._activity.update(done, self._workers.by_node)

    def _note_task(self, task: Task) -> None:
        if task.node:
            self._activity.add_task(task.node, task.seconds)


def _max_workers(cell_spec: CellSpec) -> int:
    """The most workers that one run can use."""
    parallel = cell_spec.parallel
    if cell_spec.self_contained or parallel.name == "none":
        return 1
    whole_legs = parallel.populations > 1 and not cell_spec.slow
    return parallel.workers or (parallel.populations if whole_legs else MAX_WORKERS)


def _worker_setup(cell_specs: dict[str, CellSpec], plugins: list[str]) -> WorkerSetup:
    problems = {id(cell_spec.problem): cell_spec.problem for cell_spec in cell_specs.values()}
    folders = [folder_to_send(Path(name)) for name in plugins if name.endswith(".py")]
    folders += [folder for problem in problems.values() for folder in problem.folders]
    references = (each for problem in problems.values() for each in problem.references)
    callers = (problem.caller_state() for problem in problems.values())
    caller = next(filter(None, callers), None) or CallerState.of_modules(
        reference.module() for reference in references
    )
    checks = pickle_objective(
        [problem.check_node for problem in problems.values() if problem.user_defined]
    )
    sources = tuple(map(SourceFolder, dict.fromkeys(folders)))
    return WorkerSetup(sources, plugin_locations(plugins), caller, checks)


def _warn_of_shortage(cell_specs: dict[str, CellSpec], workers: Workers) -> None:
    real = [
        cell_spec.parallel.workers or 0
        for cell_spec in cell_specs.values()
        if not cell_spec.self_contained
    ]
    if max(real, default=0) > workers.size:
        _LOG.warning(
            "parallel.workers=%d, but the cluster holds %d. Raise cluster.cpus, or simulate.",
            max(real),
            workers.size,
        )


@contextlib.contextmanager
def _single_threaded_blas(cell_specs: dict[str, CellSpec], workers: Workers) -> Iterator[None]:
    """Limit BLAS to one thread, since more may round differently and change a run."""
    if isinstance(workers, InlineWorkers) and any(
        s.problem.user_defined for s in cell_specs.values()
    ):
        yield  # the user's own code runs here, and may want them all
        return
    import scipy.linalg  # noqa: F401 (loads the BLAS that is to be limited)

    with threadpool_limits(1):
        yield
