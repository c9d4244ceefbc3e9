"""CMA-ES on very many simulated workers, by generations and asynchronously."""

import math
import statistics
from concurrent.futures import Executor, Future, ProcessPoolExecutor

from benchmarks.harness import cell_spec_of, rounded
from mulambda.experiments.outputs.tables.markdown import markdown_table

_RUNS = 3
_USUAL = ("strategy=cmaes", "problem.dimension=40", "simulate=uneven", "stop.evaluations=2000000")


def _virtual_seconds(words: tuple[str, ...], run: int) -> float:
    cell_spec = cell_spec_of(*_USUAL, *words)
    result = cell_spec.perform(cell_spec.run_spec(run))
    return result.duration if result.reached_target else math.inf


def _begin(pool: Executor, *words: str) -> list[Future[float]]:
    return [pool.submit(_virtual_seconds, words, run) for run in range(_RUNS)]


def _median(runs: list[Future[float]]) -> float:
    return statistics.median(run.result() for run in runs)


def _row(pool: Executor, problem: str, workers: int) -> list[str]:
    cell = (f"problem={problem}", f"parallel.workers={workers}")
    unused = _begin(pool, *cell, "parallel=async", "search.use_late_results=false")
    used = _begin(pool, *cell, "parallel=async")
    sizes = (workers // 4, workers // 2, 3 * workers // 4)
    begun = [_begin(pool, *cell, "parallel=sync", f"strategy.lambda={size}") for size in sizes]
    best, size = min(zip(map(_median, begun), sizes, strict=True))
    times = (f"{rounded(best)} (λ = {size})", rounded(_median(unused)), rounded(_median(used)))
    return [f"`{problem}`", f"{workers:,}", *times, f"{best / _median(used):.1f}"]


def many_workers() -> str:
    with ProcessPoolExecutor() as pool:
        rows = [_row(pool, problem, count) for problem in ("b6", "b5") for count in (64, 1000)]
    head = ["", "workers", "best `sync`", "`async` without late results", "`async`"]
    return markdown_table([*head, "times sooner than `sync`"], rows, "lrrrrr")
