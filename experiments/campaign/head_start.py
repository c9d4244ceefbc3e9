"""Runs that the driver does itself, until a local Ray is worth starting and has started."""

import itertools
import os
import statistics
from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from mulambda.experiments.planning.cell_spec import CellSpec, run_record
from mulambda.experiments.problems.built_in import BuiltInProblem
from mulambda.experiments.problems.plain_benchmark import PlainBenchmark
from mulambda.platform.cluster.pools import Cluster
from mulambda.platform.folder.record import RecordLine
from mulambda.platform.workers.resources import WorkerResources
from mulambda.strategies.common.clock import run_clock, run_clock_paused
from mulambda.strategies.python.optimizer import PythonOptimizer
from mulambda.strategies.search.auto import Auto

_WORTH_RAY = 4.0  # seconds of work; Ray takes about as long to start and to stop
_FIRST_ESTIMATE = 0.3  # seconds, before which the runs so far say little of the rest
_SECONDS_PER_REPORT = 0.1


class _LeaveRun(BaseException):
    """Leaves the run in hand without failing it: for Ray, or for the error that is its cause."""


def suits_the_driver(spec: CellSpec) -> bool:
    """Whether a cell runs only our own compiled code, which cannot crash or stall the driver."""
    kind, problem = spec.choice.kind, spec.problem
    return (
        spec.self_contained
        and spec.simulate.name == "none"
        and spec.parallel.worker_resources == WorkerResources()
        and isinstance(problem, BuiltInProblem)
        and not isinstance(problem, PlainBenchmark)
        and not issubclass(kind, PythonOptimizer | Auto)
        and all(each.__module__.startswith("mulambda.") for each in (kind, type(problem)))
    )


class HeadStart:
    """Does runs in this process, and starts Ray once there proves to be enough for it to do.

    `report` takes new records, this node's name, and the seconds since its last call.
    """

    def __init__(
        self,
        cluster: Cluster,
        counts: Mapping[str, int],
        report: Callable[[list[RecordLine], str, float], None],
    ) -> None:
        self._cluster, self._left, self._report = cluster, Counter(counts), report
        self._began = self._reported = run_clock()
        self._lines: list[RecordLine] = []
        self._seconds: dict[str, float] = {}  # of each cell's latest run

    def run(self, cell_specs: dict[str, CellSpec], runs: Mapping[str, Iterator[int]]) -> None:
        """Do these runs, or some. One of each cell comes first, to show how long all will take."""
        samples = ((cell, next(numbers)) for cell, numbers in runs.items())
        rest = ((cell, run) for cell, numbers in runs.items() for run in numbers)
        try:
            for item in itertools.chain(samples, rest):
                began = run_clock()
                line = run_record(cell_specs, item, self._on_step)
                self._lines.append(line)
                self._left[line.cell] -= 1
                self._seconds[line.cell] = run_clock() - began
                self._on_step()
        except _LeaveRun as left:
            if left.__cause__:
                raise left.__cause__ from None
        finally:
            self._flush()

    def _on_step(self) -> None:
        if run_clock() - self._reported < _SECONDS_PER_REPORT:
            return
        try:
            with run_clock_paused():  # this is no work of the run in hand
                self._flush()
                self._turn_to_ray()
        except Exception as error:
            raise _LeaveRun from error

    def _turn_to_ray(self) -> None:
        if self._left.total() <= 1:
            return
        if self._cluster.has_started():
            raise _LeaveRun
        if self._cluster.local_cpus > 1 and self._is_worth_ray():
            self._cluster.start()

    def _is_worth_ray(self) -> bool:
        spent, seconds = self._reported - self._began, self._seconds
        usual = statistics.fmean(seconds.values()) if seconds else spent
        expected = sum(seconds.get(cell, usual) * count for cell, count in self._left.items())
        # The time spent counts too, since the run in hand may be far longer than those before it.
        return spent > _FIRST_ESTIMATE and max(expected, spent) > _WORTH_RAY

    def _flush(self) -> None:
        lines, self._lines = self._lines, []
        since, self._reported = self._reported, run_clock()
        self._report(lines, os.uname().nodename, self._reported - since)
