"""The start counts, no scale is special, and success is earned."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import rosen

import mulambda
from mulambda import minimize
from mulambda.strategies.es.schemes.registry import SCHEMES
from tests.support import COMPILED, campaign, sphere, write

NAMES = list(COMPILED)
POWERS = st.integers(-20, 20)


@st.composite
def scaled_spheres(draw):
    """A sphere in units of each variable's own scale, with a start and perhaps bounds."""
    n, rng = draw(st.integers(1, 4)), np.random.default_rng(draw(st.integers(0, 999)))
    scales = 10.0 ** np.array(
        draw(st.lists(POWERS, min_size=n, max_size=n) | POWERS.map(lambda p: [p] * n))
    )
    centre, start = scales * rng.uniform(-3, 3, (2, n))
    if len(set(scales)) == 1:  # a start that says nothing of the scale, or the wrong thing
        start = draw(st.sampled_from([start, 0 * start, start / scales, start * 1e-9]))
    reach = np.maximum(np.abs(start), 3 * scales) * draw(st.sampled_from([1, 1.5, 1e3, 1e9, 1e20]))
    lower = draw(st.sampled_from([-reach, np.minimum(start, centre), np.full(n, -np.inf)]))
    bounds = draw(st.sampled_from([None, list(zip(lower, reach, strict=True))]))
    return (lambda x: float((((x - centre) / scales) ** 2).sum())), start, bounds


@settings(max_examples=400)
@given(
    scaled_spheres(),
    st.none() | st.sampled_from(NAMES),
    st.none() | st.integers(1, 30) | st.integers(30, 3000),
    st.integers(0, 99),
)
def test_a_result_is_true_never_worse_than_the_start_and_solved_if_a_success(
    problem, strategy, budget, seed
):
    f, start, bounds = problem
    budget = budget or (strategy and 3000)
    result = minimize(f, start, bounds=bounds, strategy=strategy, budget=budget, seed=seed)
    assert f(result.x) == result.fun <= f(start)
    if strategy is None and result.success:
        assert result.fun < 1e-6 * max(1, 1e-6 * f(start))


@pytest.mark.parametrize(
    "scales", [[1e-20] * 3, [1e-9, 1e3, 1], [1e20, 1e-20, 1e-5], [1e-12] * 70, [1e20] * 3]
)
def test_the_start_alone_gives_each_variable_its_scale(scales):
    def saturating(x):  # flat far away, as many physical responses are
        return float(np.tanh(np.mean((x / scales - 1.5) ** 2)))

    result = minimize(saturating, scales, seed=1)
    assert result.success
    assert result.x / scales == pytest.approx(1.5, rel=1e-6)


def test_a_small_start_gets_steps_of_its_own_size():
    times = np.linspace(0, 900, 12)

    def misfit(p):
        return float(((p[0] * np.exp(-p[1] * times) - 80 * np.exp(-3e-3 * times)) ** 2).sum())

    for seed in range(3):
        for bounds in (None, [(0, 1000), (0, 1)]):
            assert minimize(misfit, [150, 1e-3], bounds=bounds, budget=150, seed=seed).fun < 1e-3


def test_a_small_start_in_a_range_that_fits_leaves_the_whole_range_to_later_starts():
    def two_wells(x):
        return float(min((x[0] - 0.5) ** 2, 4 * (x[0] + 4.5) ** 2 - 1))

    assert minimize(two_wells, [1e-3], bounds=[(-5, 5)], budget=150, seed=0).fun < -0.99


def test_a_constraint_shows_a_scale_that_a_straight_objective_hides():
    given = {"bounds": [(1e-3, 1e6)] * 3, "budget": 300, "seed": 0}
    result = minimize(np.sum, [1.0] * 3, constraints=lambda x: (1 / x).sum() - 0.03, **given)
    assert result.fun == pytest.approx(300, rel=1e-4)


def test_the_close_probe_is_a_saved_setting():
    write("bowl.py", "def f(x): return ((x / [1, 1e-3] - 2) ** 2).sum()")
    own = ("problem.function=bowl.py:f", "problem.start=[1,1e-3]", "stop.evaluations=12")
    close, plain = (campaign(*own, f"search.probe_closely={on}") for on in ("true", "false"))
    assert close.evaluations.x2.abs().max() < 0.01 < plain.evaluations.x2.abs().max()


def test_a_tiny_start_may_also_stand_for_zero():
    for start in ([1e-30, 1e-8], [1e-30, 2.0]):
        assert minimize(rosen, start, seed=1, budget=1000).fun < 1e-10
    rng = np.random.default_rng(1)
    noisy = minimize(lambda x: sphere(x - 1) + 1e-3 * rng.normal(), [1e-12, 2], budget=500, seed=1)
    assert noisy.x == pytest.approx([1, 1], abs=0.1)


