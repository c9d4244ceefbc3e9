"""The Ray that a command starts for itself, as a user meets it."""

import ipaddress
import json
import os
import re
import shutil
import signal
import sys
import tempfile
from pathlib import Path

import pandas as pd
import psutil
import pytest

import mulambda
from tests.support import (
    MULAMBDA,
    ROOT,
    UNTRACKED,
    alive,
    finish,
    free_port,
    lines_in,
    loopback_only,
    needs,
    plain_environment,
    runs_csv,
    start,
    wait_for,
    write,
)


def test_ray_gives_the_runs_of_inline_for_every_repeatable_model_and_a_plugin():
    shutil.copy(ROOT / "examples/scheme/two_point.py", ".")
    experiment = """
        plugins: [two_point.py]
        suite: {problems: [q2]}
        problem: {dimension: 4, noise: 0.01}
        stop.evaluations: 900
        runs: 2
        variants:
          own: {strategy.adaptation: two_point, strategy.factor: 1.7}
          cmaes: {strategy: cmaes}
          sync: {strategy: de, parallel: sync, parallel.workers: 9}
          islands: {strategy: cmaes, parallel: islands, parallel.count: 16, parallel.interval: 2}
          own islands: {strategy.adaptation: two_point, parallel: islands, parallel.interval: 1}
          nested: {strategy: cmaes, parallel: nested}
          simulated: {strategy: cmaes, parallel: async, simulate: uneven}
    """
    words = (*MULAMBDA, "run", f"experiment={write('models.yaml', experiment)}", *UNTRACKED)
    _, err = finish(*words, "cluster.cpus=2", "output=ray")
    finish(*words, "cluster=inline", "output=inline")
    same = [runs_csv(name).drop(columns="extra_evaluations") for name in ("ray", "inline")]
    pd.testing.assert_frame_equal(*same)
    assert set(same[0].status) == {"done"}
    on_ray = pd.read_csv("ray/runs.csv").query("variant == 'islands'")
    assert (on_ray.migrations > 16).all()
    assert set(on_ray.workers) == {2}
    lines = [line for line in err.splitlines() if not re.match(r"[\w:, /]+ runs|Compiling", line)]
    assert lines == [
        "To watch it: mulambda watch ray",
        "parallel.workers=9, but the cluster holds 2. Raise cluster.cpus, or simulate.",
    ]


def under_way(*words, journalled):
    """A command whose journal has grown this long, with all of its processes."""
    process = start(*MULAMBDA, *words)
    wait_for(lambda: lines_in("my out/journals/*") > journalled or process.poll() is not None)
    assert process.poll() is None, process.communicate()[1]
    driver = psutil.Process(process.pid)
    return process, [driver, *driver.children(recursive=True)]


def calls_so_far():
    """Each call's process and point, and the points that the journal holds."""
    lines = next(Path("my out/journals").iterdir()).read_text().splitlines()
    kept = {str(entry["x"]) for entry in map(json.loads, lines) if "x" in entry}
    return [line.split(" ", 1) for line in Path("calls").read_text().splitlines()], kept


def test_four_evaluators_listen_on_loopback_survive_ctrl_c_and_kill_9_and_resume():
    source = """
        import os, subprocess, time
        def f(x):
            with open("calls", "a") as calls:
                calls.write(f"{os.getpid()} {x.tolist()}\\n")
            if not os.path.exists("spawned"):
                open("spawned", "w").close()
                subprocess.Popen(["sleep", "600"], start_new_session=True)
            x -= 1
            time.sleep(0.05)
            return float(x @ x)
    """
    own = (f"problem.function={write('slow.py', source)}:f", "problem.start=[3,3,3]")
    own += ("strategy.detect_noise=false",)  # so that no point is meant to come twice
    words = ("run", *UNTRACKED, *own, "stop.evaluations=250", "cluster.cpus=4", "output=my out")
    process, family = under_way(*words, journalled=60)
    sockets = [connection for member in alive(family) for connection in member.net_connections()]
    os.killpg(process.pid, signal.SIGINT)  # as a terminal sends it
    out, err = process.communicate(timeout=30)
    assert "Best of f (unfinished)" in out
    listening = {c.laddr.ip.removeprefix("::ffff:") for c in sockets if c.status == "LISTEN"}
    assert listening
    assert all(ipaddress.ip_address(address).is_loopback for address in listening)
    assert process.returncode == 130
    assert err.endswith("mulambda resume 'my out'\n")
    assert "Traceback" not in err
    wait_for(lambda: not alive(family), 10)
    calls, before_kill = calls_so_far()
    assert len({pid for pid, _ in calls}) == 4

    write("calls", "")
    process, family = under_way("resume", "my out", "cluster.cpus=2", journalled=170)
    commands = " ".join(word for member in alive(family) for word in member.cmdline())
    folder = Path(re.search(r"(/tmp/ray\w+)/r/session", commands)[1])
    assert folder.stat().st_mode & 0o777 == 0o700
    process.kill()
    wait_for(lambda: not alive(family) and not folder.exists(), 60)
    calls, kept = calls_so_far()
    assert before_kill.isdisjoint(x for _, x in calls)

    write("calls", "")
    assert "no longer matches" not in finish(*MULAMBDA, "resume", "my out", "cluster=inline")[1]
    calls, _ = calls_so_far()
    assert len(calls) == 250 - len(kept)
    assert kept.isdisjoint(x for _, x in calls)
    (run,) = mulambda.load("my out").runs.itertuples()
    assert (run.best_f < 0.1, run.workers) == (True, 4)
    busy = json.loads(Path("my out/records.jsonl").read_text())["nodes"]
    assert sum(busy.values()) >= 250 * 0.05


