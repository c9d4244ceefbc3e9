"""A real cluster of several nodes on loopback, which the user has started."""

import contextlib
import json
import os
import time
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

import mulambda
from mulambda.experiments.campaign.lifecycle import begin_campaign
from mulambda.experiments.campaign.runner import ProgressListener
from mulambda.platform.cluster import actors
from mulambda.platform.cluster.calls import RayCalls
from mulambda.platform.cluster.connection import PRIVATE_ENVIRONMENT, without_ray_services
from tests.support import UNTRACKED, campaign, plan_of, runs_csv, wait_for, write

ON_RAY = ("cluster=ray", *UNTRACKED)


class Nodes:
    """A head without CPUs, and workers that were started from a folder of their own."""

    def __init__(self, folder):
        import ray
        from ray.cluster_utils import Cluster

        self.folder, self.workers, self.ray = folder, [], ray
        self.cluster = Cluster()
        self.add(num_cpus=0, include_dashboard=False)
        self.workers.clear()
        with contextlib.chdir(folder):
            ray.init(address=self.cluster.address, log_to_driver=False)

    def add(self, num_cpus=1, **options):
        with contextlib.chdir(self.folder):
            self.workers.append(
                self.cluster.add_node(num_cpus=num_cpus, object_store_memory=2**27, **options)
            )
        return self.workers[-1]

    def kill(self, node):
        self.workers.remove(node)
        self.cluster.remove_node(node, allow_graceful=False)


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with mock.patch.dict(os.environ, PRIVATE_ENVIRONMENT), without_ray_services():
        nodes = Nodes(tmp_path_factory.mktemp("nodes"))
        try:
            nodes.add(), nodes.add()
            yield nodes
        finally:
            nodes.ray.shutdown()
            nodes.cluster.shutdown()


def names(folder):
    lines = Path(folder, "records.jsonl").read_text().splitlines()
    return {node.rpartition("/")[2] for line in lines for node in json.loads(line)["nodes"]}


def disturbed(nodes, *overrides, after):
    """Run a campaign in which one node dies and another joins, and all three get work."""

    class Fate(ProgressListener):
        joined, pauses = None, 20

        def update(self, done, note):
            if done >= after and not self.joined:
                nodes.kill(nodes.workers[0])
                self.joined = nodes.add()
            if self.joined and self.pauses:  # or all might end before the new worker has started
                self.pauses -= 1
                time.sleep(0.3)

    with begin_campaign(plan_of(*ON_RAY, *overrides, "output=out"), "") as running:
        running.run(fate := Fate())
    assert len(names("out")) == 3
    assert fate.joined.node_id[:6] in names("out")
    assert nodes.ray.is_initialized()
    return mulambda.load("out").runs


def test_a_campaign_outlives_a_node_and_uses_a_new_one(nodes):
    cells = ("problem=f6", "strategy.mu=10,15", "runs=150", "stop.evaluations=5000")
    disturbed(nodes, *cells, after=8)
    pd.testing.assert_frame_equal(runs_csv("out"), runs_csv(campaign(*cells).path))


def test_an_asynchronous_run_outlives_a_node(nodes):
    cell = (
        "problem=b2",
        "problem.delay=0.03",
        "strategy=cmaes",
        "parallel=async",
        "stop.evaluations=200",
    )
    (run,) = disturbed(nodes, *cell, "runs=1", after=0.15).itertuples()
    assert (run.status, run.evaluations) == ("done", 200)
    assert run.extra_evaluations <= 1
    assert run.best_f < 3


def test_islands_outlive_a_node_and_go_on_from_their_last_migration(nodes):
    cell = (
        "problem=rastrigin",
        "parallel=islands",
        "parallel.interval=10",
    )
    cell += ("stop.evaluations=3e5", "stop.target=null", "runs=1")
    assert disturbed(nodes, *cell, after=0.15).evaluations[0] == 300_000
    pd.testing.assert_frame_equal(runs_csv("out"), runs_csv(campaign(*cell).path))


