import math
import os
import pickle
import random
import sys
import time
import weakref

import numba
import numpy as np
import psutil
import pytest
from scipy import optimize

import mulambda
from mulambda import InputError, ObjectiveError, minimize
from tests.support import alive, campaign, finish, sphere, write


def test_the_defaults_solve_rosenbrock():
    assert sum(minimize(optimize.rosen, np.zeros(10), seed=s).fun < 1e-8 for s in range(10)) >= 8


def test_ranges_from_a_billionth_to_a_billion_need_no_scaling():
    scales = np.logspace(-9, 9, 10)
    bounds = optimize.Bounds(-scales, scales)
    results = [
        minimize(lambda x: sphere(x / scales - 0.3), bounds=bounds, seed=s) for s in range(10)
    ]
    assert sum(result.fun < 1e-8 for result in results) >= 8
    assert all(result.success for result in results)


def test_the_mixed_es_solves_reals_integers_and_categories():
    variables = {f"r{i}": (-10, 10) for i in range(5)} | {f"c{i}": list("abcde") for i in range(5)}
    variables |= {f"k{i}": {"type": "integer", "lower": -10, "upper": 10} for i in range(5)}

    def f(x):
        reals = sum((x[f"r{i}"] - 1.5 - i) ** 2 for i in range(5))
        return reals + sum((x[f"k{i}"] - 3 + i) ** 2 + (x[f"c{i}"] != "abcde"[i]) for i in range(5))

    results = [minimize(f, bounds=variables, budget=20_000, target=1e-8, seed=s) for s in range(10)]
    assert sum(result.success for result in results) >= 9
    assert [type(results[0].x[name]) for name in ("r0", "k0", "c0")] == [float, int, str]


def test_a_log_scale_spreads_its_first_points_over_the_decades():
    bounds = {"rate": {"type": "log", "lower": 1e-8, "upper": 1}}
    rates = [
        trial.x["rate"]
        for trial in mulambda.optimizer("de", bounds=bounds, options={"mu": 400}, seed=0).ask()
    ]
    assert 1e-8 <= min(rates) < max(rates) <= 1
    assert np.mean(np.array(rates) < 1e-4) == pytest.approx(0.5, abs=0.1)


def test_it_is_a_method_for_scipy():
    result = optimize.minimize(
        lambda x, centre: sphere(x - centre),
        [0.0, 0.0],
        args=(2.0,),
        method=mulambda.minimize,
        bounds=[(None, 1.5), (-9, 9)],
        constraints={"type": "ineq", "fun": lambda x: 1 - x[1]},
        tol=1e-6,
        options={"seed": 1, "maxfev": 5000},
    )
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.success, result.stop_reason) == (True, "min_step")
    assert result.x == pytest.approx([1.5, 1], abs=1e-3)
    assert minimize(sphere, [1.0], options={"maxiter": 5, "lambda": 7}).nfev == 35


@pytest.mark.parametrize(
    "constraint",
    [
        optimize.LinearConstraint([[1, 1]], 2, 9),
        optimize.NonlinearConstraint(np.sum, 2, np.inf),
        {"type": "eq", "fun": lambda x, total: x.sum() - total, "args": (2,)},
        [lambda x: [1 - x[0], 1 - x[1]]],
    ],
)
def test_constraints_in_every_form(constraint):
    result = minimize(sphere, [3.0, 4.0], constraints=constraint, seed=0)
    assert result.x == pytest.approx([1, 1], abs=1e-3)


def test_it_says_when_no_point_was_feasible():
    result = minimize(sphere, [1.0], constraints=lambda x: 1, budget=50)
    assert (result.success, result.x) == (False, None)
    assert "No feasible point" in result.message