@pytest.mark.parametrize("big", [1e9, 1e20, 1e150, sys.float_info.max])
@pytest.mark.parametrize("strategy", ["cmaes", "es", "de", "pattern"])
def test_very_wide_bounds_lead_to_the_optimum(big, strategy):
    for start, lower in (([0.0] * 2, -big), ([1.0] * 2, 0), ([0.0] * 2, 0), (None, -big)):
        given = {"bounds": [(lower, big)] * 2, "strategy": strategy, "seed": 1}
        assert minimize(lambda x: sphere(x - 0.3), start, **given).fun < 1e-10


def test_wide_bounds_may_also_be_meant():
    result = minimize(
        lambda x: sphere(x / [1e18, 1] - 0.3), [0, 0], bounds=[(0, 1e19), (0, 1)], seed=1
    )
    assert result.x == pytest.approx([3e17, 0.3])


@pytest.mark.parametrize("model", ["none", "sync", "async", "islands", "nested"])
def test_every_model_finds_the_scale(model):
    write("bowl.py", "def f(x): return ((x - 0.3) ** 2).sum()")
    own = ("problem.function=bowl.py:f", "problem.start=[0,0]", "stop.target=1e-9")
    wide = ("problem.lower=-1e20", "problem.upper=1e20", "stop.evaluations=1500")
    assert campaign(*own, *wide, f"parallel={model}").runs.reached_target.all()


@pytest.mark.parametrize("strategy", NAMES)
def test_the_start_is_the_first_point_to_the_last_digit(strategy):
    named = {"a": [0.1, 7], "b": {"type": "log", "lower": 1e-7, "upper": 3}, "c": [None, "x"]}
    for bounds, start in (
        ([(0.1, 7), (-3, 1e3)], [0.13, 1 / 3]),
        (named, {"a": 6.9, "b": 3e-5, "c": None}),
    ):
        first = mulambda.optimizer(strategy, start, bounds=bounds).ask()[0].x
        assert (first if bounds is named else first.tolist()) == start


def test_a_start_counts_beside_a_warm_start_too():
    write("known.csv", "x1,f\n5,25\n")
    assert minimize(sphere, [0.5], warm_start="known.csv", budget=2).fun == 0.25


@pytest.mark.parametrize(
    "variant",
    [*(f"strategy.adaptation={name}" for name in SCHEMES), *map("strategy={}".format, NAMES)],
)
def test_steps_stay_within_reach_of_enforced_bounds(variant):
    rugged = ("problem=rastrigin", "problem.dimension=2", "bounds=reflect", "stop.evaluations=3000")
    few = ("strategy.mu=3", "strategy.lambda=14") if "adaptation" in variant else ()
    assert campaign(*rugged, *few, variant, "runs=6").traces.step_size.max() < 1.2 * 10.24


def needle(x):
    return -1 - x[0] if abs(x[0]) < 1e-3 else sphere(x - 2)


@pytest.mark.parametrize(
    ("f", "more", "reason"),
    [
        (lambda x: 7.0, {}, "better than the start"),
        (lambda x: 7.0, {"x0": None, "bounds": [(0, 1)]}, "better than the start"),
        (lambda x: sphere(x - 1), {"target": -1}, "target was missed"),
        (lambda x: sphere(x - 1), {"tol": 5}, "had not converged"),
        (needle, {}, "better than the start"),
        (lambda x: np.abs(x - 1).sum(), {"budget": 30}, "had not converged"),
        (lambda x: sphere(x - 1), {"stop": {"generations": 3}}, "had not converged"),
    ],
)
def test_success_is_false_with_its_reason(f, more, reason):
    result = minimize(f, **{"x0": [0.0, 0.0], "seed": 1} | more)
    assert not result.success
    assert reason in result.message


def test_a_lucky_point_that_the_search_left_is_no_success():
    calls = iter(range(10**6))
    given = {"x0": [0.0, 0.0], "strategy": "cmaes", "seed": 1}
    result = minimize(lambda x: -1 if next(calls) == 20 else sphere(x - 2), **given)
    assert (result.fun, result.success) == (-1, False)
    assert "settled at a worse place" in result.message


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"budget": 600},
        {"budget": 3000, "options": {"restarts": "ipop"}},
        {"x0": [1.0, 1.0], "target": 0},
        {"constraints": lambda x: 2 - x[0]},
        {"strategy": "es"},
        {"strategy": "de"},
        {"bounds": [(-1, 0.5)] * 2},
    ],
)
def test_a_search_that_converged_at_its_best_point_is_a_success(more):
    for seed in range(5):
        assert minimize(lambda x: sphere(x - 1), **{"x0": [0.0, 0.0], "seed": seed} | more).success


def test_an_exact_hit_is_no_other_place():
    assert minimize(lambda x: sphere(x - [1.7e9 + 5, 0.3]), [1.7e9, 0], seed=0).success


def test_the_command_line_says_what_is_in_doubt(cli):
    write("flat.py", "def f(x): return 7")
    campaign("problem.function=flat.py:f", "problem.start=[1]", "output=out")
    assert "No point was better than the start" in cli("report", "out", "figures=false").out
