"""Real MLflow stores and a real server, read back through MLflow's client."""

import contextlib
import os
import shutil
import signal
import socket
import sqlite3
import sys
import urllib.request
from pathlib import Path

import mlflow
import psutil
import pytest

import mulambda
from mulambda.experiments.campaign.lifecycle import begin_campaign
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.platform.system.processes import ProcessGroup
from mulambda.platform.tracking.settings import TrackingSettings
from tests.support import (
    MULAMBDA,
    alive,
    campaign,
    finish,
    free_port,
    needs,
    plan_of,
    start,
    wait_for,
    write,
)

HERE = ("cluster=inline", "figures=false")


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    """One for all tests, since creating one takes seconds. Two campaigns make it at once."""
    folder = tmp_path_factory.mktemp("ml flöw")
    words = (
        *MULAMBDA,
        "run",
        *HERE,
        "problem=b2,b6",
        "strategy.adaptation=global",
        "runs=3",
        "stop.evaluations=9000",
    )
    for process in [start(*words, cwd=folder) for _ in "12"]:
        assert "MLflow at" not in process.communicate()[1]
        assert process.returncode == 0
    return folder / "results" / "mlflow.db"


def tracked(uri, experiment):
    """The client, the parent runs, and the children by name."""
    client = mlflow.MlflowClient(uri if "://" in str(uri) else f"sqlite:///{uri}")
    found = client.get_experiment_by_name(experiment)
    runs = client.search_runs([found.experiment_id]) if found else []
    children = sorted(
        (r for r in runs if "mlflow.parentRunId" in r.data.tags), key=lambda r: r.info.run_name
    )
    return client, [run for run in runs if run not in children], children


def test_a_campaign_is_a_parent_run_and_each_cell_a_child(database):
    client, parents, children = tracked(database, "mulambda")
    assert [run.info.status for run in parents + children] == ["FINISHED"] * 6
    parent = parents[0]
    found = mulambda.load(database.parent / parent.info.run_name)
    hit, missed = (r for r in children if r.data.tags["mlflow.parentRunId"] == parent.info.run_id)
    assert (
        hit.info.run_name,
        hit.data.params["strategy.adaptation"],
        hit.data.params["stop.target"],
    ) == ("es on b2", "global", "1e-10")
    assert (hit.data.metrics["ert"], hit.data.metrics["successes"]) == (found.summary.ert[0], 3)
    assert missed.data.metrics["ert"] > 1e308
    curve = sorted(
        (m.step, m.value)
        for m in client.get_metric_history(missed.info.run_id, "median_convergence")
    )
    assert len(curve) > 15
    assert curve[-1] == (9000, found.summary.median_best_f[1])
    assert {"table.md", "table.tex", "report.html", "runs.csv"} <= {
        a.path for a in client.list_artifacts(parent.info.run_id)
    }
    assert (
        Path(client.download_artifacts(parent.info.run_id, "table.md", ".")).read_text()
        == found.table
    )


def test_a_race_shows_who_was_dropped_and_when(cli, database):
    words = ("problem=b2,b3", "strategy=cmaes,random", "stop.evaluations=500", "runs=9", *HERE)
    words += (f"tracking.uri=sqlite:///{database}", "tracking.experiment=race")
    assert cli("run", *words, "race=true", "output=out").code == 0
    _, (parent,), children = tracked(database, "race")
    assert {run.info.status for run in (parent, *children)} == {"FINISHED"}
    assert [run.data.metrics.get("dropped_after") for run in children] == [None, None, 7, 7]
    assert (parent.data.metrics["dropped_after/random"], parent.data.metrics["missing"]) == (7, 0)
    assert cli("resume", "out", "race=false").code == 0
    _, (parent,), children = tracked(database, "race")
    assert [run.data.metrics["runs"] for run in children] == [9] * 4
    assert not any("dropped_after" in run.data.metrics for run in children)
    assert parent.data.metrics["dropped_after/random"] == 0


def test_sending_again_makes_no_duplicates_and_follows_an_extension(cli, database):
    campaign("problem=b2", "strategy.mu=5,9", "runs=2", "output=out")
    words = ("sync", "out", f"tracking.uri={database}", "tracking.experiment=sent")
    assert cli(*words).code == 0
    first = [run.info.run_id for run in tracked(database, "sent")[2]]
    assert cli(*words).code == 0
    assert [run.info.run_id for run in tracked(database, "sent")[2]] == first
    cli("resume", "out", "runs=3", "strategy.mu=2"), cli(*words)
    _, parents, children = tracked(database, "sent")
    assert (len(parents), [run.data.metrics["runs"] for run in children]) == (1, [3, 3, 3])


def test_a_run_that_goes_on_with_a_larger_budget_stays_one_run(cli, database):
    write("bowl.py", "def f(x): return x @ x")
    campaign("problem.function=bowl.py:f", "problem.start=[1]", "stop.evaluations=9", "output=out")
    words = ("sync", "out", f"tracking.uri={database}", "tracking.experiment=longer")
    assert cli(*words).code == 0
    assert cli("resume", "out", "stop.evaluations=12").code == cli(*words).code == 0
    _, (_,), (child,) = tracked(database, "longer")
    assert child.data.params["stop.evaluations"] == "12"


