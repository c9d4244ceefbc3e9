"""Runs that need no worker but this process: serial ones and simulated ones."""

import math
from collections.abc import Callable

from mulambda.platform.parallel.run import ParallelRun
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.runs.advance import Epoch, advance
from mulambda.platform.runs.result import RunResult
from mulambda.platform.workers.dispatch import dispatch
from mulambda.platform.workers.simulated import SimulatedWorkers, SimulateSettings
from mulambda.strategies.common.clock import run_clock
from mulambda.strategies.search.search import Search


def run_search(
    search: Search,
    spec: RunSpec,
    on_generation: Callable[[Search], None] | None = None,
    counts: RunResult | None = None,
    on_step: Callable[[], None] | None = None,
) -> RunResult:
    """Take a run's only search to its end. The result is `counts`, if the caller watches one."""
    epoch = Epoch(seconds=spec.task.stop.seconds or math.inf)
    result = advance(search, spec.objective, epoch, on_generation, counts, on_step)
    result.add_search(search, spec.objective)
    return result


def run_serially(spec: RunSpec, on_step: Callable[[], None] | None = None) -> RunResult:
    """Do a whole run with no parallel model."""
    began = run_clock()
    result = run_search(spec.search(), spec, on_step=on_step)
    result.seconds = run_clock() - began
    return result


def run_simulated(spec: RunSpec, settings: SimulateSettings, duration: float) -> RunResult:
    """Do a whole run in virtual time, where an evaluation takes `duration` seconds at speed 1."""
    began = run_clock()
    results = list[RunResult]()
    parallel = spec.parallel
    count = 1 if parallel.name == "none" else parallel.workers or parallel.populations
    workers = SimulatedWorkers(settings, count, duration, spec.seed.child(0, 4))
    dispatch(workers, [ParallelRun(spec, workers, results.append)])
    (result,) = results
    result.simulated_seconds = result.seconds
    result.seconds = run_clock() - began
    return result
