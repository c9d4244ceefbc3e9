"""A real cluster of several nodes on loopback, which the user has started."""

import contextlib
import json
import os
import re
import signal
import socket
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

import mulambda
from mulambda.experiments.campaign.lifecycle import begin_campaign
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.platform.cluster import link
from mulambda.platform.cluster.connection import PRIVATE_ENVIRONMENT, without_ray_services
from mulambda.platform.cluster.sockets import DriverSocket
from tests.support import (
    MULAMBDA,
    UNTRACKED,
    campaign,
    finish,
    lines_in,
    plan_of,
    runs_csv,
    start,
    wait_for,
    write,
)

ON_RAY = ("cluster=ray", *UNTRACKED)


class Nodes:
    """A head without CPUs, and workers that were started from a folder of their own."""

    def __init__(self, folder):
        import ray
        from ray.cluster_utils import Cluster

        self.folder, self.workers, self.ray = folder, [], ray
        self.cluster = Cluster()
        # A dead node is then noticed in seconds, and one that is merely slow still is not.
        checks = {"health_check_initial_delay_ms": 500, "health_check_period_ms": 500}
        self.add(num_cpus=0, include_dashboard=False, _system_config=checks)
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
    """Run a campaign whose only node dies, so that it can end only on one that joins."""

    class Fate(ProgressListener):
        joined = None

        def update(self, done, note):
            if done >= after and not self.joined:
                nodes.kill(first)
                self.joined = nodes.add(resources={"seat": 1})

    first = nodes.add(resources={"seat": 1})
    words = (*ON_RAY, *overrides, "parallel.resources.seat=1", "cluster.wait=200", "output=out")
    with begin_campaign(plan_of(*words), "") as running:
        running.run(fate := Fate())
    assert names("out") == {first.node_id[:6], fate.joined.node_id[:6]}
    assert nodes.ray.is_initialized()
    nodes.kill(fate.joined)
    return mulambda.load("out").runs


def assert_as_inline(folder, *overrides):
    ours, inline = runs_csv(folder), runs_csv(campaign(*overrides).path)
    columns = ["run", "status", "evaluations", "generations", "best_f", "stop_reason"]
    pd.testing.assert_frame_equal(ours[columns], inline[columns])


def test_a_campaign_outlives_a_node_and_uses_a_new_one(nodes, caplog):
    cells = ("problem=f6", "strategy.mu=10,15", "runs=150", "stop.evaluations=5000")
    disturbed(nodes, *cells, after=8)
    assert_as_inline("out", *cells)
    assert "has joined, with 1 CPUs" in caplog.text
    assert re.search(
        r"retired after .*joined after|joined after .*retired after",
        Path("out/report.html").read_text(),
    )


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
    cell += ("stop.evaluations=1e5", "stop.target=null", "runs=1")
    assert disturbed(nodes, *cell, after=0.15).evaluations[0] == 100_000
    assert_as_inline("out", *cell)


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
        results = running.run(Fate()).results
    (record,) = results.of(*results.cells)
    assert (record.status, record.evaluations) == ("done", 20)
    assert record.extra_evaluations <= 2


def test_a_kept_call_can_be_run_again_after_its_campaign(nodes):
    write("model/part.lib", "7\n"), write("model/deck", "{{x1}}")
    own = ("problem.command=cat part.lib", "problem.files=[model/part.lib]", "problem.start=[0]")
    own += ("problem.templates=[model/deck]", "problem.keep=true", "stop.evaluations=1")
    (link,) = mulambda.run([*ON_RAY, *own]).path.glob("calls/*/model/part.lib")
    assert link.resolve() == Path("model/part.lib").resolve()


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


def test_a_point_that_kills_its_worker_is_retried_and_then_counts_as_an_error(
    nodes, tmp_path, monkeypatch
):
    monkeypatch.setattr(
        "mulambda.platform.cluster.actors._OUTPUT_SECONDS", 100
    )  # on a busy machine
    source = f"""
        import os
        def f(x):
            open({str(tmp_path / "calls")!r}, "a").write("x")
            print("no licence left")
            os._exit(3)
    """
    own = (
        f"problem.function={write('code/deadly.py', source)}:f",
        "problem.start=[0]",
        "parallel=none",
    )
    (run,) = mulambda.run([*ON_RAY, *own, "problem.retries=1"]).runs.itertuples()
    assert (run.status, run.extra_evaluations, Path("calls").read_text()) == ("failed", 2, "xx")
    assert "A worker died" in run.error
    assert "no licence left\n  The process exited with code 3." in run.error


