import math

import numpy as np
import pytest
from scipy import optimize

from mulambda.experiments.problems.catalogue import BENCHMARKS
from tests.support import (
    DATA,
    ask_cocopp,
    campaign,
    cell_spec_of,
    hits,
    plan_of,
    results_of,
    write,
)


def function(*cell, run=0):
    return cell_spec_of(*cell).run_spec(run).objective.compiled()


def formulas(x):
    """Each definition once more, in plain NumPy."""
    n, i = len(x), np.arange(len(x))
    a, w, rest = 1000 ** (i / (n - 1)), np.resize([1, 0.01], n), x[1:] @ x[1:]
    ackley = (
        20
        + np.e
        - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2)))
        - np.exp(np.cos(2 * np.pi * x).mean())
    )
    h = 50 / (n - 1)
    rays = 25 - h / 2 - h * i[:-1] - 75 / h * 0.6 * np.diff(x)
    return {
        ("f2", "b5"): optimize.rosen(x),
        ("f6", "b4", "double_sum"): np.sum(np.cumsum(x) ** 2),
        ("f9",): ackley,
        ("f15",): (i + 1) @ x**2,
        ("q1", "b6"): np.sum((a * x) ** 2),
        ("sphere", "b2"): x @ x,
        ("alternating_sphere",): w @ x**2,
        ("rising_sphere",): 10.0**i @ x**2,
        ("alternating_double_sum",): np.sum(np.cumsum(w * x) ** 2),
        ("rising_double_sum",): np.sum(np.cumsum(10.0**i * x) ** 2),
        ("b1",): -x[0],
        ("b3",): np.sqrt(x @ x),
        ("b7",): x[0] ** 2 + 1e6 * rest,
        ("b8",): 1e6 * x[0] ** 2 + rest,
        ("b9",): np.sum(np.abs(x) ** (2 + 10 * i / (n - 1))),
        ("b10",): -x[0] + rest,
        ("b11",): -x[0] + 100 * np.sqrt(rest),
        ("rastrigin",): 10 * n + np.sum(x**2 - 10 * np.cos(2 * np.pi * x)),
        ("lens",): rays @ rays + x.min() + x.max(),
    }


def test_every_benchmark_follows_its_definition():
    x = np.random.default_rng(0).normal(size=7)
    expected = {name: value for names, value in formulas(x).items() for name in names}
    assert set(BENCHMARKS) - set(expected) == {"f24", "q2"}
    found = {name: BENCHMARKS[name].function(7)(x) for name in expected}
    assert found == pytest.approx(expected)


def test_the_known_minima():
    kowalik = optimize.minimize(
        function("problem=f24"), [0.1928, 0.1908, 0.1231, 0.1358], method="Nelder-Mead", tol=1e-14
    )
    assert kowalik.fun == pytest.approx(3.0748599e-4, rel=1e-7)
    (lens,) = results_of("problem=lens", "strategy=cmaes", "stop.target=null", runs=1)
    assert lens.best_f == pytest.approx(6.9214, abs=1e-4)


def test_suite_all_is_the_three_classic_suites():
    every = {cell.problem for cell in plan_of("suite=all").cells.values()}
    assert len(every) == 24
    assert every == {
        c.problem for c in plan_of("suite=wakunda,spheres,hansen_ostermeier").cells.values()
    }


def first_values(*cell, run=0):
    spec = cell_spec_of(*cell).run_spec(run)
    points = spec.search().ask(5)[1]
    return points, [spec.objective.compiled()(x) for x in points]


def test_a_rotation_turns_the_start_too_and_all_variants_meet_the_same_instance():
    (plain, values), (turned, same) = first_values("problem=q1"), first_values("problem=q2")
    assert same == pytest.approx(values)
    assert not np.allclose(plain, turned)
    assert np.array_equal(
        turned, first_values("problem=q2", "strategy.mu=7", "strategy.adaptation=cma")[0]
    )
    assert not np.allclose(turned, first_values("problem=q2", run=1)[0])
    assert not np.allclose(turned, first_values("problem=q2", "seed=1")[0])


def test_a_far_start():
    points, _ = first_values("problem=sphere", "problem.start=far")
    assert 9950 <= points.min() < points.max() <= 10050


def test_noise_is_log_normal_and_follows_from_the_trial():
    noisy, x = function("problem=b2", "problem.noise=0.3"), np.ones(10)
    logs = np.log([noisy(x, number) / 10 for number in range(4000)])
    assert (logs.mean(), logs.std()) == pytest.approx((0, 0.3), abs=0.015)
    assert noisy(x, 5) == noisy(x, 5) != function("problem=b2", "problem.noise=0.3", run=1)(x, 5)


