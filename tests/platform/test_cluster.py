"""Joining a real cluster, placing workers on it, and what reaches its nodes."""

import os
import socket
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import mulambda
from mulambda.experiments.campaign.lifecycle import begin_campaign
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.platform.cluster import link
from mulambda.platform.cluster.sockets import DriverSocket
from tests.nodes import ON_RAY, names
from tests.support import (
    MULAMBDA,
    finish,
    plan_of,
    wait_for,
    write,
)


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
