"""`hydra/sweeper=mulambda`, through Hydra and its launchers."""

import sys
from pathlib import Path

import pytest
import yaml

from tests.support import finish, write

TRAIN = """
    import math, os, sys
    import hydra

    @hydra.main(config_path="conf", config_name="config", version_base=None)
    def train(cfg):
        print("loaded:", [m for m in ("mulambda", "numpy", "pydantic") if m in sys.modules])
        with open("jobs", "a") as jobs:
            print(os.getpid(), cfg.lr, cfg.width, cfg.drop, cfg.note, file=jobs)
        if cfg.act == "broken":
            raise RuntimeError("no such activation")
        if cfg.act in ("exits", "dies"):
            (sys.exit if cfg.act == "exits" else os._exit)(3)
        misses = (math.log10(cfg.lr) + 2, cfg.act != "tanh", (cfg.width - 48) / 32, cfg.drop - 0.2)
        loss = sum(miss**2 for miss in misses) + cfg.model.cost
        return {"gain": -loss, "width": cfg.width} if cfg.named else loss

    if __name__ == "__main__":
        train()
"""
SWEEP = ["-m", "hydra/sweeper=mulambda", "hydra.sweep.dir=out", "hydra.sweeper.seed=1"]
LR = "lr=tag(log,interval(1e-5,1))"


@pytest.fixture(autouse=True)
def _program():
    settings = "lr: 0.1\nact: tanh\nwidth: 48\ndrop: 0.2\nnote: x\nnamed: false\n"
    write("conf/config.yaml", f"defaults: [model: small, _self_]\n{settings}")
    write("conf/model/small.yaml", "cost: 0"), write("conf/model/large.yaml", "cost: 1")
    write("train.py", TRAIN)


def sweep(*words, code=0):
    out, err = finish(sys.executable, "train.py", *SWEEP, *words, code=code)
    path = Path("out/optimization_results.yaml")
    return yaml.safe_load(path.read_text()) if code == 0 else err + out


def jobs():
    return [line.split(" ", 4) for line in Path("jobs").read_text().splitlines()]


def test_in_parallel_by_joblib_with_failed_jobs():
    launcher = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweeper.budget=40")
    found = sweep(*launcher, LR, "act=relu,broken,tanh", "model=glob(*)", "note='a, b'")
    best = {"lr": pytest.approx(0.01, rel=0.5), "act": "tanh", "model": "small"}
    assert (found["best_params"], found["jobs"], found["failed"] > 0) == (best, 40, True)
    assert len({job[0] for job in jobs()}) > 1
    assert {job[4] for job in jobs()} == {"a, b"}
    assert len(list(Path("out").glob("*/.hydra"))) == len(jobs()) == 40


def test_ranges_limits_and_maximising_from_a_file():
    params = {"width": "range(16,129,16)", "drop": "range(0,0.5,0.1)"}
    sweeper = {"params": params, "objective": "gain", "limits": {"width": {"max": 40}}}
    sweeper |= {"direction": "maximize", "budget": 30}
    with Path("conf/config.yaml").open("a") as config:
        yaml.safe_dump({"hydra": {"sweeper": sweeper}}, config)
    found = sweep("named=true", "lr=0.01")
    assert found["best_params"] == {"width": 32, "drop": 0.2}
    assert (found["best_value"], found["best_outputs"]) == (-0.25, {"gain": -0.25, "width": 32})
    assert {job[3] for job in jobs()} <= {"0.0", "0.1", "0.2", "0.3", "0.4"}


def test_a_fault_that_every_job_has_ends_the_sweep():
    assert "no such activation" in sweep(LR, "act=broken", code=1)
    assert len(jobs()) == 8


@pytest.mark.parametrize("words", [["act=tanh,exits"], ["act=tanh,dies", "hydra/launcher=joblib"]])
def test_a_job_that_ends_its_process_ranks_last(words):
    found = sweep(*words, "hydra.sweeper.n_jobs=2", "+hydra.sweeper.params.act='a,b'")
    assert (found["best_params"], found["failed"]) == ({"act": "tanh"}, 1)


def test_a_choice_that_hydra_refuses_is_found_before_any_job():
    write("conf/model/free.yaml", "other: 1")
    assert "model.cost" in sweep("model=small,large,free", "model.cost=interval(0,1)", code=1)
    assert not Path("jobs").exists()


def test_a_sweep_with_no_job_within_its_limits_fails():
    limits = ("hydra.sweeper.objective=gain", "+hydra.sweeper.limits.width.max=1")
    assert "within the limits" in sweep("named=true", "act=tanh,relu", *limits, code=1)


def test_no_program_loads_what_it_does_not_use():
    assert "loaded: []" in finish(sys.executable, "train.py")[0]
    script = (
        "import sys, mulambda; mulambda.integrations; print({'optuna', 'ray'} & {*sys.modules})"
    )
    assert finish(sys.executable, "-c", script)[0] == "set()\n"


@pytest.mark.parametrize(
    ("typed", "got"),
    [("null", "None True"), ("[null, 'a, b', 'null']", "[None, 'a, b', 'null'] False")],
)
def test_a_fixed_value_in_params_keeps_its_type(typed, got):
    write("train.py", TRAIN.replace("cfg.note,", "cfg.note, cfg.note is None,"))
    with Path("conf/config.yaml").open("a") as file:
        file.write(f"hydra: {{sweeper: {{params: {{note: {typed}}}}}}}")
    sweep(LR, "hydra.sweeper.budget=2")
    assert {job[4] for job in jobs()} == {got}