def test_minimize_takes_lambdas_closures_methods_and_survives_its_workers():
    write("beside.py", "def shift(x): return x - 1")
    script = """
        import multiprocessing, os, sys, time, mulambda, psutil, ray, beside
        def is_first(name):  # in one step, since two workers may ask at once
            try:
                return open(name, "x")
            except FileExistsError:
                return False
        class Model:
            def cost(self, x):
                y = beside.shift(x)
                if ray.is_initialized() and is_first("pooled"):
                    with multiprocessing.get_context("fork").Pool(1) as pool:
                        pool.apply_async(time.sleep, [600]), time.sleep(0.5)
                return float(y @ y)
        arguments = {"x0": [0.0, 0.0], "seed": 1, "budget": 60}
        closure = (lambda model: lambda x: model.cost(x))(Model())
        serial = mulambda.minimize(closure, **arguments)
        assert mulambda.minimize(closure, workers=2, parallel="sync", **arguments).fun == serial.fun
        assert not ray.is_initialized() and "RAY_AUTH_TOKEN" not in os.environ
        assert all(child.status() == "zombie" for child in psutil.Process().children())

        def deadly(x):
            open("calls", "a").write("x")
            if is_first("died"):
                if not os.fork():  # it outlives the worker, and holds Ray's sockets open
                    while not os.path.exists("done"):
                        time.sleep(0.1)
                os._exit(1)
            return Model().cost(x)
        seen = []
        result = mulambda.minimize(deadly, workers=2, callback=seen.append, **arguments)
        open("done", "w").close()
        assert result.evaluations == 60 and result.nfev == len(open("calls").read()) == 61
        assert len(seen) > 5
    """
    finish(sys.executable, write("script.py", script))


def test_a_start_that_fails_is_tried_again_and_a_ray_that_cannot_be_kept_private_is_refused():
    script = """
        import os, pytest, mulambda
        from mulambda.platform.cluster import connection
        os.environ.update(connection.PRIVATE_ENVIRONMENT)
        from ray._private import node, services
        def fails_once(*args, start_raylet=services.start_raylet, **options):
            services.start_raylet = start_raylet
            raise RuntimeError("The raylet did not start.")
        services.start_raylet = fails_once
        with connection.embedded_ray(1):
            assert services.start_raylet is not fails_once
        del node.Node.start_api_server
        with pytest.raises(mulambda.InputError, match="does not start it"):
            connection.embedded_ray(1).__enter__()
    """
    finish(sys.executable, write("script.py", script))


def test_resources_that_this_machine_lacks_are_named():
    words = (*MULAMBDA, "run", *UNTRACKED, "cluster.cpus=1", "parallel.resources.licence=1")
    assert "No node has CPU=1, licence=1" in finish(*words, code=2)[1]


def test_an_address_where_no_cluster_answers_is_named():
    words = (*MULAMBDA, "run", *UNTRACKED, "problem=b2", "cluster=ray")
    _, err = finish(*words, f"cluster.address=127.0.0.1:{free_port()}", code=2)
    assert "No Ray cluster answers at cluster.address=127.0.0.1:" in err


@needs("strace", "ip")
def test_a_default_campaign_tries_no_outside_address():
    calls = [
        "strace",
        "-f",
        "-qq",
        "--seccomp-bpf",
        "-e",
        "trace=connect,bind,sendto",
        "-o",
        "calls",
    ]
    out, _ = finish(
        *loopback_only(), *calls, *MULAMBDA, "run", "runs=1", "cluster.head_start=false"
    )
    assert "mean rank" in out
    assert Path("results/mlflow.db").exists()
    found = re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]+)"', Path("calls").read_text())
    addresses = {ipaddress.ip_address(text.removeprefix("::ffff:")) for text in found}
    assert addresses
    assert all(address.is_loopback for address in addresses), addresses


@pytest.mark.parametrize(
    "name", ["t", "a long name, as a scheduler gives to a job's scratch folder"]
)
def test_ray_lies_in_tmpdir_and_is_patient(name):
    source = """
        import os, ray
        def f(x):
            place = os.path.realpath(ray._private.worker._global_node.get_session_dir_path())
            assert place.startswith(os.environ["TMPDIR"]), place
            return int(os.environ["RAY_raylet_start_wait_time_s"])
    """
    write("f.py", source)
    with tempfile.TemporaryDirectory(prefix=name) as scratch:
        words = ("problem.function=f.py:f", "problem.start=[1]", "stop.evaluations=1", "output=out")
        environment = plain_environment() | {"TMPDIR": scratch}
        finish(*MULAMBDA, "run", *words, *UNTRACKED, "cluster.cpus=1", env=environment)
        wait_for(lambda: not list(Path(scratch).iterdir()))
    assert mulambda.load("out").runs.best_f[0] > 60
