"""A campaign on a real cluster whose workers, nodes or head fail."""

import contextlib
import os
import re
import signal
from pathlib import Path

import pandas as pd
import pytest

import mulambda
from mulambda.experiments.campaign.lifecycle import begin_campaign
from mulambda.experiments.campaign.listener import ProgressListener
from tests.browser import watching
from tests.nodes import ON_RAY, names
from tests.support import (
    MULAMBDA,
    campaign,
    lines_in,
    needs,
    plan_of,
    runs_csv,
    start,
    wait_for,
    write,
)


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
        r"was lost or retired after .*joined after|joined after .*was lost or retired after",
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


@needs("chromium", "nsenter")
def test_the_live_page_shows_each_node_and_the_one_that_was_lost(nodes):
    cell = ("problem=b2", "problem.delay=0.03", "strategy=cmaes", "parallel=async")
    disturbed(nodes, *cell, "stop.evaluations=200", "runs=1", after=0.3)
    with watching("out") as (page, address):
        for width in (1280, 400):
            page.open(address, width)
            page.drawn("convergence")
            assert sorted(text.split(",")[0] for text in page.each(".node small")) == [
                "gone",
                "room for 1",
            ]
            assert "was lost or retired after" in page.text(".nodes")
            page.check(width)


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
