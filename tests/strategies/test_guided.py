"""The guided search as its users meet it."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen

import mulambda
from mulambda import InputError
from mulambda.strategies.guided.archive import Archive
from mulambda.strategies.guided.surrogate import Surrogate
from tests.support import campaign, results_of, sphere, write

BOX = [(-5, 5)]
MIXED = {
    "rate": {"type": "log", "lower": 1e-6, "upper": 1},
    "layers": {"type": "integer", "lower": 1, "upper": 40},
    "kind": ["a", "b", "c", "d"],
    "share": [0, 1],
}


def guided(f, x0=None, **given):
    return mulambda.minimize(f, x0, strategy="guided", **{"seed": 0} | given)


def rotated_ellipsoid(n):
    rotation = np.linalg.qr(np.random.default_rng(n).normal(size=(n, n)))[0]
    return lambda x: float(np.logspace(0, 5, n) @ (rotation @ (x - 1)) ** 2)


def mixed(p):
    best = {"a": 3, "b": 1, "c": 0, "d": 2}[p["kind"]]
    return best + np.log10(p["rate"] / 1e-2) ** 2 + (p["layers"] - 7) ** 2 / 50 + p["share"]


def in_any_order(opt, f, workers, seed=0):
    rng, flying = np.random.default_rng(seed), opt.ask(workers)
    while not opt.done:
        assert len(flying) == workers
        opt.tell(trial := flying.pop(rng.integers(workers)), f(trial.x))
        flying += opt.ask(1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("f", "saving"), [(rotated_ellipsoid(5), 10), (rosen, 2), (lambda x: sphere(x - 1) ** 0.5, 3)]
)
def test_it_needs_a_fraction_of_the_evaluations_of_cmaes(f, saving, seed):
    given = {"x0": [-0.5] * 5, "bounds": BOX * 5, "target": 1e-8, "budget": 9000, "seed": seed}
    assert (result := guided(f, **given)).success
    assert saving * result.nfev < mulambda.minimize(f, strategy="cmaes", **given).nfev


@pytest.mark.parametrize("workers", [3, 40])
def test_it_takes_results_in_any_order_and_leaves_no_worker_idle(workers):
    given = {"bounds": BOX * 4, "options": {"asynchronous": True}, "budget": 2000, "seed": 1}
    in_any_order(opt := mulambda.optimizer("guided", target=1e-8, **given), rosen, workers)
    assert opt.stop_reason == "target"


def test_an_optimum_in_a_corner_is_met_exactly():
    result = guided(lambda x: x @ [1, -2, 3], bounds=[(0, 1)] * 3, budget=40)
    assert result.x.tolist() == [0, 1, 0]


@pytest.mark.parametrize("seed", range(4))
def test_mixed_variables(seed):
    found = guided(mixed, bounds=MIXED, budget=250, seed=seed).x
    assert found == {"rate": pytest.approx(1e-2, 1e-2), "layers": 7, "kind": "c", "share": 0}


def test_a_finite_space_is_searched_without_repeats_and_then_the_run_ends():
    seen, space = [], {"a": ["x", "y", "z"], "b": {"type": "integer", "lower": 0, "upper": 6}}

    def f(p):
        seen.append((p["a"], p["b"]))
        return (p["b"] * 5 + ord(p["a"])) % 11

    result = guided(f, bounds=space, budget=100, options={"detect_noise": False})
    assert sorted(seen) == list(itertools.product("xyz", range(7)))
    assert (result.stop_reason, result.success) == ("finished", True)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", ["integer", "real"])
def test_it_does_not_end_where_one_other_choice_is_better(kind, seed):
    space = {name: {"type": kind, "lower": 0, "upper": 20} for name in "xyz"}
    space |= {"c": list("abcde"), "d": list("abcde")}

    def f(p):
        return sum((p[name] - 7) ** 2 for name in "xyz") + (p["c"] != "b") + (p["d"] != "e")

    assert guided(f, bounds=space, seed=seed, target=1e-6).success


@pytest.mark.parametrize("penalty", [np.inf, 1e3, 1e300])
def test_an_optimum_at_the_edge_of_a_fixed_penalty(penalty):
    def f(x):
        return penalty if x[0] < 1 else sphere(x)

    assert guided(f, [3.0] * 3, bounds=BOX * 3, budget=300).fun < 1 + 1e-5


@pytest.mark.parametrize("failure", [np.nan, np.inf, 1e30])
def test_it_converges_beside_a_region_without_usable_values(failure):
    values = []

    def f(x):
        values.append(failure if x[0] + x[1] > 2.2 else rosen(x))
        return values[-1]

    assert guided(f, [0.0, 0, 0], bounds=BOX * 3, budget=900, target=1e-8).success
    assert np.mean(np.array(values) < 1e30) > 0.6


@pytest.mark.parametrize("size", [1e-9, 1e12])
@pytest.mark.parametrize("factor", [1e-150, 1e150])
def test_units_do_not_matter(size, factor):
    bounds = [(0, 4 * size), (0, 3)]
    result = guided(lambda x: factor * rosen(x / [size, 1]), bounds=bounds, budget=300)
    assert result.x / [size, 1] == pytest.approx(1, abs=1e-3)


def test_without_a_budget_it_ends_once_further_starts_gain_nothing():
    result = guided(rosen, [0.0] * 3)
    assert result.success
    assert result.fun < 1e-12
    assert result.nfev < 1500
    assert result.x_mean == pytest.approx(1, abs=1e-3)
    assert guided(lambda x: 1.0, [0.0] * 2).stop_reason == "flat"
    assert guided(lambda x: x[0], [0.0] * 2, budget=20_000).stop_reason == "diverged"


def test_with_a_budget_it_leaves_a_local_optimum():
    def two_wells(x):
        return min(sphere(x + 3) + 1, sphere(x - 3))

    assert guided(two_wells, [-3.5, -3], sigma0=0.5, bounds=BOX * 2, budget=200).fun < 1e-8


def test_batch_sets_the_fewest_points_of_a_generation():
    sizes = []
    given = {"vectorized": True, "options": {"batch": 6, "detect_noise": False}, "budget": 120}
    guided(lambda xs: sizes.append(len(xs)) or rosen(xs.T), [0.0] * 3, **given)
    assert min(sizes[:-1]) >= 6


def test_a_generation_grows_for_a_caller_who_asks_for_more():
    opt = mulambda.optimizer("guided", bounds=BOX * 4, budget=400, target=1e-8, seed=0)
    while not opt.done:
        trials = [*opt.ask(1), *opt.ask(1), *opt.ask(3), *opt.ask(10**6)]
        assert len(trials) <= 12
        for trial in trials:
            opt.tell(trial, sphere(trial.x - 1))
        assert len(trials) >= 5 or len(trials) == 1  # one checks for noise
    assert opt.stop_reason == "target"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"options": {"lambda": 3}}, "lambda ≥ 4"),
        ({"x0": np.zeros(201)}, "up to 200 variables"),
        ({"penalty": {"method": "penalty"}}, "no method but lagrangian"),
    ],
)
def test_what_it_cannot_do_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        guided(sphere, **{"x0": [1.0]} | given)


def test_too_many_choices_for_a_model_are_left_to_the_mixed_es():
    space = {"a": [-1, 1], "c": {"choices": list(range(10_000))}}
    result = mulambda.minimize(lambda p: p["a"] ** 2 + p["c"] % 7, bounds=space, budget=100, seed=0)
    assert (result.strategy, result.nfev) == ("the mixed ES", 100)
    with pytest.raises(mulambda.InputError, match="up to 2,000 choices in all, not 10,000"):
        mulambda.minimize(len, bounds=space, strategy="guided")


def test_a_hundred_thousand_constraints_are_modelled_in_groups():
    angles = np.linspace(0, 2 * np.pi, 100_000)
    normals = np.c_[np.cos(angles), np.sin(angles)]
    result = mulambda.minimize(
        np.sum, [0.0, 0.0], constraints=lambda x: normals @ x - 1, budget=40, seed=0
    )
    assert result.strategy == "guided" and -np.sqrt(2) - 1e-6 < result.fun < -1.3


@pytest.mark.parametrize(
    "space",
    [
        {"a": [1, 5], "b": [1, 2]},
        {"a": [1, 5], "b": {"type": "integer", "lower": 1, "upper": 8}},
        {"a": {"type": "log", "lower": 0.3, "upper": 7}, "b": [1, 2]},
        {name: {"type": "integer", "lower": 1, "upper": 30, "log": True} for name in "ab"},
    ],
)
@pytest.mark.parametrize("asynchronous", [False, True])
def test_an_optimum_on_the_bounds_is_paid_for_once(space, asynchronous):
    seen = []

    def rising(p):
        seen.append(tuple(p.values()))
        return p["a"] + p["b"]

    options = {"detect_noise": False, "asynchronous": asynchronous}
    result = guided(rising, bounds=space, budget=80, options=options)
    assert len(seen) == len(set(seen)) == 80
    assert result.x["b"] == 1


def test_a_small_range_of_integers_on_a_log_scale_is_finite():
    space = {"a": {"type": "integer", "lower": 1, "upper": 6, "log": True}}
    result = guided(lambda p: p["a"], bounds=space, budget=50, options={"detect_noise": False})
    assert (result.stop_reason, result.nfev) == ("finished", 6)


@pytest.mark.parametrize("seed", range(3))
def test_a_distant_feasible_region_behind_a_fading_violation_is_soon_reached(seed):
    def excess(x):
        return (1 / x).sum() - 0.004

    given = {"bounds": [(1e-9, None)] * 4, "constraints": excess, "seed": seed}
    assert mulambda.minimize(np.sum, [1.0] * 4, budget=70, **given).fun < 1e5
    assert mulambda.minimize(np.sum, [1.0] * 4, budget=250, **given).fun < 4000.4


def test_a_constraints_value_at_a_pole_is_left_out_of_the_model():
    steep, plain = Archive(1, 99, is_steep=True), Archive(1, 99)
    for archive in (steep, plain):
        for constraint in (-1.0, 2.0, 1e19, 3.0, 50.0):
            archive.add(np.zeros(1), np.array([0.0, constraint]))
    assert steep.succeeded.tolist() == [True, True, False, True, True]
    assert plain.succeeded.all()


def test_known_results_and_a_linear_constraint_go_together():
    limits = [LinearConstraint([1, 1], ub=1), {"type": "ineq", "fun": lambda x: 0.25 - x[0]}]
    result = mulambda.minimize(
        lambda x: sphere(x - 1), [0.01, 0.01], constraints=limits, budget=60, seed=0
    )
    assert result.x == pytest.approx([0.25, 0.75], abs=1e-5)


def test_a_descent_that_only_polishes_waits_for_another_start_and_then_goes_on():
    write("cone.py", "def f(x): return 1 + float(abs(x - [0.3, 0.1, 0.2]) @ [1, 2, 3])")
    own = ("problem.function=cone.py:f", "problem.lower=[-1,-1,-1]", "problem.upper=1")
    own += ("strategy=guided", "stop.evaluations=1100")
    left = {}
    for looks in ("true", "false"):
        gaps = campaign(*own, f"search.look_elsewhere={looks}").evaluations.value - 1
        left[looks] = gaps.cummin()[(gaps.cummin() < 1e-3) & (gaps > 0.1)].iloc[0]
        assert gaps.min() < 1e-8
    assert left["true"] > 100 * left["false"]  # the gap at which it first looked elsewhere


def test_a_large_model_is_fitted_once_a_generation_and_searches_as_well(monkeypatch):
    fits = []
    fit = Surrogate.__init__
    monkeypatch.setattr(Surrogate, "__init__", lambda *given: fits.append(fit(*given)))
    counts, values = [], []
    for updates in ("true", "false"):
        words = ("problem=bbob_f14", "strategy=guided", "stop.evaluations=400")
        (result,) = results_of(*words, f"search.update_model={updates}", runs=1)
        counts.append(len(fits) - sum(counts))
        values.append(result.best_f)
    assert counts[0] < 0.8 * counts[1]
    assert max(values) < 1e-2
