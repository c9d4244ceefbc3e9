"""The examples that drive real simulators, from a YAML file and a deck alone."""

import signal
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import mulambda
from tests.support import MULAMBDA, ROOT, UNTRACKED, finish, lines_in, needs, start, wait_for


def interrupted_and_resumed(example, at, *more, name=None):
    path = ROOT / "examples" / example / f"{name or example}.yaml"
    assert sum(file.suffix not in (".yaml", ".csv") for file in path.parent.iterdir()) == 1
    words = (f"experiment={path}", "output=out", "problem.keep=true", *more)
    process = start(*MULAMBDA, "run", *words)
    wait_for(lambda: process.poll() is not None or lines_in("out/journals/*") > at)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate()
    assert process.returncode == 130, out + err
    assert "(unfinished)" in out or "Nearest point" in out or "so far has" in out
    before = pd.read_csv("out/evaluations.csv")
    out, err = finish(*MULAMBDA, "resume", "out")
    assert "no longer matches" not in err
    rows = pd.read_csv("out/evaluations.csv")
    assert at - 3 <= len(before) < len(rows)
    measured = list(before.columns[: before.columns.get_loc("feasible")])
    assert rows[measured][: len(before)].equals(before[measured])
    assert len(list(Path("out/calls").iterdir())) <= len(rows) + 6  # those cut short, or reissued
    return out, rows, mulambda.load("out").best.iloc[0]


@needs("ngspice")
def test_an_amplifier_in_ngspice():
    out, rows, best = interrupted_and_resumed("amplifier", 60, "cluster.cpus=2")
    assert len(rows) == 500
    assert best.power == best.best_f == rows.power[rows.feasible].min() < 1.6e-3
    assert (best.gain >= 26, best.flo <= 100, best.fhi >= 2e6, best.vce >= 2) == (True,) * 4
    assert "≥ 26: margin" in out
    (trial,) = rows.trial[rows.value == best.best_f][:1]
    deck = Path(f"out/calls/{best.cell}-0-{trial}/amplifier.cir")
    again = subprocess.run(["ngspice", "-b", deck], capture_output=True, text=True, check=True)
    assert f"power = {best.power:e}" in again.stdout
    assert "within all 4 limits" in Path("out/report.html").read_text()
    assert Path("out/figures/evaluations.pdf").exists()
    import mlflow

    client = mlflow.MlflowClient(f"sqlite:///{Path('results/mlflow.db').absolute()}")
    runs = client.search_runs([client.get_experiment_by_name("mulambda").experiment_id])
    assert len(runs) == 2
    for run in runs:
        logged = [run.data.metrics[key] for key in ("best_x/r_top", "best_outputs/gain")]
        assert logged == [best.r_top, best.gain]


@needs("ngspice")
def test_a_voltage_doubler_is_fitted_in_ngspice():
    more = ("cluster=inline", "stop.evaluations=60", *UNTRACKED)
    out, rows, _ = interrupted_and_resumed("doubler", 10, *more)
    table = pd.read_csv("out/fit.csv")
    truth = [12, 1e-4, 2.2e-4, 680, 1.7]  # of the simulated measurements
    assert len(rows) == 60
    assert (abs(table.value - truth) < 4 * table.standard_error).all()
    assert (table.standard_error < 0.05 * table.value).all()
    assert out.count(" ± ") == 5


@needs("ccx")
def test_a_cantilever_in_calculix():
    _, rows, best = interrupted_and_resumed("cantilever", 20, "cluster=inline", *UNTRACKED)
    heights = [best.root_height, best.middle_height, best.end_height]
    assert (len(rows), best.width, best.sag <= 4, best.stress <= 100) == (150, 10, True, True)
    assert best.volume == pytest.approx(300 * best.width * sum(heights), rel=1e-5)
    arms = [(900**3 - 600**3), (600**3 - 300**3), 300**3]  # by beam theory, without shear
    sag = sum(4 * 2000 * a / (210_000 * 10 * h**3) for a, h in zip(arms, heights, strict=True))
    assert best.sag == pytest.approx(sag, rel=0.05)
    assert best.volume < 7.05e5


@needs("ccx")
def test_the_front_of_a_cantilever_in_calculix():
    import mlflow
    import moocore

    out, rows, knee = interrupted_and_resumed("cantilever", 30, "cluster.cpus=2", name="front")
    front = mulambda.load("out").front
    both = ["mass", "sag"]
    expected = moocore.filter_dominated(rows[rows.feasible][both].to_numpy())
    assert front[both].to_numpy() == pytest.approx(expected[expected[:, 0].argsort()])
    assert (len(rows), len(front) > 40) == (150, True)
    assert (front.mass.min() < 6e-3, front.sag.min() < 0.41) == (True, True)
    heights = front.root_height + front.middle_height + front.end_height
    assert front.mass.tolist() == pytest.approx(
        list(7.85e-9 * 300 * front.width * heights), rel=1e-5
    )
    assert f"has {len(front)} designs" in out
    client = mlflow.MlflowClient(f"sqlite:///{Path('results/mlflow.db').absolute()}")
    runs = client.search_runs([client.get_experiment_by_name("mulambda").experiment_id])
    assert [run.data.metrics["hypervolume"] for run in runs] == [knee.best_f] * 2
    assert [run.data.metrics["front_size"] for run in runs] == [len(front)] * 2
    files = {file.path for run in runs for file in client.list_artifacts(run.info.run_id)}
    assert "front.csv" in files
