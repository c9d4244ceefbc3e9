"""Our compiled functions of bbob, against COCO's own."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cocoex
import numpy as np
import pytest

import mulambda
from mulambda.experiments.problems.bbob import TARGETS
from mulambda.experiments.problems.bbob_instances import bbob_function
from tests.support import ask_cocopp, campaign, cell_spec_of

INSTANCES = (1, 2, 3, 4, 5, 71, 101, 100_000)


def points_for(best, rng):
    """Points all over the domain and beyond it, and ever nearer to the optimum."""
    n = len(best)
    near = best + 10.0 ** np.arange(-10, 1)[:, None] * rng.standard_normal((11, n))
    return [*rng.uniform(-5, 5, (6, n)), *rng.uniform(-9, 9, (3, n)), np.zeros(n), best, *near]


@pytest.mark.parametrize("function", range(1, 25))
def test_values_are_cocos_in_every_dimension(function):
    rng = np.random.default_rng(function)
    for n in range(2, 41):
        for instance in INSTANCES if n in (2, 3, 5, 10, 20, 40) else (n,):
            theirs = cocoex.BareProblem("bbob", function, n, instance)
            ours = bbob_function(function, n, instance)
            points = points_for(np.array(theirs.best_parameter()), rng)
            gaps = [theirs(x) - theirs.best_value() for x in points]
            assert [ours(x) for x in points] == pytest.approx(gaps, rel=1e-9, abs=1e-11), (
                n,
                instance,
            )


@pytest.mark.parametrize("function", range(1, 25))
def test_no_wild_point_has_a_good_value(function):
    ours = bbob_function(function, 5, 1)
    assert np.isnan(ours(np.array([0, 0, np.nan, 0, 0])))
    for size in (1e3, 1e20, 1e200, 1e308):
        assert not ours(size * np.array([1, -1, 1, -1, -1])) < 1
        assert not ours(size * np.array([-1, 1, -1, 1, 1])) < 1


def test_cocopp_reads_a_fused_run_as_it_does_from_cocos_own_observer():
    """A delay makes the same run keep its points, which COCO then evaluates."""
    words = ("problem=bbob_f2,bbob_f7,bbob_f15,bbob_f21", "problem.dimension=3", "runs=2")
    words += ("strategy=cmaes", "strategy.restarts=ipop", "stop.evaluations=1200")
    fused = campaign(*words)
    slow = campaign(*words, "problem.delay=1e-9")
    observer = cocoex.Observer("bbob", "result_folder: theirs")
    for (name, run), rows in slow.evaluations.groupby(["problem", "run"]):
        options = f"dimensions: 3 function_indices: {name.split()[0].removeprefix('bbob_f')}"
        suite = cocoex.Suite("bbob", f"instances: {run + 1}", options)
        problem = suite.get_problem(0, observer)
        for x in rows[["x1", "x2", "x3"]].to_numpy():
            problem(x)
        problem.free()
    erts = f"{{d.funcId: list(map(float, d.detERT({TARGETS.tolist()}))) for d in data}}"
    ours = ask_cocopp(*fused.path.glob("coco/*"), erts)
    assert ours == ask_cocopp("exdata/theirs", erts)
    assert len(set(ours["2"])) > 20


def test_bbob_runs_in_the_fused_loop_and_needs_no_cocoex():
    assert cell_spec_of("problem=bbob_f3").run_spec(0).objective.compiled()
    script = "import sys, mulambda; sys.modules['cocoex'] = None\n"
    script += "print(mulambda.benchmark('bbob_f1', 2)([0, 0]) > 0)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True\n"


def test_threads_can_share_a_benchmark():
    f = mulambda.benchmark("bbob_f21", 40)
    points = np.random.default_rng(0).uniform(-5, 5, (4000, 40))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(f, points)) == list(map(f, points))