def test_a_tour_visits_the_cities_in_the_order_of_their_variables():
    cell = ("problem=tsp", f"problem.file={DATA / 'square.tsp'}")
    assert function(*cell)([0.1, 0.2, 0.3, 0.4, 0.5]) == 50 + 40 + 50 + 43 + 15
    (result,) = results_of(*cell, "stop.evaluations=500", runs=1)
    assert result.best_f == 140
    assert 0 <= min(result.best_x) <= max(result.best_x) <= 1


def test_a_fuzzy_controller_answers_with_the_centroid():
    nowhere = [9.0] * 4
    inputs = [-1, -1, 0.495, 0.495, 2, 2, 0.495, 0.495, *nowhere * 3]  # corners in any order
    outputs = [0.105, 0.105, 0.295, 0.295, 0.895, 0.895, 0.905, 0.905, *nowhere * 3]
    error = function("problem=fuzzy_curve", "problem.curve=step")(inputs + outputs)
    assert error == pytest.approx(50 * 0.2**2 + 51 * 0.1**2)


@pytest.mark.parametrize(
    "cell",
    [
        ("problem=fuzzy_curve",),
        ("problem=fuzzy_curve", "problem.curve=step"),
        ("problem=fuzzy_colour",),
    ],
)
def test_the_fuzzy_problems_reach_their_targets(cell):
    assert hits(results_of(*cell, "strategy=cmaes", "strategy.restarts=ipop", runs=1))


def test_a_fuzzy_colour_is_a_flat_topped_pyramid():
    heights = [0, 0.5, 1, 0.5, 0]
    rows = (
        f"{90 * i},{25 * j},{40 * min(a, b)}"
        for i, a in enumerate(heights)
        for j, b in enumerate(heights)
    )
    write("colour.csv", "Hue,Saturation,Count\n" + "\n".join(rows))
    error = function("problem=fuzzy_colour", "problem.file=colour.csv")
    square = np.array([-1, -1, 1, -1, 1, 1, -1, 1])
    assert error(0.5 + np.concatenate([0.1 * square, 0.4 * square])) == pytest.approx(0, abs=1e-20)
    assert error(0.5 + np.concatenate([0.3 * square, 0.4 * square])) == pytest.approx(8 * 0.25)


def erts_of_cocopp(folder, targets):
    return ask_cocopp(folder, f"{{d.funcId: list(map(float, d.detERT({targets}))) for d in data}}")


def test_cocopp_reads_a_constrained_run_as_it_does_from_cocos_own_logger():
    import cocoex

    words = ("problem=bbob_constrained_f2", "problem.dimension=2", "strategy=cmaes", "runs=1")
    found = campaign(*words, "stop.evaluations=400", "problem.delay=1e-9")
    suite = cocoex.Suite("bbob-constrained", "instances: 1", "dimensions: 2 function_indices: 2")
    problem = suite.get_problem(0, cocoex.Observer("bbob-constrained", "result_folder: theirs"))
    for x in found.evaluations[["x1", "x2"]].to_numpy():
        problem.constraint(x), problem(x)
    problem.free()
    targets = [10 ** (k / 5) for k in range(10, -31, -1)]
    (ours,) = erts_of_cocopp(*found.path.glob("coco/*/*"), targets).values()
    assert ours == erts_of_cocopp("exdata/theirs", targets)["2"]
    assert len(set(ours)) > 5


@pytest.mark.parametrize("parallel", ["none", "islands"])
def test_cocopp_reads_runs_that_begin_or_stay_infeasible(parallel):
    words = ("problem=bbob_constrained_f5", "problem.dimension=5", "search.evaluate_start=false")
    found = campaign(
        *words, "strategy=cmaes", "runs=3", "stop.evaluations=37", f"parallel={parallel}"
    )
    assert found.runs.best_f.max() == math.inf
    assert erts_of_cocopp(*found.path.glob("coco/*/*"), [1e-6]) == {"5": [math.inf]}


def test_our_erts_on_bbob_are_those_of_cocopp():
    found = campaign(
        "problem=bbob_f1,bbob_f7,bbob_f15",
        "problem.dimension=3",
        "strategy=cmaes",
        "runs=5",
        "stop.evaluations=700",
    )
    theirs = erts_of_cocopp(*(found.path / "coco").iterdir(), [1e-8, 1.0])
    assert 0 < found.summary.successes.sum() < 15
    assert list(found.summary.ert) == pytest.approx([theirs[f][0] for f in ("1", "7", "15")])
    easier = campaign(
        "problem=bbob_f1", "problem.dimension=3", "strategy=cmaes", "runs=5", "stop.target=1"
    )
    assert easier.summary.ert[0] == pytest.approx(theirs["1"][1])
