"""Benchmarks in plain Python, those of other libraries, and ours for other code."""

import pickle
import shutil
import sys

import cocoex
import numpy as np
import pandas as pd
import pytest
from pymoo.problems import get_problem

import mulambda
from mulambda.extend import Benchmark, register_benchmark, register_suite
from tests.support import (
    MULAMBDA,
    ROOT,
    UNTRACKED,
    campaign,
    finish,
    plan_of,
    runs_csv,
    sphere,
    write,
)

pytestmark = pytest.mark.usefixtures("registries")


def test_a_plain_benchmark_gives_the_runs_of_its_compiled_twin_and_no_journal():
    twin = Benchmark("", objective=sphere, target=1e-10, budget=200_000, start=1.0, sigma0=1.0)
    register_benchmark("twin", twin)
    cell = ("problem=b2,twin", "problem.noise=0,0.1", "problem.rotate=false,true", "runs=2")
    found = campaign(*cell, "problem.repeats=1,2", "strategy=cmaes", "stop.evaluations=200")
    compiled, plain = (runs.best_f.to_numpy() for _, runs in found.runs.groupby("problem"))
    assert plain == pytest.approx(compiled, rel=1e-9)
    assert not list(found.path.glob("journals/*"))


def test_finding_no_feasible_point_is_a_miss_and_an_error_is_a_failure():
    box = {"lower": [0, 0], "upper": [1, 2], "dimension": 2, "target": 0.26, "budget": 900}
    register_benchmark(
        "half", Benchmark("", objective=sphere, constraints=lambda x: 0.5 - x[0], **box)
    )
    register_benchmark("none", Benchmark("", objective=sphere, constraints=lambda x: 1, **box))
    register_benchmark("bad", Benchmark("", objective=lambda x: x[5], **box))
    found = campaign("problem=half,none,bad", "strategy=cmaes", "runs=1")
    for runs in (found.runs, mulambda.load(found.path).runs):
        assert runs.status.tolist() == ["done", "done", "failed"]
        assert (0.25 <= runs.best_f[0] <= 0.26, runs.best_f[1]) == (True, np.inf)


def test_a_plain_benchmarks_bounds_hold_unless_it_says_otherwise(caplog):
    slope = {"objective": np.sum, "lower": 0, "upper": 1, "budget": 300, "dimension": 2}
    register_benchmark("kept", Benchmark("", **slope))
    register_benchmark("free", Benchmark("", bounds="none", **slope))
    kept, free = campaign("problem=kept,free", "strategy=cmaes", "runs=1").runs.best_f
    assert free < 0 <= kept
    assert "not its bounds" in plan_of("problem=kept", "problem.rotate=true").notes[0]


def test_a_plain_function_in_the_place_of_a_compiled_one_is_named():
    register_benchmark("mixed_up", Benchmark("", sphere, 2, 0, 10, start=1.0))
    assert "goes in objective=" in campaign("problem=mixed_up", "runs=1").runs.error[0]
    with pytest.raises(mulambda.InputError, match="either objective= or function="):
        Benchmark("nothing")


def test_a_benchmark_for_other_code():
    f = mulambda.benchmark("b6", dimension=20)
    assert (f.target, f.budget, f.x0.tolist()) == (1e-10, 200_000, [1.0] * 20)
    assert f([1] + [0] * 18 + [1]) == pytest.approx(1 + 1e6)
    assert (f.evaluations, len(f.constraints(f.x0))) == (1, 0)
    noisy = mulambda.benchmark("b2", noise=0.1)
    twin = pickle.loads(pickle.dumps(noisy))
    assert noisy(noisy.x0) == twin(twin.x0) != noisy(noisy.x0)
    for wrong, said in [
        (lambda: f(1.0), "takes one point"),
        (lambda: mulambda.benchmark("b66"), "did you mean b6"),
        (lambda: mulambda.benchmark("g6", 3), "needs dimension 2"),
        (lambda: mulambda.benchmark("g6", rotate=True), "has no setting rotate"),
    ]:
        with pytest.raises(mulambda.InputError, match=said):
            wrong()


@pytest.mark.parametrize("name", ["g1", "g4", "g5", "g6", "g7", "g13", "g24"])
def test_the_g_suites_optima_are_feasible_and_reach_the_target(name):
    published = {"g1": -15, "g4": -30665.5387, "g5": 5126.4981, "g6": -6961.8139}
    published |= {"g7": 24.3062, "g13": 0.0539, "g24": -5.5080}
    f, best = mulambda.benchmark(name), np.atleast_2d(get_problem(name).pareto_set())[0]
    assert f(best) == pytest.approx(published[name], abs=1e-4)
    assert f.target - f(best) == pytest.approx(1e-4, abs=1e-6)
    assert f.constraints(best).max() < 1e-9
    assert f.constraints(f.upper).max() > 0


@pytest.mark.parametrize(("suite", "n"), [("mixint", 5), ("constrained", 3), ("largescale", 20)])
def test_cocos_other_suites_agree_with_coco_on_values_and_hits(suite, n):
    cell = (f"problem=bbob_{suite}_f1", f"problem.dimension={n}", "runs=2")
    found = campaign(*cell, "strategy=cmaes", "strategy.restarts=ipop")
    assert found.runs.reached_target.all()
    for run, x in enumerate(found.best.filter(regex=r"^x\d").to_numpy()):
        problem = cocoex.Suite(f"bbob-{suite}", f"instances: {run + 1}", f"dimensions: {n}")[0]
        ours = mulambda.benchmark(f"bbob_{suite}_f1", n, run=run)
        assert problem(ours.x0) - problem(x) == pytest.approx(ours(ours.x0), abs=2e-8)
        assert problem.final_target_hit
        assert (ours.constraints(ours.x0) <= 0).all()
    assert len(list(found.path.glob(f"coco/bbob-{suite}/*/*.info"))) == 1
    assert not list(found.path.parent.parent.glob(".*"))
    assert len(plan_of(f"suite=bbob_{suite}").cells) == (54 if suite == "constrained" else 24)


