"""CEC 2022, the pseudo-Boolean problems and bbob-noisy, against their own libraries."""

import itertools
import sys
from pathlib import Path

import cocoex
import ioh
import numpy as np
import pytest
from scipy import stats

import mulambda
from mulambda.experiments.files.ioh_names import IOH_FUNCTIONS
from mulambda.extend import register_optimizer
from tests.support import ask_cocopp, campaign, cell_spec_of, plan_of


def cocos_noisy(function, n, instance):
    options = f"dimensions: {n} function_indices: {function - 100}"
    return cocoex.Suite("bbob-noisy", f"instances: {instance}", options).get_problem(0)


def our_noisy(function, n, instance):
    words = (f"problem=bbob_noisy_f{function}", f"problem.dimension={n}")
    return cell_spec_of(*words, f"problem.instance={instance}").run_spec(0).objective


@pytest.mark.parametrize("function", range(103, 131, 3))
@pytest.mark.parametrize(("n", "instance"), [(2, 1), (5, 7), (40, 15)])
def test_true_values_are_cocos(function, n, instance):
    """Cauchy's noise mostly adds one constant, and so shows the true value."""
    theirs = cocos_noisy(function, n, instance)
    ours = our_noisy(function, n, instance)
    points = np.random.default_rng(n).uniform(-7, 7, (6, n)) * [[1], [1], [1], [0.7], [0.1], [0]]
    usual = np.array([np.median([theirs(x) for _ in range(25)]) for x in points])
    true = np.array([ours.measure(x)[1] for x in points])
    assert usual - usual[-1] == pytest.approx(true - true[-1], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("function", [*range(101, 110), 116, 123])
@pytest.mark.parametrize("x", [(1.0, -2.0, 0.5), (7.0, 0.0, 0.0)])
def test_the_noise_is_distributed_as_cocos(function, x):
    theirs = cocos_noisy(function, 3, 2)
    ours = our_noisy(function, 3, 2)
    twin = {116: 10, 123: 17}.get(function, 8 if 104 <= function <= 106 else 1)
    optimum = cocoex.BareProblem("bbob", twin, 3, 2).best_value()
    measured = np.array([(theirs(x) - optimum, ours.measure(np.array(x))[0]) for _ in range(3000)])
    assert stats.ks_2samp(*measured.round(6).T).pvalue > 1e-3


def test_a_noisy_run_counts_by_its_true_values(registries):
    seen = []

    @register_optimizer("walk")
    def walk(f, task):
        near = np.array(cocoex.BareProblem("bbob", 1, 2, 1).best_parameter()) + 0.1
        for x in [*task.rng.uniform(-4, 4, (50, 2)), *[near] * 50, near - 0.05]:
            seen.append((x, f(x)))

    words = ("problem=bbob_noisy_f107", "problem.dimension=2", "runs=1", "strategy=walk")
    found = campaign(*words, "stop.target=0.01")
    measured = [value for _, value in seen]
    true = [our_noisy(107, 2, 1).measure(x)[1] for x, _ in seen]
    assert min(true) > 0.01 > min(measured)  # the hit itself ends the loop
    assert found.runs.evaluations[0] == len(seen) + 1
    assert found.runs.best_f[0] <= 0.01
    for count, best in found.traces[["evaluations", "best_f"]].to_numpy()[:-1]:
        assert best == min(true[: int(count)])
    assert ask_cocopp(found.path / "coco/bbob-noisy/1_walk", "data[0].detERT([1.0])[0]") == (
        1 + np.argmax(np.array(true) <= 1)
    )


def test_noisy_runs_repeat_and_solve_what_they_should(cli):
    words = ("problem=bbob_noisy_f101,bbob_noisy_f108", "problem.dimension=3", "runs=2")
    words += ("stop.evaluations=900",)
    found = campaign(*words, "strategy=auto,cmaes,scipy")
    assert list(found.summary.successes[[0, 1, 4]]) == [2, 2, 0]
    assert (found.runs.best_f >= 0).all()
    alone = campaign(*words, "strategy=cmaes").runs
    assert list(found.runs.query("variant == 'cmaes'").best_f) == list(alone.best_f)
    assert "values without noise" in cli("run", *words, "parallel=sync", "--dry-run").err


def test_our_names_are_iohs():
    for function in IOH_FUNCTIONS.values():
        n = 100 if function.suite == "PBO" else 10
        problem = ioh.get_problem(function.number, 1, n, getattr(ioh.ProblemClass, function.suite))
        assert problem.meta_data.name == function.name
    sizes = [len(plan_of(f"suite={name}").cells) for name in ("cec2022", "pbo", "bbob-noisy")]
    assert sizes == [12, 25, 30]


@pytest.mark.parametrize("n", [10, 20])
def test_cecs_values_are_errors(n):
    x = np.random.default_rng(0).uniform(-100, 100, n)
    for number in range(1, 13):
        theirs = ioh.get_problem(1000 + number, 1, n, ioh.ProblemClass.CEC2022)
        ours = mulambda.benchmark(f"cec2022_f{number}", n)
        assert ours(x) == pytest.approx(theirs(x) - theirs.optimum.y)
        assert abs(ours(theirs.optimum.x)) < 1e-10


@pytest.mark.parametrize("number", [1, 3, 7, 10, 14, 19, 22, 24])
def test_a_pseudo_boolean_target_is_the_largest_value_of_any_instance(number):
    for run in (0, 1, 60):
        f = mulambda.benchmark(f"pbo_f{number}", 10, run=run)
        assert max(map(f, itertools.product((0, 1), repeat=10))) == f.target


def test_pseudo_boolean_problems_are_maximised_and_answer_views():
    words = ("problem=pbo_f1,pbo_f3,pbo_f18", "problem.dimension=16", "strategy=ga,cmaes", "runs=3")
    found = campaign(*words)
    assert list(found.summary.median_best_f[[1, 3]]) == [16, 136]
    assert (found.summary.median_best_f[4:] > 2).all()
    view = found.view(precision=10, problems="pbo_f3")
    assert list(view.summary.ert) == list(campaign(*words, "stop.target=126").summary.ert[2:4])
    assert "rounded" not in view.table


@pytest.mark.parametrize(("name", "n"), [("pbo_f2", 12), ("cec2022_f3", 2)])
def test_iohs_own_log_of_the_same_points_stands_in_our_row(name, n, registries, cli):
    function = IOH_FUNCTIONS[name]
    logger = ioh.logger.Analyzer(root=".", folder_name="theirs", algorithm_name="twin")
    instances = iter([1, 2, 51])

    @register_optimizer("walk")
    def walk(f, task):
        suite = getattr(ioh.ProblemClass, function.suite)
        problem = ioh.get_problem(function.number, next(instances), n, suite)
        problem.attach_logger(logger)
        for x in task.rng.integers(0, 2, (20, n)):
            problem(x.tolist())
            f(x)
        problem.reset()

    words = (f"problem={name}", f"problem.dimension={n}", "problem.instances=[1,2,51]", "runs=3")
    ours = campaign(*words, "strategy=walk")
    logger.close()
    both = mulambda.load(ours.path, "theirs")
    assert (both.comparison.problem.nunique(), both.comparison.value.nunique()) == (1, 1)
    assert "different instances" not in both.table
    assert cli("export", str(ours.path), "--format", "ioh", "--output", "out").code == 0
    assert next(Path("out").glob("*/*.json")).name == next(Path("theirs").glob("*.json")).name


def test_a_cell_meets_its_instances_in_turn():
    words = ("problem=bbob_f8", "problem.dimension=2", "strategy=cmaes", "stop.evaluations=50")
    found = campaign(*words, "problem.instances=[1,2,3,101]")
    assert (len(found.summary), len(found.runs)) == (1, 4)
    assert list(found.runs.best_f[:3]) == list(campaign(*words, "runs=3").runs.best_f)
    assert found.runs.best_f[3] == campaign(*words, "problem.instance=101").runs.best_f[3]
    more = campaign(*words, "problem.instances=[7,101]", "runs=4")
    assert more.runs.best_f[3] == found.runs.best_f[3]
    assert ask_cocopp(more.path / "coco/1_cmaes", "data[0].instancenumbers") == [7, 101, 7, 101]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("problem=cec2022_f7 problem.dimension=2", "dimension 10 or 20"),
        ("problem=cec2022_f1 problem.dimension=5", "dimension 2 or 10 or 20"),
        ("problem=pbo_f24 problem.dimension=16", "multiple of 5"),
        ("problem=pbo_f23 problem.dimension=9", "square of 16 or more"),
        ("problem=bbob_f1 problem.instances=[]", "at least 1 item"),
        ("problem=bbob_f1 problem.instances=[0]", "problem.instances="),
        ("problem=bbob_f1 problem.instances=[1,2] problem.instance=3", "not both"),
        ("problem=b2 problem.instances=[1,2]", "No cell reads problem.instances"),
    ],
)
def test_what_a_suite_cannot_do_is_said(cli, words, said):
    assert said in cli("run", *words.split(), "--dry-run").err


def test_the_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "ioh", None)
    assert "pip install 'mulambda[ioh]'" in cli("run", "suite=pbo", "--dry-run").err