def test_callbacks_follow_scipys_habits():
    points, values = [], []

    def stop_at_three(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 3:
            raise StopIteration

    assert minimize(sphere, [1.0, 1.0], callback=stop_at_three, seed=0).stop_reason == "callback"
    result = minimize(
        sphere, [1.0, 1.0], callback=lambda x: points.append(x) or len(points) == 3, seed=0
    )
    assert (result.nit, result.success) == (3, False)
    assert list(map(sphere, points)) == values


def test_a_vectorised_objective_gives_the_same_run_in_one_call_per_generation():
    shapes = []

    def many(points):
        shapes.append(points.shape)
        return [sphere(x) for x in points]

    minimize(many, [1.0] * 3, strategy="cmaes", vectorized=True, budget=71, seed=0)
    assert shapes == [(7, 3)] * 10 + [(1, 3)]
    for strategy in ("cmaes", "auto"):
        given = {"x0": [1.0] * 3, "strategy": strategy, "budget": 71, "seed": 0}
        assert minimize(many, vectorized=True, **given).fun == minimize(sphere, **given).fun
    with pytest.raises(ObjectiveError, match="one number for each of its 7 rows"):
        minimize(lambda points: points.sum(), [1.0] * 3, vectorized=True)


def test_a_compiled_objective_runs_in_the_fused_loop(monkeypatch):
    @numba.njit
    def shifted(x, centre):
        x -= centre  # in place
        if x[0] > 5:
            raise ZeroDivisionError("too far")
        return (x * x).sum()

    arguments = {"args": (np.ones(3),), "seed": 0, "budget": 500}
    in_python = minimize(shifted.py_func, np.zeros(3), **arguments)
    with pytest.raises(ZeroDivisionError, match="too far"):
        minimize(shifted, np.full(3, 9.0), **arguments)
    monkeypatch.delattr("mulambda.platform.objectives.python.PythonCallback")
    fused = minimize(shifted, np.zeros(3), **arguments)
    assert (fused.fun, *fused.x) == (in_python.fun, *in_python.x)


def test_one_worker_imports_neither_ray_nor_mlflow():
    script = "import mulambda, sys; mulambda.minimize(lambda x: x @ x, [1.0], budget=9)\n"
    script += "print({'ray', 'mlflow', 'hydra', 'pandas', 'numba'} & set(sys.modules))"
    minimize(sphere, [1.0], budget=9)  # so that it is compiled
    assert finish(sys.executable, "-c", script)[0] == "set()\n"


def test_nan_ranks_last_and_nothing_but_nan_fails():
    result = minimize(lambda x: math.nan if x[0] < 0 else sphere(x - 1), [0.0, 0.0], seed=0)
    assert result.fun < 1e-12
    for useless in (math.nan, math.inf):
        result = minimize(lambda x, value: value, [0.0], args=useless, seed=0)
        assert (result.success, result.x) == (False, None)
        assert "finite value" in result.message


@pytest.mark.parametrize(
    "kind", [int, np.float32, np.int8, np.array, lambda v: np.array([[v]]), lambda v: [v]]
)
def test_any_single_number_is_accepted(kind):
    result = minimize(lambda x: kind(3), [0.0], budget=5)
    assert (type(result.fun), result.fun) == (float, 3)


@pytest.mark.parametrize("value", [None, "1.5", np.array([1.0, 2.0]), 1j, [], {}], ids=repr)
def test_anything_else_is_an_error_that_shows_the_value(value):
    with pytest.raises(ObjectiveError, match="must return one number") as error:
        minimize(lambda x: value, [0.0])
    assert repr(value) in str(error.value)


def test_an_error_keeps_its_kind_and_gains_the_point_or_ranks_it_last():
    def fragile(x):
        if x[0] > 1:
            raise KeyError("mesh")
        return sphere(x - 1)

    with pytest.raises(KeyError, match="mesh") as error:
        minimize(fragile, [2.0], strategy="pattern")
    assert error.value.__notes__ == ["The point was [2.0]"]
    assert minimize(fragile, [0.0, 0.0], on_error="worst", seed=0).fun < 1e-9
    with pytest.raises(ObjectiveError, match="KeyError: 'mesh'"):
        minimize(fragile, [99.0], sigma0=1e-3, on_error="worst", budget=20)


def test_changing_the_argument_in_place_is_harmless():
    def vandal(x):
        value, x[:] = sphere(x), 99
        return value

    for strategy in ("cmaes", "es"):
        arguments = {"strategy": strategy, "budget": 400, "seed": 0}
        result = minimize(vandal, [1.0, 2.0], **arguments)
        assert result.fun == sphere(result.x) == minimize(sphere, [1.0, 2.0], **arguments).fun


def test_a_timeout_ends_a_hung_call_with_its_children(tmp_path):
    def hangs_once(x):
        import subprocess

        if not (tmp_path / "pid").exists():
            (tmp_path / "pid").write_text(str(subprocess.Popen(["sleep", "600"]).pid))
            time.sleep(600)
        return float(x @ x)

    result = minimize(hangs_once, [1.0], timeout=1.5, on_error="worst", target=1e-6, seed=0)
    assert result.success
    assert not alive(
        p for p in psutil.process_iter() if p.pid == int((tmp_path / "pid").read_text())
    )


def test_a_call_that_kills_its_process_is_tried_three_times(tmp_path):
    def deadly(x):
        with (tmp_path / "calls").open("a") as calls:
            calls.write("x")
        os._exit(7)

    with pytest.raises(ObjectiveError, match="exited with code 7, 3 times"):
        minimize(deadly, [1.0], timeout=60)
    assert (tmp_path / "calls").read_text() == "xxx"


@pytest.mark.parametrize(("factor", "offset"), [(1, 1e6), (1e-30, 0), (1e30, 0)])
def test_no_default_stop_rule_depends_on_the_scale_or_the_offset(factor, offset):
    for strategy in ("cmaes", "es", "de"):
        result = minimize(
            lambda x: factor * sphere(x) + offset, [1.0] * 4, strategy=strategy, seed=0
        )
        assert result.success
        assert sphere(result.x) < 1e-9


def test_maximising_reports_the_users_own_sign():
    result = minimize(lambda x: 5 - sphere(x), [1.0, 1.0], maximize=True, target=4.999, seed=0)
    assert result.stop_reason == "target"
    assert 4.999 <= result.fun == 5 - sphere(result.x)


def test_repeats_average_the_noise_and_count_as_extra_calls():
    values = iter([1, 2, 6] * 4)
    result = minimize(lambda x: next(values), [0.0], repeats=3, budget=4)
    assert (result.fun, result.evaluations, result.extra_evaluations, result.nfev) == (3, 4, 8, 12)


def test_equal_bounds_fix_a_variable_and_one_sided_ones_work():
    result = minimize(sphere, bounds=[(2, 2), (1, None), (None, -3), (-1, 1)], seed=0)
    assert result.x[0] == 2
    assert result.x == pytest.approx([2, 1, -3, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(1, 0)]}, "lower is above upper for variable 1"),
        ({"bounds": [(0, 1), (math.nan, 1)]}, "lower is NaN for variable 2"),
        ({"x0": [2], "bounds": [(0, 1)]}, "start lies outside the bounds"),
        ({"x0": [1, 2], "bounds": [(0, 3)] * 3}, "numbers of variables differ"),
        ({"bounds": [(1, 1)]}, "leave one free"),
        ({"bounds": [1, 2, 3]}, "pairs"),
        ({}, "Give a start point or bounds"),
        ({"x0": [math.inf]}, "not finite"),
        ({"x0": [[1, 2]]}, "flat list"),
        ({"x0": [1], "sigma0": 0}, "sigma0 is not a positive number"),
        ({"x0": [1], "strategy": "cmase"}, "did you mean cmaes"),
        ({"x0": [1], "options": {"lamda": 5}}, "did you mean strategy.lambda"),
        ({"x0": [1], "strategy": "es", "options": {"gamma": 3}}, "gamma"),
        ({"x0": [1], "budget": 0.5}, "evaluations=0.5"),
        ({"x0": [1], "seed": -1}, "seed=-1"),
        ({"x0": [1], "bugdet": 5}, "did you mean budget"),
        ({"x0": [1], "method": "cmaes"}, "did you mean strategy"),
        ({"x0": [1], "workers": 0}, "workers=0"),
        ({"x0": np.ones(50_000), "strategy": "cmaes"}, "GiB"),
        ({"bounds": {"a": {"type": "log", "lower": 0, "upper": 1}}}, "above 0"),
        ({"bounds": {"a": {"type": "integer", "lower": 0.2, "upper": 0.8}}}, "has no value"),
        ({"bounds": {"a": ["x", "y"]}, "x0": {"a": "z"}}, "is not one of"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        minimize(sphere, **arguments)


def test_no_global_random_state_is_read_or_changed():
    def seeded(state):
        np.random.seed(state), random.seed(state)
        before = np.random.get_state()[1].tolist(), random.getstate()
        found = [
            minimize(sphere, bounds=[(0, 1)], strategy="es", budget=200, seed=s).fun
            for s in (0, None)
        ]
        assert (np.random.get_state()[1].tolist(), random.getstate()) == before
        return found

    (zero, fresh), (zero_again, _), (_, fresh_again) = seeded(1), seeded(2), seeded(1)
    assert zero == zero_again
    assert fresh != fresh_again


def test_a_seed_gives_the_first_run_of_a_campaign():
    write("bowl.py", "def f(x): return float(x @ x)")
    found = campaign("problem.function=bowl.py:f", "problem.start=[1,2]", "parallel=none", "seed=5")
    guided_first = {"guided_evaluations": 600}
    assert found.runs.best_f[0] == minimize(sphere, [1.0, 2.0], options=guided_first, seed=5).fun


def test_a_result_told_twice_or_never_asked_for_changes_nothing():
    search, other = (mulambda.optimizer("cmaes", [1.0, 1.0], seed=0) for _ in "12")
    first, second, *_ = search.ask()
    search.tell(first, 3)
    for trial, value, message in (
        (first, 0, "told already"),
        (other.ask()[1], 0, "never asked for"),
        (second.x, 0, "never asked for"),
        (second, "0", "one number"),
    ):
        with pytest.raises((InputError, ObjectiveError), match=message):
            search.tell(trial, value)
    assert (search.evaluations, search.best_f, search.ask()) == (1, 3, [])
    search.tell(second, 2)
    assert np.array_equal(search.best_x, second.x)


def test_the_fused_loop_holds_on_to_no_point_or_value_and_passes_ctrl_c():
    value, blocks = np.float32(1), []

    def f(x):
        blocks.append(weakref.ref(x.base))
        if len(blocks) == 3000:
            raise KeyboardInterrupt
        return value

    references = sys.getrefcount(value)
    with pytest.raises(KeyboardInterrupt):
        minimize(f, np.ones(9), strategy="random", budget=9999, on_error="worst")
    assert sys.getrefcount(value) == references
    assert blocks[0]() is None


def test_a_result_told_after_the_stop_can_still_be_the_best():
    search = mulambda.optimizer("cmaes", [1.0, 1.0], target=1, seed=0)
    first, second, infeasible, *_ = search.ask()
    search.tell(first, 0.9), search.tell(second, 0.1), search.tell(infeasible, 0, constraints=[1])
    result = search.result()
    assert (result.fun, result.evaluations, result.extra_evaluations) == (0.1, 1, 2)
    assert np.array_equal(result.x, second.x)


def test_a_result_prints_whatever_it_holds():
    assert "outputs: {}" in repr(minimize(sphere, [1.0], budget=5))
    space = {"weights": {"choices": [{0: 1, 1: 5}, {}]}}
    for sign, shown in ((1, "weights: {}"), (-1, "1: 5")):
        result = minimize(lambda p, s=sign: s * len(p["weights"]), bounds=space, seed=0)
        assert shown in str(result) and shown in str(pickle.loads(pickle.dumps(result)))