def test_a_point_does_not_die_with_each_idle_worker_of_a_dead_node(nodes):
    class Fate(ProgressListener):
        def update(self, done, note):
            if done > 0.3 and crowded in nodes.workers:
                nodes.kill(crowded)

    crowded = nodes.add(num_cpus=3)
    cell = ("problem=b2", "problem.delay=0.01", "strategy=pattern", "parallel=sync", "runs=1")
    with begin_campaign(
        plan_of(*ON_RAY, *cell, "stop.evaluations=20", "stop.target=null"), ""
    ) as running:
        ((_, record),) = running.run(Fate()).results
    assert (record.status, record.evaluations) == ("done", 20)
    assert record.extra_evaluations <= 1


def test_files_travel_to_nodes_that_cannot_see_them(nodes, tmp_path):
    source = f"""
        from pathlib import Path
        from neighbour_of_a_test import CENTRE
        def f(x):
            Path({str(tmp_path / "copy")!r}).write_text(str(Path(__file__).parent))
            assert Path("data/notes.txt").read_text() == "hello"
            return float((x - CENTRE) @ (x - CENTRE))
    """
    write("code/mine.py", source), write("code/neighbour_of_a_test.py", "CENTRE = 2")
    write("code/data/notes.txt", "hello")
    write("code/tool.sh", '#!/bin/sh\ncase "$0" in *mulambda-sources-*) echo 1;; esac').chmod(0o755)
    own = ("problem.function=code/mine.py:f", "problem.command=code/tool.sh", "problem.start=[0,0]")
    found = mulambda.run(
        [*ON_RAY, *own, "problem=python,command", "stop.target=1", "stop.evaluations=300"]
    )
    assert list(found.runs.reached_target) == [True, True]
    copy = Path(Path("copy").read_text())
    assert copy.parent.name.startswith("mulambda-sources-")
    wait_for(lambda: not copy.exists(), 30)


def test_a_point_that_kills_its_worker_is_retried_and_then_counts_as_an_error(nodes, tmp_path):
    source = f"""
        import os
        def f(x):
            open({str(tmp_path / "calls")!r}, "a").write("x")
            os._exit(1)
    """
    own = (
        f"problem.function={write('code/deadly.py', source)}:f",
        "problem.start=[0]",
        "parallel=none",
    )
    (run,) = mulambda.run([*ON_RAY, *own, "problem.retries=1"]).runs.itertuples()
    assert (run.status, run.extra_evaluations, Path("calls").read_text()) == ("failed", 2, "xx")
    assert "A worker died" in run.error


def test_workers_that_find_no_room_are_not_launched_without_end(nodes, cli, monkeypatch):
    @nodes.ray.remote(num_cpus=0, resources={"seat": 9})
    class Squatter:
        def ping(self):
            pass

    def counted(calls, actor, set_up=RayCalls.set_up):
        launched.append(set_up(calls, actor))

    launched, full = [], nodes.add(num_cpus=3, resources={"seat": 9})
    nodes.ray.get((squatter := Squatter.remote()).ping.remote())
    monkeypatch.setattr(RayCalls, "set_up", counted)
    monkeypatch.setattr(actors, "_OVERDUE_SECONDS", 0)
    monkeypatch.setattr(actors, "_STARTING_SECONDS", 3)
    words = ("problem=b2", "runs=1", "parallel.resources.seat=1", "cluster.wait=1")
    assert "No node has CPU=1, seat=1 free" in cli("run", *ON_RAY, *words).err
    assert len(launched) == 2
    nodes.ray.kill(squatter), nodes.kill(full)


def test_resources_place_the_workers_and_a_wrong_node_is_named_first(nodes, cli):
    write("old/mulambda/__init__.py", "__version__ = '0.0.1'")
    write("none/mulambda/__init__.py", "raise ModuleNotFoundError(\"No module named 'mulambda'\")")
    good = nodes.add(resources={"licence": 1})
    bad = [
        nodes.add(resources={"licence": 1}, env_vars={"PYTHONPATH": str(Path(name).absolute())})
        for name in ("old", "none")
    ]
    result = cli("run", *ON_RAY, "problem=b2", "parallel.resources.licence=1", "output=out")
    assert result.code == 0
    assert names("out") == {good.node_id[:6]}
    assert f"{bad[0].node_id[:6]} gets no work: it has mulambda 0.0.1" in result.err
    assert f"{bad[1].node_id[:6]} gets no work: ModuleNotFoundError" in result.err
    result = cli("run", *ON_RAY, "problem=b2", "parallel.cpus=64", "cluster.wait=1")
    assert result.code == 2
    assert "No node has CPU=64" in result.err
