"""Whole campaigns: two cores against one, very many runs, and start-up."""

import json
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.harness import rounded, scratch, timed
from mulambda.experiments.outputs.tables.markdown import markdown_table

# Runs a campaign as the command does, and notes Ray's span and the driver's own peak memory.
# Linux's VmHWM starts afresh in a new program, while ru_maxrss starts at the parent's peak.
_DRIVER = """
import json, pathlib, sys, time
from mulambda._cli.main import main
from mulambda.platform.cluster.pools import Cluster
marks = []
def marked(method):
    def call(*args):
        if method.__name__ == "__init__": marks.append(time.perf_counter())
        result = method(*args)
        if method.__name__ == "__exit__": marks.append(time.perf_counter())
        return result
    return call
Cluster.__init__, Cluster.__exit__ = marked(Cluster.__init__), marked(Cluster.__exit__)
assert main(["run", *sys.argv[1:]]) == 0
peak = int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
print(json.dumps({"on_ray": marks[1] - marks[0], "megabytes": peak}), file=sys.stderr)
"""
_TUNE = """
import time, sys
from mulambda.platform.cluster.connection import connected
from mulambda.platform.cluster.settings import ClusterSettings
with connected(ClusterSettings(cpus=2)):
    from ray import tune
    def trials(count):
        began = time.perf_counter()
        settings = tune.TuneConfig(num_samples=count, reuse_actors=True)
        quiet = tune.RunConfig(storage_path=sys.argv[1], verbose=0)
        tune.Tuner(lambda config: {"f": 0.0}, tune_config=settings, run_config=quiet).fit()
        return time.perf_counter() - began
    trials(2)
    print((trials(110) - trials(10)) / 100, file=sys.stderr)
"""
_UNTRACKED = ("tracking=none", "figures=false")
_LIGHT = ("cluster=inline", *_UNTRACKED)


def _campaign(*overrides: str) -> dict[str, float]:
    with scratch() as folder:
        seconds, err = timed(["-c", _DRIVER, *overrides], folder)
    if "MLflow at" in err:
        raise RuntimeError(err)
    return {"seconds": seconds, **json.loads(err.splitlines()[-1])}


def _loops_side_by_side() -> float:
    """How much more two processes get done than one: two cores may share their hardware."""

    def seconds(count: int) -> float:
        with ThreadPoolExecutor(count) as pool:
            loops = [["-c", "sum(range(10**8))"]] * count
            return max(took for took, _ in pool.map(timed, loops, [Path.cwd()] * count))

    return statistics.median(2 * seconds(1) / seconds(2) for _ in range(3))


def two_cores() -> str:
    study = ("experiment=steady_state", "runs=40")
    _campaign(study[0], "runs=1", *_LIGHT)  # compiles
    one, two = (_campaign(*study, f"cluster.cpus={cpus}")["on_ray"] for cpus in (1, 2))
    header = ["`cluster.cpus=1`", "`cluster.cpus=2`", "times faster", "for scale: two bare loops"]
    row = [f"{one:.0f} s", f"{two:.0f} s", f"{one / two:.2f}", f"{_loops_side_by_side():.2f}"]
    return markdown_table(header, [row], "rrrr")


def many_runs() -> str:
    cells = ("suite=quick", "strategy.mu=range(1,11)", "stop.evaluations=1000")
    _campaign(*cells, "runs=1", *_LIGHT)  # compiles
    rows, first = [], 0.0
    for values in (5, 50):
        found = _campaign(*cells, f"strategy.lambda=range(20,{20 + values})", "runs=50")
        seconds, first = found["seconds"], first or found["seconds"]
        sizes = [f"{2000 * values:,}", f"{40 * values:,}"]
        rows.append(
            [*sizes, f"{seconds:.0f}", f"{seconds / first:.1f}", f"{found['megabytes']:.0f}"]
        )
    return markdown_table(["runs", "cells", "seconds", "ratio", "driver's MB"], rows, "rrrrr")


def against_tune() -> str:
    trivial = ("problem=b2", "strategy=random", "stop.evaluations=1", *_UNTRACKED)
    _campaign(*trivial, "cluster=inline")
    few, many = (_campaign(*trivial, f"runs={runs}")["seconds"] for runs in (10, 20_010))
    ours = (many - few) / 20_000
    with scratch() as folder:
        theirs = float(timed(["-c", _TUNE, str(folder)], folder)[1].splitlines()[-1])
    row = [rounded(1000 * ours), rounded(1000 * theirs), f"{theirs / ours:.0f}"]
    return markdown_table(["ms per run", "ms per trial of Ray Tune", "times less"], [row], "rrr")


def memory_and_budget() -> str:
    cell = ("problem=b2", "stop.target=null", "strategy.adaptation=none", "runs=1", *_LIGHT)
    rows = []
    for budget in (10_000, 10_000, 30_000_000):  # the first may compile
        found = _campaign(*cell, f"stop.evaluations={budget}")
        rows.append([f"{budget:,}", f"{found['megabytes']:.0f}"])
    return markdown_table(["evaluations of one run", "peak MB"], rows[1:], "rr")
