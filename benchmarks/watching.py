"""What the live page costs a large campaign, and what its traces cost a run."""

import contextlib
import dataclasses
import http.client
import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import cell_spec_of, microseconds, rounded, run_of, scratch
from mulambda.experiments.outputs.tables.markdown import markdown_table
from mulambda.experiments.planning.cell_spec import CellSpec, run_record
from mulambda.platform.folder.activity import Activity
from mulambda.platform.system.cpu import usable_cpus
from mulambda.strategies.compiled import Vector

_CAMPAIGN = ("suite=quick", "strategy.mu=range(1,11)", "strategy.lambda=range(20,25)", "runs=500")
_CAMPAIGN_OPTIONS = ("stop.evaluations=1000", "tracking=none", "figures=false", "output=out")
_ROUNDS = 2


@contextlib.contextmanager
def _command(folder: Path, *words: str) -> Iterator[subprocess.Popen[str]]:
    arguments = [sys.executable, "-m", "mulambda", *words]
    with subprocess.Popen(
        arguments, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def _watch_until_ended(folder: Path, activity: Activity) -> dict[str, float]:
    """Ask for the page's parts as a browser does, a second after each answer."""
    with _command(folder, "watch", "out", "--no-browser") as server:
        assert server.stdout is not None
        (address,) = re.findall(r"http://(\S+)/", server.stdout.readline())
        version, answered, gaps = "", None, []
        while activity.is_running:
            connection = http.client.HTTPConnection(address)
            connection.request("GET", f"/parts?report={version}")
            parts = json.load(connection.getresponse())
            version = parts.get("report", {"version": version})["version"]
            gaps.append(time.monotonic() - (answered or time.monotonic()))
            answered = time.monotonic()
            time.sleep(1)
            activity.read_on()
        return {"gap": max(gaps), "cpu": sum(psutil.Process(server.pid).cpu_times()[:2])}


def _large_campaign(*, watched: bool) -> dict[str, float]:
    with scratch() as folder, _command(folder, "run", *_CAMPAIGN, *_CAMPAIGN_OPTIONS) as driver:
        activity = Activity(folder / "out/activity.jsonl")
        while not activity.workers:
            if driver.poll() is not None:
                raise RuntimeError("The campaign did not begin.")
            time.sleep(0.2)
            activity.read_on()
        found = _watch_until_ended(folder, activity) if watched else {}
        while activity.is_running:
            time.sleep(1)
            activity.read_on()
        if activity.done != 100_000:
            raise RuntimeError(f"The campaign ended after {activity.done:,.0f} runs.")
        return found | {"seconds": activity.seconds}


def live_page() -> str:
    turns = [watched for k in range(_ROUNDS) for watched in (k % 2 == 1, k % 2 == 0)]
    found = [_large_campaign(watched=watched) for watched in turns]
    alone = [each["seconds"] for each in found if "cpu" not in each]
    watched = [each for each in found if "cpu" in each]
    seconds = [each["seconds"] for each in watched]
    row = [
        *(" and ".join(f"{each:.0f}" for each in both) for both in (alone, seconds)),
        f"{sum(seconds) / sum(alone):.3f}",
        f"{sum(each['cpu'] for each in watched) / sum(seconds) / usable_cpus():.1%}",
        f"{max(each['gap'] for each in watched):.1f}",
    ]
    header = ["seconds alone", "watched", "ratio", "the watcher's share of the cores"]
    return markdown_table([*header, "most seconds between refreshes"], [row], "rrrrr")


def full_trace() -> str:
    rows = []
    for words in ("strategy=cmaes", "strategy.adaptation=asymmetric"):
        plain = cell_spec_of("problem=b6", words)
        traced = dataclasses.replace(plain, traces_generations=True)
        taken = microseconds({"best": run_of(plain), "full": run_of(traced)})
        rows.append([f"`{words}`", *map(rounded, taken.values())])
    return markdown_table(["µs per evaluation", "`trace=best`", "`trace=full`"], rows, "lrr")


class _WithoutLevels(CellSpec):
    @property
    def levels(self) -> Vector:
        return np.zeros(0)


def level_cost() -> str:
    rows = []
    for words in (
        "problem=b2 strategy=cmaes",
        "problem=b6 strategy=cmaes",
        "problem=b2 strategy=es",
    ):
        usual = cell_spec_of(*words.split())
        specs = {"with": usual, "without": _WithoutLevels(**vars(usual))}
        taken = microseconds({name: run_of(spec) for name, spec in specs.items()}, rounds=300)
        sizes = [
            sum(len(run_record({"cell": spec}, ("cell", run)).text) for run in range(20))
            for spec in specs.values()
        ]
        ratios = (taken["with"] / taken["without"], sizes[0] / sizes[1])
        rows.append([f"`{words}`", *(f"{ratio:.2f}" for ratio in ratios)])
    return markdown_table(["run", "time", "bytes"], rows, "lrr")