def test_others_optimisers_and_functions_give_the_same_runs_inline_and_on_ray():
    shutil.copy(ROOT / "examples/optimizer/cross_entropy.py", ".")
    words = ("run", "plugins=cross_entropy.py", "suite=wakunda", "problem=levy", *UNTRACKED)
    words += (
        "strategy=cmaes,pycma,scipy,cem",
        "strategy.method=differential_evolution,Nelder-Mead",
    )
    for cluster in ("inline", "local"):
        finish(
            *MULAMBDA,
            *words,
            "runs=2",
            "stop.evaluations=400",
            f"cluster={cluster}",
            f"output={cluster}",
        )
    runs = runs_csv("inline")
    assert len(runs) == 5 * 8 * 2
    pd.testing.assert_frame_equal(runs, runs_csv("local"), check_exact=True)


def test_what_a_script_registers_reaches_the_workers():
    script = """
        import mulambda
        from mulambda.extend import Benchmark, register_benchmark, register_optimizer

        @register_optimizer("shrink")
        def shrink(f, task, factor=0.5):
            f(factor * task.x0)

        register_benchmark("total", Benchmark("", objective=lambda x: x.sum(), start=1.0))
        words = "problem=total strategy=shrink strategy.factor=0.1,0.2 runs=1 tracking=none"
        print(mulambda.run(words + " figures=false cluster.cpus=1").runs.best_f.round(9).tolist())
    """
    assert finish(sys.executable, write("study.py", script))[0] == "[1.0, 2.0]\n"


PLUGIN = """
import numpy as np
from mulambda.extend import Benchmark, register_benchmark, register_suite

def shifted(instance, n):
    goal = np.random.default_rng(instance).integers(0, 10, n)
    return lambda x: abs(x - goal).sum()

def beam(p):
    return abs(np.log10(p["rate"]) + 2) + abs(p["ribs"] - 3) + (p["metal"] != "steel")

TYPED = {
    "rate": {"type": "log", "lower": 1e-5, "upper": 1},
    "ribs": {"type": "integer", "lower": 1, "upper": 9},
    "metal": {"choices": ["tin", "steel", "lead"]},
}
whole = {"lower": 0, "upper": 9, "integrality": True, "dimension": 3, "target": 0}
register_benchmark("digits", Benchmark("", instance=shifted, budget=3000, **whole))
register_benchmark("beam", Benchmark("", objective=beam, variables=TYPED, target=0.01, budget=3000))
register_suite("my-suite", ["beam", {"problem": "digits", "problem.instances": [4, 9]}, "b2"])
"""


@pytest.mark.parametrize("cluster", ["cluster=inline", "cluster.head_start=false"])
def test_a_plugins_suite_has_instances_and_typed_variables(cluster):
    write("mine.py", PLUGIN)
    write("mine.yaml", "plugins: [mine.py]\nsuite: my-suite\nstrategy: cmaes\nruns: 2")
    finish(*MULAMBDA, "run", "experiment=mine.yaml", *UNTRACKED, cluster, "output=out")
    finish(*MULAMBDA, "resume", "out", "runs=3", "cluster=inline")
    found = mulambda.load("out")
    assert list(found.summary.problem) == ["beam", "digits", "b2"]
    assert list(found.summary.successes) == [3] * 3
    best = pd.read_csv("out/best.csv")
    assert best[["ribs", "metal"]][:3].to_numpy().tolist() == [[3, "steel"]] * 3
    goals = [np.random.default_rng(k).integers(0, 10, 3).tolist() for k in (4, 9, 4)]
    assert best[["x1", "x2", "x3"]][3:6].to_numpy().tolist() == goals


def test_a_suite_from_a_script_is_listed_swept_and_checked(cli):
    exec(PLUGIN, {})
    assert "my-suite" in cli("list", "suites").out
    assert "digits" in cli("list", "problems").out
    write("mine.yaml", "defaults:\n  - override /suite: my-suite")
    for words in (["suite=My_Suite"], ["experiment=mine.yaml"]):
        assert [c.problem for c in plan_of(*words).cells.values()] == ["beam", "digits", "b2"]
    assert len(plan_of("suite=my-suite,spheres").cells) == 9
    noisy = campaign("problem=beam", "problem.noise=0.1", "stop.evaluations=9", "runs=1")
    assert "metal" in pd.read_csv(noisy.path / "best.csv")
    assert mulambda.benchmark("beam")({"rate": 0.01, "ribs": 4, "metal": "tin"}) == 2
    assert "cannot be rotated" in cli("run", "problem=digits", "problem.rotate=true").err
    assert "needs dimension 3" in cli("run", "problem=beam", "problem.dimension=4").err
    register_benchmark("pair", Benchmark("", objective=sphere, lower=[0, 0], upper=1, dimension=2))
    assert "pair needs dimension 2" in cli("run", "problem=pair", "problem.dimension=5").err
    register_suite("wrong", ["bean"])
    assert "did you mean beam" in cli("run", "suite=wrong").err
    for problems in ([], "b2", [Benchmark("", objective=sphere)]):
        with pytest.raises(mulambda.InputError, match="needs a list of problems"):
            register_suite("wrong", problems)
    with pytest.raises(mulambda.InputError, match="lower= goes there"):
        Benchmark("", objective=sphere, variables={"a": [0, 1]}, lower=0)