def test_failed_work_and_long_values_show(cli, database):
    write("fails.py", "def f(x, note): raise ValueError(note)")
    campaign(
        "problem.function=fails.py:f",
        "problem.start=[1]",
        f"problem.options.note={'n' * 9000}",
        "output=out",
    )
    assert cli("sync", "out", f"tracking.uri={database}", "tracking.experiment=failed").code == 0
    _, (parent,), (child,) = tracked(database, "failed")
    assert (parent.info.status, child.info.status) == ("FAILED", "FAILED")
    assert "ValueError: nnn" in child.data.tags["error"]
    assert len(child.data.params["problem.options"]) == 6000


def test_a_slow_run_shows_its_progress_and_then_its_interruption(database):
    words = (
        "problem=b2",
        "problem.delay=0.05",
        "runs=1",
        f"tracking.uri={database}",
        "tracking.experiment=slow",
    )
    process = start(*MULAMBDA, "run", *HERE, *words)
    (child,) = wait_for(lambda: [r for r in tracked(database, "slow")[2] if r.data.metrics])
    assert (child.info.status, child.data.metrics["progress/run_0"]) == (
        "RUNNING",
        pytest.approx(5, abs=5),
    )
    process.send_signal(signal.SIGTERM)
    assert process.wait() == 130
    _, (parent,), (child,) = tracked(database, "slow")
    assert (parent.info.status, child.info.status) == ("KILLED", "KILLED")


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_a_server_that_goes_down_costs_no_run_and_is_caught_up_with(cli, database, tmp_path):
    port = free_port()
    uri = f"http://127.0.0.1:{port}"

    def serve():
        words = [
            sys.executable,
            "-m",
            "mlflow",
            "server",
            "--backend-store-uri",
            f"sqlite:///{database}",
        ]
        words += ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
        server = ProcessGroup(
            words, env=os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        )
        wait_for(lambda: answers(port))
        return server

    class Outage(ProgressListener):
        """The server sees the first cell, misses the second, and is back before the end."""

        def update(self, done, note):
            if done == 1:
                wait_for(lambda: tracked(uri, "served")[2])
                servers.pop().end()
            elif done == 2 and not servers:
                self.missed = cli(
                    "run",
                    *HERE,
                    "problem=b2",
                    f"tracking.uri={uri.replace('//', '//me:secret@')}",
                    "tracking.experiment=missed",
                    "output=late",
                )
                servers.append(serve())

    servers, outage = [serve()], Outage()
    try:
        cells = ("problem=b2", "strategy.mu=3,4,5", "runs=1", "parallel=sync")
        with begin_campaign(
            plan_of(*HERE, *cells, f"tracking.uri={uri}", "tracking.experiment=served"), ""
        ) as running:
            running.run(outage)
        client, (parent,), children = tracked(uri, "served")
        assert [run.info.status for run in (parent, *children)] == ["FINISHED"] * 4
        assert client.list_artifacts(parent.info.run_id)
        assert outage.missed.code == 0
        assert "mulambda sync" in outage.missed.err
        assert "secret" not in outage.missed.err + "".join(
            p.read_text() for p in Path("late").glob("*.*")
        )
        assert cli("sync", "late", f"tracking.uri={uri}").code == 0
        assert tracked(uri, "missed")[2][0].data.metrics["runs"] == 10
    finally:
        for server in servers:
            server.end()


def test_the_ui_serves_on_loopback_and_leaves_nothing_behind(cli, database):
    assert "run a campaign here" in cli("ui").err
    port = free_port()
    process = start(*MULAMBDA, "ui", "--port", str(port), "--no-browser", cwd=database.parents[1])
    assert process.stdout.readline() == "Starting MLflow…\n"
    assert f":{port}/#/experiments/1/runs?workflowType=" in process.stdout.readline()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert (
        b"mulambda"
        in direct.open(
            f"http://127.0.0.1:{port}/api/2.0/mlflow/experiments/search?max_results=9"
        ).read()
    )
    family = psutil.Process(process.pid).children(recursive=True)
    assert {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"} == {
        "127.0.0.1"
    }
    process.send_signal(signal.SIGINT)
    assert process.wait() == 0
    wait_for(lambda: not alive(family), 10)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("a.db", "sqlite:///{here}/a.db"),
        ("runs", "sqlite:///{here}/runs/mlflow.db"),
        ("sqlite:///a.db?timeout=30", "sqlite:///{here}/a.db?timeout=30"),
        ("sqlite+pysqlite:///a.db", "sqlite+pysqlite:///{here}/a.db"),
        ("sqlite:///:memory:", "sqlite:///:memory:"),
        ("file:./mlruns", "file://{here}/mlruns"),
        ("file:///data/mlruns", "file:///data/mlruns"),
        ("mlruns", "file://{here}/mlruns"),
        ("databricks", "databricks"),
        ("databricks_runs", "sqlite:///{here}/databricks_runs/mlflow.db"),
        ("postgresql://me@db/runs", "postgresql://me@db/runs"),
    ],
)
def test_a_uri_means_what_it_does_to_mlflow(given, meant):
    write("mlruns/0/meta.yaml", "name: Default")
    assert TrackingSettings(uri=given).address() == meant.format(here=Path.cwd())