def test_a_campaign_takes_the_room_that_others_leave_and_shows_what_it_lacks(nodes, cli):
    @nodes.ray.remote(num_cpus=0, resources={"desk": 1})
    class OtherWork:
        def node(self):
            import ray

            return ray.get_runtime_context().get_node_id()

    two = [nodes.add(resources={"desk": 1}) for _ in range(2)]
    taken = nodes.ray.get((other := OtherWork.remote()).node.remote())
    words = ("problem=b2", "runs=4", "parallel.resources.desk=1")
    assert cli("run", *ON_RAY, *words, "output=out").code == 0
    assert names("out") == {node.node_id[:6] for node in two if node.node_id != taken}
    short = cli("run", *ON_RAY, *words, "cluster.min_workers=2", "cluster.wait=1")
    assert (short.code, "min_workers=2 are ready: other jobs" in short.err) == (2, True)
    nodes.ray.kill(other)
    for node in two:
        nodes.kill(node)


def test_workers_with_nothing_left_to_do_are_given_back(nodes, tmp_path):
    source = f"""
        import os, time
        def f(x, last):
            while last and not os.path.exists({str(tmp_path / "free")!r}):
                time.sleep(0.05)
            return 0
    """

    class Watch(ProgressListener):
        def update(self, done, note):
            if done >= 1 and nodes.ray.available_resources().get("shelf"):
                write("free", "")

    node = nodes.add(num_cpus=2, resources={"shelf": 2})
    own = (f"problem.function={write('code/waits.py', source)}:f", "problem.start=[0]")
    own += ("problem.options.last=false,true", "stop.evaluations=1", "parallel=none")
    with begin_campaign(plan_of(*ON_RAY, *own, "parallel.resources.shelf=1"), "") as running:
        assert not running.run(Watch()).results.failed
    nodes.kill(node)


@pytest.mark.parametrize("port", ["open", "silent", "closed"])
def test_tasks_go_through_ray_where_a_workers_socket_is_out_of_reach(nodes, monkeypatch, port):
    source = """
        import traceback
        def f(x): return float(any(frame.name == "serve" for frame in traceback.extract_stack()))
    """
    own = (f"problem.function={write('code/route.py', source)}:f", "problem.start=[1]")
    with socket.create_server(("127.0.0.1", 0)) as firewall:
        change = {} if port == "open" else {"port": firewall.getsockname()[1]}
        monkeypatch.setattr(link, "DriverSocket", lambda to: DriverSocket(replace(to, **change)))
        if port == "closed":
            firewall.close()
        words = (*ON_RAY, *own, "problem.maximize=true", "stop.evaluations=20")
        assert mulambda.run(words).runs.best_f[0] == (port == "open")


STRAGGLER = """
    import os, signal
    def f(x, folder):
        with open(f"{folder}/calls", "a") as calls:
            calls.write("x")
            if calls.tell() == 9 and os.path.exists(f"{folder}/freeze"):
                calls.flush()
                open(f"{folder}/freeze", "w").write(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGSTOP)
        return float(x @ x)
"""


@pytest.mark.parametrize("model", ["sync", "async"])
def test_a_frozen_worker_holds_no_run_up(nodes, tmp_path, model):
    own = (f"problem.function={write('code/freezes.py', STRAGGLER)}:f", "problem.start=[1,1]")
    own += (f"problem.options.folder={tmp_path}", "stop.evaluations=30", "problem.delay=0.03")
    frozen = write("freeze", "")
    words = (*ON_RAY, *own, f"parallel={model}", "cluster.min_workers=2", "output=out")
    (run,) = mulambda.run(words).runs.itertuples()
    with contextlib.suppress(ProcessLookupError):
        os.kill(int(frozen.read_text()), signal.SIGKILL)
    assert (run.evaluations, run.extra_evaluations >= 1) == (30, True)
    assert len(Path("calls").read_text()) == 30 + run.extra_evaluations
    if model == "sync":
        frozen.unlink()
        assert_as_inline("out", *own, "parallel=sync")


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("import absent_module", "ModuleNotFoundError: No module named 'absent_module'"),
        ("pass", "what fails there works on others (KeyError: 'licence')"),
        ("licence = float('nan')", "what fails there works on others (the objective returns no"),
    ],
)
def test_a_bad_node_is_named_and_retired_and_spoils_no_point(nodes, cli, fault, said):
    source = f"""
        import os
        if "BAD" in os.environ: {fault}
        def f(x):
            return globals()["licence"] if "BAD" in os.environ else float(x @ x)
    """
    bad = nodes.add(env_vars={"BAD": "1"})
    own = (f"problem.function={write('code/picky.py', source)}:f", "problem.start=[1,1]")
    own += ("problem.on_error=worst", "stop.evaluations=120", "parallel=sync", "problem.delay=0.03")
    least = f"cluster.min_workers={2 + ('import' not in fault)}"
    result = cli("run", *ON_RAY, *own, least, "output=out")
    nodes.kill(bad)
    assert f"{bad.node_id[:6]} gets no work: {said}" in result.err
    assert "error_count" not in pd.read_csv("out/runs.csv")
    assert_as_inline("out", *own)


def test_an_objective_that_fails_by_itself_retires_no_node(nodes, cli):
    write("code/holes.py", "def f(x): return float(x @ x) / (x[0] > 0.9).item()")
    own = ("problem.function=code/holes.py:f", "problem.start=[1,1]", "problem.on_error=worst")
    own += ("stop.evaluations=150", "parallel=sync", "problem.delay=0.03")
    assert "gets no work" not in cli("run", *ON_RAY, *own, "output=out").err
    (run,) = pd.read_csv("out/runs.csv").itertuples()
    assert run.extra_evaluations < run.error_count / 2
    assert_as_inline("out", *own)


