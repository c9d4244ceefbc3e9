"""Whole campaigns: two cores against one, very many runs, and the demonstration."""

import json
import shutil
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.harness import rounded, scratch, timed
from mulambda.experiments.outputs.tables.markdown import markdown_table

# Runs a command, and notes the time of a campaign's runs, and the driver's own CPU time and memory.
# Linux's VmHWM starts afresh in a new program, while ru_maxrss starts at the parent's peak.
_DRIVER = """
import json, pathlib, sys, time
from mulambda._cli.main import main
from mulambda.platform.cluster.pools import Cluster
marks = [0, 0]
def marked(method, place):
    def call(*args):
        marks[place] = time.perf_counter()
        return method(*args)
    return call
Cluster.__init__ = marked(Cluster.__init__, 0)
if hasattr(Cluster, "release"): Cluster.release = marked(Cluster.release, 1)
assert main(sys.argv[1:]) == 0
peak = int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
found = {"running": marks[1] - marks[0], "cpu": time.process_time(), "megabytes": peak}
print(json.dumps(found), file=sys.stderr)
"""
_TUNE = """
import time, sys
from mulambda.platform.cluster.connection import embedded_ray
with embedded_ray(2):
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
_ON_RAY = "cluster.head_start=false"
_VIEW = ("--target", "1000", "--budget", "8n", "--view", "new")
_CELLS = ("suite=quick", "strategy.mu=range(1,11)", "strategy.lambda=range(20,25)")  # 200


def _command(folder: Path, *words: str, **options: object) -> dict[str, float]:
    seconds, err = timed(["-c", _DRIVER, *words], folder, 0, **options)
    if "MLflow at" in err:
        raise RuntimeError(err)
    return {"seconds": seconds, **json.loads(err.splitlines()[-1])}


def _campaign(*overrides: str, **options: object) -> dict[str, float]:
    with scratch() as folder:
        return _command(folder, "run", *overrides, **options)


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
    one, two = (_campaign(*study, f"cluster.cpus={cpus}", _ON_RAY)["running"] for cpus in (1, 2))
    header = ["`cluster.cpus=1`", "`cluster.cpus=2`", "times faster", "for scale: two bare loops"]
    row = [f"{one:.0f} s", f"{two:.0f} s", f"{one / two:.2f}", f"{_loops_side_by_side():.2f}"]
    return markdown_table(header, [row], "rrrr")


def demonstration() -> str:
    forms = {"bare": _LIGHT, "with figures": _LIGHT[:2], "default": (), "on Ray": (_ON_RAY,)}
    with scratch() as folder:
        _command(folder, "run")  # compiles, and makes MLflow's database
        rounds = [[_command(folder, "run", *words) for words in forms.values()] for _ in range(5)]
    best = [min(found["seconds"] for found in form) for form in zip(*rounds, strict=True)]
    rows = [
        [name, f"{seconds:.1f}", f"{seconds / best[0]:.2f}"]
        for name, seconds in zip(forms, best, strict=True)
    ]
    return markdown_table(["`mulambda run`", "seconds", "ratio"], rows, "lrr")


def many_runs() -> str:
    cells = (*_CELLS, "stop.evaluations=100")
    _campaign(*cells, "runs=1", *_LIGHT)  # compiles
    rows = []
    for runs in (500, 5000, 50_000):
        with scratch() as folder:
            found = _command(folder, "run", *cells, _ON_RAY, f"runs={runs}", "output=out")
            shutil.rmtree(folder / "out" / "cache")
            reports = [_command(folder, "report", "out", *words) for words in ((), (), _VIEW)]
        count = 200 * runs
        figures = (count, found["seconds"], found["megabytes"], 1e6 * found["cpu"] / count)
        rows.append(
            [
                *(f"{figure:,.0f}" for figure in figures),
                *(f"{report['seconds']:.1f}" for report in reports),
                f"{reports[-1]['megabytes']:,.0f}",
            ]
        )
    header = ["runs", "seconds", "driver's MB", "its µs per run", "report", "again"]
    return markdown_table([*header, "a new view", "its MB"], rows, "rrrrrrrr")


def against_tune() -> str:
    trivial = ("problem=b2", "strategy=random", "stop.evaluations=1", *_UNTRACKED)
    _campaign(*trivial, "cluster=inline")
    few, many = (_campaign(*trivial, _ON_RAY, f"runs={runs}")["seconds"] for runs in (10, 20_010))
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
