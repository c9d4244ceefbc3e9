"""A campaign on a real cluster whose workers, nodes and driver are killed at random."""

import contextlib
import json
import random
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

import mulambda
from benchmarks.harness import scratch
from benchmarks.nodes import running_cluster
from mulambda.experiments.outputs.tables.markdown import markdown_table

_KILLS = {"worker": 160, "node": 20, "driver": 20}
_BUDGET = 12_000
_OBJECTIVE = """
import os, time
def f(x, folder):
    with open(f"{folder}/calls", "a") as calls:
        calls.write(f"{x.tolist()}\\n")
    if not os.path.exists(f"{folder}/calm"):
        time.sleep(0.2)
    return float(abs(x).sum())
"""


class _Soak:
    def __init__(self, folder: Path, cluster: Any) -> None:
        self._folder, self._cluster, self._random = folder, cluster, random.Random(0)
        self._nodes = [self._add_node() for _ in range(2)]
        (folder / "code").mkdir()
        (folder / "code/f.py").write_text(_OBJECTIVE)
        self.cell = [f"problem.function={folder}/code/f.py:f", f"problem.options.folder={folder}"]
        self.cell += ["problem.dimension=40", "problem.start=1", f"stop.evaluations={_BUDGET}"]
        self.cell += ["parallel=sync", "problem.retries=99", "tracking=none", "figures=false"]
        self._driver = self._start_driver()
        # Each trial and its point, with the calls made when it was first seen kept.
        self.kept_at: dict[tuple[int, str], int] = {}

    def kill(self, what: str) -> None:
        """Wait until the run has got further, then kill one such thing."""
        before = len(self.journal())
        self._wait_for(lambda: len(self.journal()) > before)
        if what == "worker":
            with contextlib.suppress(psutil.Error):
                self._random.choice(self._wait_for(self._workers)).kill()
        elif what == "node":
            node = self._nodes.pop(self._random.randrange(2))
            self._cluster.remove_node(node, allow_graceful=False)
            self._nodes.append(self._add_node())
        else:
            self._driver.kill()
            self._driver.wait()
            kept, calls = self.journal(), len(self.lines("calls"))
            self.kept_at = dict.fromkeys(kept, calls) | self.kept_at
            self._driver = self._start_driver()

    def finish(self) -> None:
        (self._folder / "calm").touch()
        assert self._driver.wait() == 0, (self._folder / "log").read_text()

    def journal(self) -> list[tuple[int, str]]:
        """The number and the point of each kept trial."""
        entries = map(json.loads, self.lines("out/journals/*"))
        return [(entry["trial"], str(entry["x"])) for entry in entries if "x" in entry]

    def lines(self, pattern: str) -> list[str]:
        texts = map(Path.read_text, self._folder.glob(pattern))
        return [line for text in texts for line in text.split("\n")[:-1]]

    def _add_node(self) -> Any:
        return self._cluster.add_node(num_cpus=2, object_store_memory=2**27, wait=False)

    def _start_driver(self) -> "subprocess.Popen[bytes]":
        words = [sys.executable, "-m", "mulambda", "run", *self.cell, "output=out", "resume=true"]
        words += ["cluster=ray", f"cluster.address={self._cluster.address}"]
        with (self._folder / "log").open("ab") as log:
            return subprocess.Popen(words, cwd=self._folder, stdout=log, stderr=log)

    def _workers(self) -> list[psutil.Process]:
        found = []
        for process in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                found += [process] * " ".join(process.cmdline()).startswith("ray::Worker.call")
        return found

    def _wait_for(self, condition: Callable[[], Any]) -> Any:
        while not (found := condition()):
            assert self._driver.poll() is None, (self._folder / "log").read_text()
            time.sleep(0.1)
        return found


def _made_again(
    kept: list[tuple[int, str]], kept_at: dict[tuple[int, str], int], calls: list[str]
) -> int:
    """The number of calls at a point whose trials were all kept already.

    Several trials may share a point: the check for noise repeats one on purpose.
    """
    complete: dict[str, int] = {}
    for trial, x in kept:
        complete[x] = max(complete.get(x, 0), kept_at.get((trial, x), len(calls)))
    return sum(number >= complete.get(x, len(calls)) for number, x in enumerate(calls))


def soak() -> str:
    checks = {"health_check_initial_delay_ms": 500, "health_check_period_ms": 500}
    with scratch() as place:
        folder, kills = Path(place), list(Counter(_KILLS).elements())
        with running_cluster(0, _system_config=checks) as cluster:
            campaign = _Soak(folder, cluster)
            for what in random.Random(0).sample(kills, len(kills)):
                campaign.kill(what)
            campaign.finish()
        kept, calls = campaign.journal(), campaign.lines("calls")
        lost = len(campaign.kept_at.keys() - kept)
        repeated = _made_again(kept, campaign.kept_at, calls)
        ours = mulambda.load(folder / "out").runs
        calm = mulambda.run([*campaign.cell, "cluster=inline", f"output={folder}/calm_run"]).runs
    figures = {
        "kills: " + ", ".join(f"{count} {what}s" for what, count in _KILLS.items()): len(kills),
        "evaluations": ours.evaluations[0],
        "calls of the objective": len(calls),
        "kept evaluations that were lost or made again": lost + repeated,
        "trials counted twice": len(kept) - len({trial for trial, _ in kept}),
    }
    rows = [[name, f"{count:,}"] for name, count in figures.items()]
    rows.append(
        ["the result of an undisturbed run", "yes" if ours.best_f[0] == calm.best_f[0] else "no"]
    )
    return markdown_table(["", "count"], rows, "lr")