def test_a_variable_that_the_program_has_set_reaches_the_nodes(nodes, monkeypatch):
    monkeypatch.setenv("WING_SPAN", "5")
    result = mulambda.minimize(
        lambda x: float(os.environ.get("WING_SPAN", 1)), [0.0], budget=4, workers=2
    )
    assert result.fun == 5


def test_each_worker_sees_its_own_gpu_and_its_prints_are_kept(nodes):
    write(
        "code/gpu.py", "import os\ndef f(x): return print(os.environ['CUDA_VISIBLE_DEVICES']) or 0"
    )
    node = nodes.add(num_cpus=4, num_gpus=2)
    own = ("problem.function=code/gpu.py:f", "problem.start=[0]", "stop.evaluations=4")
    own += ("parallel.resources.gpu=0.5", "cluster.min_workers=4", "output=out")
    mulambda.run([*ON_RAY, *own])
    nodes.kill(node)
    lines = [
        line.rpartition(" worker ")[2] for line in Path("out/workers.log").read_text().splitlines()
    ]
    assert sorted(dict(line.split(": ") for line in lines).values()) == ["0", "0", "1", "1"]


def test_one_process_may_use_its_own_ray_and_this_one_from_several_threads(nodes):
    script = f"""
        import sys, mulambda
        from concurrent.futures import ThreadPoolExecutor
        def own(budget):
            return mulambda.minimize(lambda x: x @ x, [1.0], workers=2, budget=budget).evaluations
        def joined(runs):
            words = {[*ON_RAY, f"cluster.address={nodes.cluster.address}", "problem=b2"]}
            return len(mulambda.run([*words, f"runs={{runs}}"]).runs)
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(lambda f, n: f(n), [own, joined, own], [9, 2, 7])) == [9, 2, 7]
        assert "ray" not in sys.modules
    """
    finish(sys.executable, write("both.py", script), env=os.environ)


@pytest.mark.parametrize(
    ("token", "message"), [({}, "needs a token"), ({"RAY_AUTH_TOKEN": "f" * 64}, "refuses this")]
)
def test_a_missing_or_wrong_token_is_named(nodes, tmp_path, token, message):
    environment = {k: v for k, v in os.environ.items() if k != "RAY_AUTH_TOKEN"}
    words = (*MULAMBDA, "run", *ON_RAY, "problem=b2", f"cluster.address={nodes.cluster.address}")
    _, err = finish(*words, env=environment | token | {"HOME": str(tmp_path)}, code=2)
    assert message in err
    assert len(err.splitlines()) <= 5


def test_losing_the_head_ends_the_driver_with_the_command_that_resumes(nodes):
    words = ("run", *ON_RAY, "problem=b2", "problem.delay=0.05", "runs=1", "cluster.wait=8")
    process = start(
        *MULAMBDA, *words, f"cluster.address={nodes.cluster.address}", "output=out", env=os.environ
    )
    wait_for(lambda: lines_in("out/journals/*") > 3 or process.poll() is not None)
    head = nodes.cluster.head_node.all_processes["gcs_server"][0].process
    head.send_signal(signal.SIGSTOP)
    try:
        _, err = process.communicate(timeout=45)
    finally:
        head.send_signal(signal.SIGCONT)
    assert (process.returncode, "head has not answered for 5 seconds" in err) == (1, True)
    assert err.endswith("mulambda resume out\n")


def test_resources_place_the_workers_and_a_wrong_node_is_named_first(nodes, cli):
    write("old/mulambda/__init__.py", "__version__ = '0.0.1'")
    write("other/mulambda/__init__.py", f"__version__ = {mulambda.__version__!r}")
    write("none/mulambda/__init__.py", "raise ModuleNotFoundError(\"No module named 'mulambda'\")")
    good = nodes.add(resources={"licence": 1})
    bad = [
        nodes.add(resources={"licence": 1}, env_vars={"PYTHONPATH": str(Path(name).absolute())})
        for name in ("old", "none", "other")
    ]
    words = ("problem=b2", "parallel.resources.licence=1", "output=out")
    result = cli("run", *ON_RAY, *words)
    assert result.code == 0
    assert f"{bad[2].node_id[:6]} gets no work: its mulambda has other code" in result.err
    assert names("out") == {good.node_id[:6]}
    assert f"{bad[0].node_id[:6]} gets no work: it has mulambda 0.0.1" in result.err
    assert f"{bad[1].node_id[:6]} gets no work: ModuleNotFoundError" in result.err
    result = cli("run", *ON_RAY, "problem=b2", "parallel.cpus=64", "cluster.wait=1")
    assert result.code == 2
    assert "No node has CPU=64" in result.err
    for node in (good, *bad):
        nodes.kill(node)
