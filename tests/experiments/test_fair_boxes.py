"""The box that a global optimiser is given must not decide a comparison."""

import json
from pathlib import Path

import numpy as np
import pytest

import mulambda
from mulambda.experiments.problems.catalogue import BENCHMARKS
from mulambda.extend import Benchmark, register_benchmark, register_optimizer
from tests.support import campaign, cell_spec_of, write

pytestmark = pytest.mark.usefixtures("registries")
KNOWN = [name for name, benchmark in BENCHMARKS.items() if benchmark.optimum is not None]
DIRECT = ("strategy=cmaes,scipy", "strategy.method=direct", "runs=2", "stop.evaluations=30")


@pytest.mark.parametrize("name", KNOWN)
def test_a_benchmarks_optimum_is_where_it_says(name):
    if not BENCHMARKS[name].rotated:
        f = mulambda.benchmark(name)
        assert f(np.full(len(f.x0), BENCHMARKS[name].optimum)) <= f.target


@pytest.mark.parametrize(
    "problem", ["rastrigin", "b5", "f24", "b5 problem.rotate=true", "b2 problem.start=far"]
)
def test_the_box_holds_the_optimum_at_a_place_that_differs_by_run(problem):
    boxes = []

    @register_optimizer("spy")
    def spy(f, task):
        boxes.append(task.region)
        f(task.x0)

    name, *more = problem.split()
    campaign(f"problem={name}", "problem.dimension=4", *more, "strategy=spy", "runs=40")
    places = []
    for run, (low, high) in enumerate(boxes):
        optimum = np.full(4, BENCHMARKS[name].optimum)
        if "problem.rotate=true" in more:
            turned = cell_spec_of(f"problem={name}", "problem.dimension=4", *more).run_spec(run)
            optimum = optimum @ turned.task.space.rotation
        places += list((optimum - low) / (high - low))
    assert 0 < min(places) < 0.4 < 0.6 < max(places) < 1


def test_direct_gains_nothing_from_the_centre_and_annealing_finds_rosenbrocks_optimum():
    found = campaign("problem=rastrigin,f9", *DIRECT)
    assert (found.summary.successes.sum(), "box" in found.table) == (0, False)
    words = ("problem=b5", "problem.dimension=2", "strategy=scipy", "stop.target=1e-3", "runs=2")
    assert campaign(*words, "strategy.method=dual_annealing").runs.reached_target.all()


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("problem=rastrigin bounds=reflect", "whose centre is the optimum"),
        ("problem=f9 search.fair_peers=false", "whose centre is the optimum"),
        ("problem=cone", "whose centre is the optimum"),
        ("problem=b5 search.fair_peers=false", "that excludes the optimum"),
        ("problem=b10", "round the start, which may exclude"),
        ("problem.function=f.py:f problem.start=[1,1]", "round the start, which may exclude"),
        ("problem.function=f.py:f problem.lower=[1,1] problem.upper=2", None),
        ("problem=bbob_f1", None),
    ],
)
def test_the_caption_says_where_no_fair_box_exists(words, said):
    write("f.py", "def f(x): return x @ x")
    register_benchmark("cone", Benchmark("", objective=np.linalg.norm, target=0, lower=-5, upper=5))
    table = campaign(*words.split(), *DIRECT).table
    assert f"searches only a box {said}" in table if said else "box" not in table


def test_our_own_strategies_that_stay_in_a_box_are_named_too():
    table = campaign("problem=b5,f9", "strategy=cmaes,ga,random", *DIRECT[2:]).table
    assert "On b5, ga, random search only a box that excludes the optimum." in table
    assert "centre" not in table


def test_a_run_of_scipy_that_began_without_the_first_step_goes_on_without_it():
    def solve(budget):
        given = {"strategy": "scipy", "campaign": {"tracking": "none", "figures": False}}
        return mulambda.minimize(f, [1.0, 2.0], budget=budget, seed=0, output="out", **given)

    def f(x):
        return calls.append(x) or x @ x

    calls = []
    solve(1)
    manifest = json.loads((path := Path("out/campaign.json")).read_text())
    del manifest["cells"][0]["settings"]["search.fair_peers"]
    path.write_text(json.dumps(manifest))
    solve(3)
    assert calls[-1].tolist() == [1.05, 2]  # SciPy's own first simplex
