"""Runs that the driver does itself, until a local Ray is worth starting and has started."""

import contextlib
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from mulambda.experiments.planning.cell_spec import CellSpec, RunKey, run_record
from mulambda.platform.cluster.pools import Cluster
from mulambda.platform.folder.record import RecordLine
from mulambda.platform.workers.base import WorkerResources
from mulambda.strategies.common.clock import run_clock
from mulambda.strategies.python.optimizer import PythonOptimizer
from mulambda.strategies.search.auto import Auto

_WORTH_RAY = 4.0  # seconds of work; Ray takes about as long to start and to stop
_FIRST_ESTIMATE = 0.3  # seconds, before which the runs so far say little of the rest
_SECONDS_PER_REPORT = 0.1


class _LeaveRun(BaseException):
    """Leaves the run in hand to Ray, without failing it."""


def suits_the_driver(spec: CellSpec) -> bool:
    """Whether a cell runs only our own compiled code, which cannot crash or stall the driver."""
    kind = spec.choice.kind
    problem = spec.problem
    return (
        spec.self_contained
        and spec.simulate.name == "none"
        and spec.parallel.worker_resources == WorkerResources()
        and problem.is_compiled
        and not issubclass(kind, PythonOptimizer | Auto)
        and all(each.__module__.startswith("mulambda.") for each in (kind, type(problem)))
    )


def samples_first(runs: Mapping[str, Iterator[int]]) -> Iterator[RunKey]:
    """The runs of some cells. One of each comes first, to show how long all will take."""
    yield from ((cell, next(numbers)) for cell, numbers in runs.items())
    yield from ((cell, run) for cell, numbers in runs.items() for run in numbers)


class HeadStart:
    """Does runs in this process, and starts Ray once there proves to be enough for it to do.

    `counts` are the runs that each of the campaign's cells lacks, also if it is not for the driver.
    """

    def __init__(self, cluster: Cluster, counts: Mapping[str, int]) -> None:
        self._cluster = cluster
        self._has_several_cpus = cluster.local_cpus > 1  # once, since it reads files
        self._left = Counter(counts)
        self._began = self._run_began = run_clock()
        self._seconds: dict[str, float] = {}  # of each cell's latest run

    def records(
        self, cell_specs: dict[str, CellSpec], runs: Iterable[RunKey], *, singly: bool = False
    ) -> Iterator[list[RecordLine]]:
        """Do these runs until Ray should take over, and yield their records a few at a time.

        `singly` is for runs whose choice depends on the records before them.
        """
        lines: list[RecordLine] = []
        reported = run_clock()
        with contextlib.suppress(_LeaveRun):
            for cell, run in runs:
                self._run_began = run_clock()
                lines.append(run_record(cell_specs, (cell, run), self._leave_a_long_run))
                self._left[cell] -= 1
                self._seconds[cell] = run_clock() - self._run_began
                is_due = run_clock() - reported >= _SECONDS_PER_REPORT
                if is_due or singly:
                    yield lines
                    lines = []
                if is_due:
                    reported = run_clock()
                    if self._is_ray_ready():
                        break
        yield lines

    def _leave_a_long_run(self) -> None:
        seconds = run_clock() - self._run_began
        if seconds < _SECONDS_PER_REPORT or not self._could_use_ray():
            return
        if seconds > _WORTH_RAY or self._cluster.has_started():
            raise _LeaveRun

    def _is_ray_ready(self) -> bool:
        """Start Ray if the runs that are left are worth that, and say whether it has started."""
        if not self._could_use_ray():
            return False
        usual = statistics.fmean(self._seconds.values())
        expected = sum(self._seconds.get(cell, usual) * n for cell, n in self._left.items())
        spent = run_clock() - self._began
        if spent > _FIRST_ESTIMATE and max(expected, spent) > _WORTH_RAY:
            self._cluster.start()
        return self._cluster.has_started()

    def _could_use_ray(self) -> bool:
        return self._left.total() > 1 and self._has_several_cpus