def test_mlflows_variables_name_the_experiment_and_a_deleted_one_stays_so(
    cli, database, monkeypatch
):
    campaign("problem=b2", "runs=1", "output=out")
    words = ("sync", "out", f"tracking.uri={database}")
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "named")
    assert cli(*words).code == 0
    client, (parent,), _ = tracked(database, "named")
    monkeypatch.delenv("MLFLOW_EXPERIMENT_NAME")
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", client.create_experiment("numbered"))
    assert cli(*words).code == 0
    assert len(tracked(database, "numbered")[1]) == 1
    client.delete_experiment(parent.info.experiment_id)
    assert "named was deleted" in cli(*words, "tracking.experiment=named").err
    assert client.get_experiment_by_name("named").lifecycle_stage == "deleted"


def test_a_database_of_another_mlflow_is_left_as_it_is(cli, database):
    shutil.copy(database, "old.db")
    with contextlib.closing(sqlite3.connect("old.db")) as old:
        old.executescript(
            "DROP TABLE webhooks; UPDATE alembic_version SET version_num = '0584bdc529eb'"
        )
    before = Path("old.db").read_bytes()
    ran = cli("run", *HERE, "problem=b2", "runs=1", "tracking.uri=old.db", "output=out")
    assert ran.code == 0
    served = cli("ui", "tracking.uri=old.db", "--port", free_port(), "--no-browser")
    for text in (ran.err, cli("sync", "out").err, served.err):
        assert "was left as it is" in " ".join(text.split())
    assert Path("old.db").read_bytes() == before


def test_a_kill_leaves_no_half_database_and_a_moved_project_goes_on(cli, monkeypatch):
    write("old/bowl.py", "def f(x): return x @ x")
    monkeypatch.chdir("old")
    own = ("problem.function=bowl.py:f", "problem.start=[1]", "stop.evaluations=8")
    campaign(*own, "output=first")
    process = start(*MULAMBDA, "sync", "first")
    wait_for(lambda: any(p.stat().st_size for p in Path().glob("results/.*.new")))
    process.kill(), process.communicate()
    assert cli("run", *HERE, *own, "output=runs/second").code == 0
    monkeypatch.chdir("..")
    Path("old").rename("new")
    assert cli("resume", "new/runs/second", "runs=2", "seed=1").code == 0
    assert not Path("old").exists()
    client, (parent,), children = tracked(Path("new/results/mlflow.db").absolute(), "mulambda")
    assert [run.data.metrics["runs"] for run in children] == [2, 2]
    sent = client.download_artifacts(parent.info.run_id, "runs.csv", ".")
    assert Path(sent).read_text() == Path("new/runs/second/runs.csv").read_text()


@needs("git")
def test_a_parent_has_the_overrides_each_variants_standing_and_the_commit(cli, database):
    source = write("f.py", "def f(x): return float(x @ x)")
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@localhost")
    for words in (("init",), ("add", "f.py"), ("commit", "-m", "f")):
        finish(*git, *words)
    place = (*HERE, f"tracking.uri={database}")
    sweep = ("problem=b2,b6", "strategy=cmaes,random", "runs=2", "stop.evaluations=3000")
    assert cli("run", *place, *sweep, "tracking.experiment=ranks", "output=out").code == 0
    assert cli("resume", "out", "strategy=de").code == 0
    (parent,) = tracked(database, "ranks")[1]
    params, metrics, tags = parent.data.params, parent.data.metrics, parent.data.tags
    assert (params["problem"], params["stop.evaluations"]) == ("b2,b6", "3000")
    assert (params["strategy"], params["strategy.2"]) == ("cmaes,random", "cmaes,random,de")
    assert (metrics["mean_rank/cmaes"], metrics["mean_rank/random"]) == (1, 3)
    assert (metrics["successes/cmaes"], metrics["successes/random"]) == (2, 0)
    commit = finish("git", "rev-parse", "HEAD")[0].strip()
    assert (tags["mlflow.source.git.commit"], tags["mlflow.source.git.dirty"]) == (commit, "false")
    source.write_text("def f(x): return -float(x @ x)")
    own = ("problem.function=f.py:f", "problem.start=[1]", "problem.maximize=true", "runs=3")
    found = mulambda.run([*place, *own, "stop.evaluations=9", "tracking.experiment=values"])
    (parent,) = tracked(database, "values")[1]
    assert parent.data.metrics["best_f"] == found.runs.best_f.max()
    assert parent.data.tags["mlflow.source.git.dirty"] == "true"
