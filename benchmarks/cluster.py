"""Real evaluators on Ray: how busy they stay, what a task costs, and how true the simulation is."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import mulambda
from benchmarks.harness import rounded, scratch
from benchmarks.nodes import running_cluster
from mulambda.experiments.outputs.tables.markdown import markdown_table
from mulambda.platform.cluster import link

_ROUTES = ("`cluster=local`", "`cluster=ray`", "`cluster=ray`, through Ray")


def _runs(*overrides: str) -> Any:
    with scratch() as folder:
        return mulambda.run([*overrides, "tracking=none", "figures=false", f"output={folder}"]).runs


def _on_each_route(cpus: int, *overrides: str) -> Iterator[Any]:
    """A run on the embedded cluster, one on a Ray that ran before, and one without sockets."""
    words = (*overrides, "runs=1", f"cluster.cpus={cpus}", f"cluster.min_workers={cpus}")
    yield from _runs(*words).itertuples()
    with running_cluster(cpus) as cluster:
        words = (*words, "cluster=ray", f"cluster.address={cluster.address}")
        yield from _runs(*words).itertuples()
        with mock.patch.object(link, "_spare_files", return_value=0):
            yield from _runs(*words).itertuples()


def utilisation() -> str:
    cell = ("problem=f15", "strategy.selection=median", "parallel=async", "problem.delay=0.05")
    _runs(*cell, "cluster=inline", "stop.evaluations=1", "runs=1")  # compiles
    runs = _on_each_route(8, *cell, "stop.evaluations=4000")
    return markdown_table(
        ["", *_ROUTES], [["utilisation", *(f"{r.utilisation:.1%}" for r in runs)]], "lrrr"
    )


def simulation() -> str:
    seconds, rows = 0.1, []
    cell = ("strategy=cmaes", "stop.evaluations=500", "stop.target=null", "parallel.workers=8")
    for model in ("parallel=sync", "parallel=async"):
        with scratch() as folder:
            own = (
                f"problem.function='{Path(__file__).with_name('uneven.py')}:Sphere'",
                "problem.dimension=10",
            )
            options = f"problem.options={{folder: '{folder}', seconds: {seconds}}}"
            runs = _runs(*cell, model, *own, options, "problem.start=1", "cluster.cpus=8")
        real = runs.seconds[0]
        simulated = ("problem=b2", "simulate=uneven", f"problem.delay={seconds}", "cluster=inline")
        virtual = _runs(*cell, model, *simulated).simulated_seconds.mean()
        rows.append([f"`{model}`", f"{real:.1f}", f"{virtual:.1f}", f"{virtual / real - 1:+.0%}"])
    return markdown_table(["", "seconds on Ray", "simulated", "difference"], rows, "lrrr")


def driver_capacity() -> str:
    """With one parent a task holds one point, and with a delay every result is journalled."""
    cell = ("problem=f15", "strategy.selection=steady", "strategy.mu=1", "stop.target=null")
    sizes = ("problem.delay=1e-9", "stop.evaluations=3000")
    runs = _on_each_route(4, *cell, "parallel=async", *sizes)
    costs = [run.seconds / run.evaluations for run in runs]
    rows = [["ms per task", *(rounded(1000 * cost) for cost in costs)]]
    for seconds in (0.01, 0.1, 1, 10):
        fed = (f"{float(f'{seconds / cost:.2g}'):,.0f}" for cost in costs)
        rows.append([f"workers at {seconds:g} s per evaluation", *fed])
    return markdown_table(["", *_ROUTES], rows, "lrrr")
