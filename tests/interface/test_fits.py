"""Fits from Python: the search on residuals, and the errors of the parameters."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import mulambda
from mulambda import InputError, ObjectiveError

TIMES = np.linspace(0, 10, 80)
TRUTH = np.array([2, 0.3, 1.5, 0.1])
START = [1.5, 0.5, 1.3, 0.3]
BOUNDS = [(0, 5), (0, 2), (0.5, 3), (-1, 1)]


def ringing(t, height, decay, frequency, offset):
    return height * np.exp(-decay * t) * np.cos(frequency * t) + offset


def measured(seed=0):
    return ringing(TIMES, *TRUTH) + 0.05 * np.random.default_rng(seed).normal(size=len(TIMES))


DATA = measured()
BEST, COVARIANCE = optimize.curve_fit(ringing, TIMES, DATA, START, xtol=1e-14, ftol=1e-14)
ERRORS = np.sqrt(COVARIANCE.diagonal())


def residuals(p):
    return ringing(TIMES, *p) - DATA


def squares(p):
    return float(residuals(p) @ residuals(p))


def fit(f=residuals, x0=START, **arguments):
    return mulambda.minimize(f, x0, **{"residuals": True, "seed": 1, "budget": 60} | arguments)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"budget": None},
        {"x0": None, "bounds": BOUNDS, "budget": 150},
        {"strategy": "guided", "options": {"batch": 5}, "budget": 100},
        {"strategy": "cmaes", "budget": None},
        {"strategy": "de", "bounds": BOUNDS, "budget": 6000},
        {"strategy": "scipy", "budget": 1000},
    ],
    ids=str,
)
def test_any_strategy_gives_the_result_of_curve_fit(more):
    calls = []
    result = fit(lambda p: calls.append(p) or residuals(p), **more)
    assert result.success
    assert len(calls) == result.nfev <= (more.get("budget", 60) or math.inf)
    assert result.x == pytest.approx(BEST, abs=0.01 * ERRORS.min())
    assert result.residuals.tolist() == residuals(result.x).tolist()
    assert result.fun == pytest.approx(squares(result.x), rel=1e-14)
    assert result.parameter_errors == pytest.approx(ERRORS, rel=0.02)
    assert result.covariance.diagonal() == pytest.approx(ERRORS**2, rel=0.04)
    assert result.correlation == pytest.approx(COVARIANCE / np.outer(ERRORS, ERRORS), abs=0.02)


def test_residuals_need_a_fraction_of_the_evaluations_that_their_sum_does():
    arguments = {"target": 1.001 * squares(BEST), "budget": 1000}
    plain = [mulambda.minimize(squares, START, seed=seed, **arguments).nfev for seed in range(3)]
    assert 2 * max(fit(seed=seed, **arguments).nfev for seed in range(3)) < min(plain)


def test_the_intervals_cover_the_truth():
    covered = []
    for seed in range(40):
        data = measured(seed)
        result = fit(lambda p, data=data: ringing(TIMES, *p) - data, budget=35, seed=seed)
        covered.append(np.abs(result.x - TRUTH) < 1.96 * result.parameter_errors)
    assert 0.9 <= np.mean(covered) < 1


def test_errors_are_in_the_users_units_and_follow_from_a_sigma_if_it_is_absolute():
    space = {
        "height": {"type": "log", "lower": 0.1, "upper": 100},
        "decay": {"type": "log", "lower": 1e-3, "upper": 10},
        "frequency": (1, 2),
        "offset": (-1, 1),
    }
    result = fit(
        lambda p: residuals(p.values()) / 0.1, None, bounds=space, absolute_sigma=True, budget=90
    )
    sigma = np.full(len(TIMES), 0.1)
    covariance = optimize.curve_fit(ringing, TIMES, DATA, BEST, sigma, absolute_sigma=True)[1]
    wanted = dict(zip(space, np.sqrt(covariance.diagonal()), strict=True))
    assert result.parameter_errors == pytest.approx(wanted, rel=0.02)
    assert "times their sigma" not in result.message
    assert (
        "4.86 times their sigma" in fit(lambda p: residuals(p) / 0.01, absolute_sigma=True).message
    )


@pytest.mark.parametrize("scales", [[1e6, 1e-7, 1, 1e-3], [1e-9, 1e9, 1e4, 1]])
def test_no_scale_is_special(scales):
    result = fit(lambda p: 1e-8 * residuals(p / scales), np.multiply(START, scales), budget=80)
    assert result.parameter_errors == pytest.approx(ERRORS * scales, rel=0.02)


def test_a_start_that_stands_for_zero_is_left():
    assert fit(x0=[*START[:3], 1e-12], budget=120).x == pytest.approx(BEST, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_data_without_scatter_are_fitted_to_rounding(seed):
    result = fit(lambda p: ringing(TIMES, *p) - ringing(TIMES, *TRUTH), budget=None, seed=seed)
    assert result.success
    assert result.x == pytest.approx(TRUTH, rel=1e-9)
    assert result.parameter_errors.max() < 1e-9


def test_restarts_leave_a_local_minimum():
    def of_frequency(p):
        return residuals([*BEST[:2], p[0], BEST[3]])

    first = fit(of_frequency, [8], bounds=[(0.5, 9)], budget=15)
    assert first.fun > 10 * squares(BEST)
    assert first.parameter_errors[0] > 0  # it has converged there
    assert fit(of_frequency, [8], bounds=[(0.5, 9)], budget=100).x[0] == pytest.approx(BEST[2])


def test_a_mirrored_optimum_does_not_replace_the_first():
    for seed in range(2):
        assert fit(bounds=[(-9, 9)] * 4, budget=300, seed=seed).x[2] > 0


@pytest.mark.parametrize("strategy", [None, "cmaes"])
def test_a_parameter_on_a_bound_has_no_error(strategy):
    budget = strategy and 5000
    result = fit(bounds=[(0, 1.8), *BOUNDS[1:]], strategy=strategy, budget=budget or 60)
    held = optimize.curve_fit(lambda t, *p: ringing(t, 1.8, *p), TIMES, DATA, START[1:])[1]
    assert result.success
    assert "On a bound, and held for the others' errors: x1." in result.message
    assert math.isnan(result.parameter_errors[0])
    assert result.parameter_errors[1:] == pytest.approx(np.sqrt(held.diagonal()), rel=0.02)


def test_fixed_and_discrete_parameters_are_held():
    arguments = {"bounds": [(2, 2), BOUNDS[1], (1, 6), BOUNDS[3]], "integrality": [0, 0, 1, 0]}
    result = fit(lambda p: residuals(p / [1, 1, 2, 1]), None, budget=400, **arguments)
    held = optimize.curve_fit(lambda t, a, b: ringing(t, 2, a, 1.5, b), TIMES, DATA, [0.3, 0])[1]
    assert "Discrete, and held for the others' errors: x3." in result.message
    first, last = np.sqrt(held.diagonal())
    assert result.parameter_errors == pytest.approx([0, first, math.nan, last], 0.02, nan_ok=True)


@pytest.mark.parametrize("digits", [15, 5])
@pytest.mark.parametrize(
    ("height", "said", "undetermined"),
    [
        (np.multiply, "cannot tell x1, x5 apart", [0, 4]),
        (np.add, "cannot tell x1, x5 apart", [0, 4]),
        (lambda own, unused: own, "do not determine x5", [4]),
    ],
)
def test_what_the_data_leave_open_has_no_finite_error(height, said, undetermined, digits):
    def f(p):
        return residuals([height(p[0], p[4]), *p[1:4]]).round(digits)

    result = fit(f, [*START, 1], budget=150)
    assert said in result.message
    assert np.flatnonzero(np.isinf(result.parameter_errors)).tolist() == undetermined
    assert result.parameter_errors[1:4] == pytest.approx(ERRORS[1:], rel=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_slopes_are_measured_again_after_a_slide_along_a_flat_valley(seed):
    result = fit(lambda p: residuals([p[0] + p[4], *p[1:4]]), [*START, 1], budget=100, seed=seed)
    assert "cannot tell x1, x5 apart" in result.message


@pytest.mark.parametrize("strategy", [None, "cmaes", "random"])
def test_a_search_that_is_cut_short_gives_right_errors_or_none(strategy):
    with_errors = 0
    for budget in (1, 4, 7, 10, 13, 16, 20, 25, 40, 300):
        result = fit(strategy=strategy, bounds=BOUNDS, budget=budget)
        if np.isnan(result.covariance).all():
            assert not result.success
            assert "no errors are given" in result.message
        else:
            with_errors += 1
            assert (np.abs(result.x - BEST) < 0.5 * ERRORS).all()
            assert result.parameter_errors == pytest.approx(ERRORS, rel=0.1)
    assert with_errors < 8


def test_equations_are_solved_and_have_no_errors():
    result = fit(lambda p: [10 * (p[1] - p[0] ** 2), 1 - p[0]], [-1.2, 1], budget=None)
    assert result.x == pytest.approx([1, 1], abs=1e-9)
    assert "no more residuals than parameters" in result.message


@pytest.mark.parametrize(
    ("arguments", "reference"),
    [
        ({"constraints": lambda p: p[0] ** 2 + 10 * p[1] - 6}, ("ineq", 6, [1, 10], 2)),
        ({"limits": {"sum": {"equals": 6}}}, ("eq", 6, [1, 10], 2)),
        (
            {"constraints": optimize.LinearConstraint([1, 1, 0, 0], ub=2.1)},
            ("ineq", 2.1, [1, 1], 1),
        ),
    ],
)
def test_a_limit_that_binds_is_met_and_leaves_no_errors(arguments, reference):
    kind, end, weights, power = reference
    side = {"type": kind, "fun": lambda p: end - np.dot(weights, [p[0] ** power, p[1]])}
    wanted = optimize.minimize(squares, START, constraints=side, tol=1e-14)
    result = fit(lambda p: {"residuals": residuals(p), "sum": p[0] ** 2 + 10 * p[1]}, **arguments)
    assert result.fun == pytest.approx(wanted.fun, rel=1e-4)
    assert side["fun"](result.x) >= (-6e-6 if kind == "eq" else 0)
    assert "A limit or constraint holds the fit back" in result.message
    assert np.isnan(result.parameter_errors).all()


def test_a_limit_that_does_not_bind_changes_nothing():
    result = fit(constraints=lambda p: 1.9 - p[0])
    assert result.parameter_errors == pytest.approx(ERRORS, rel=0.02)


@pytest.mark.parametrize(
    "fails",
    [
        lambda p: p[0] < 1.8,
        lambda p: int(1e9 * p.sum()) % 4 == 0,
        lambda p: p[1] < 0.29 or p[2] > 1.52,
    ],
)
@pytest.mark.parametrize("failure", [math.nan, np.full(80, math.inf), np.full(80, 1e10), None])
def test_failed_points_are_passed_by(fails, failure):
    result = fit(lambda p: failure if fails(p) else residuals(p), on_error="worst", budget=200)
    assert result.x == pytest.approx(BEST, abs=0.1 * ERRORS.min())


def test_a_kink_is_left_to_cma_es():
    def absolute(p):
        return np.abs(residuals(p)).sum()

    least = optimize.minimize(absolute, BEST, method="Nelder-Mead", tol=1e-10).fun
    assert fit(lambda p: np.abs(residuals(p)) ** 0.5, budget=700).fun < 1.001 * least


@pytest.mark.parametrize("is_random", [False, True])
def test_a_rough_or_noisy_simulator_is_fitted_within_the_errors(is_random):
    rng = np.random.default_rng(0)

    def f(p):
        rough = rng.normal(size=80) if is_random else np.sin(1e7 * p.sum() * TIMES)
        return residuals(p) + 1e-3 * rough

    result = fit(f, budget=200)
    assert (np.abs(result.x - BEST) < ERRORS).all()
    assert result.parameter_errors == pytest.approx(ERRORS, rel=0.2)


def test_repeats_fit_the_mean_curve():
    signs = iter([1, -1] * 200)
    result = fit(lambda p: residuals(p) + next(signs), repeats=2)
    assert result.fun == pytest.approx(squares(BEST))
    assert result.fun == pytest.approx(result.residuals @ result.residuals)


@pytest.mark.parametrize("workers", [4, 40])
def test_rounds_of_any_size_converge_in_fewer_rounds(workers):
    opt = mulambda.optimizer(None, START, residuals=True, budget=14 * workers, seed=1)
    while not opt.done:
        for trial in reversed(opt.ask(workers)):
            opt.tell(trial, residuals(trial.x))
        opt = pickle.loads(pickle.dumps(opt))
    assert opt.result().parameter_errors == pytest.approx(ERRORS, rel=0.02)


@pytest.mark.parametrize(
    "form",
    [
        list,
        pd.Series,
        lambda r: r[:, None],
        lambda r: r.astype(np.float32),
        lambda r: {"residuals": r, "note": "fine"},
    ],
)
def test_the_forms_that_residuals_come_in(form):
    assert fit(lambda p: form(residuals(p))).parameter_errors == pytest.approx(ERRORS, rel=0.02)


def test_a_vectorised_function_gives_a_row_for_each_point():
    result = fit(lambda rows: np.array(list(map(residuals, rows))), vectorized=True)
    assert result.parameter_errors == pytest.approx(ERRORS, rel=0.02)


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda p: residuals(p)[:, None] - DATA, r"shape \(80, 80\)"),
        (lambda p: residuals(p) * 1j, "must be real"),
        (lambda p: "text", "real numbers, not text"),
        (lambda p: np.zeros(1_000_001), "from 1 to 1,000,000 real numbers"),
        (lambda p: [0.0] * 1_000_001, "from 1 to 1,000,000 real numbers"),
        (lambda p: residuals(p) if p[0] == 1.5 else 1e10, "1 residual, but 80 before"),
    ],
)
def test_what_are_no_residuals_ends_the_run_at_once(f, cause):
    calls = []
    with pytest.raises(ObjectiveError, match=cause):
        fit(lambda p: calls.append(p) or f(p), on_error="worst")
    assert len(calls) <= 5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"maximize": True}, "leave maximize out"),
        ({"objective": "cost"}, "minimises the sum of squares"),
        ({"objectives": ["a", "b"]}, "minimises the sum of squares"),
        ({"residuals": False, "absolute_sigma": True}, "goes with residuals"),
        ({"residuals": residuals}, "True or False"),
    ],
)
def test_arguments_that_contradict_a_fit_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        fit(**arguments)


def test_a_tracked_fit_goes_on_and_its_folder_serves_another_call():
    calls = []

    def f(p):
        calls.append(p)
        return residuals(p)

    tracked = {"output": "out", "campaign": {"tracking": "none", "figures": False}}
    assert np.isnan(fit(f, budget=9, **tracked).parameter_errors).all()
    result = fit(f, budget=40, **tracked)
    assert len(calls) == 40
    assert result.x.tolist() == fit(budget=40).x.tolist()
    assert result.campaign.fit.standard_error.tolist() == result.parameter_errors.tolist()
    assert result.campaign.fit_curves.residual.tolist() == result.residuals.tolist()
    known = fit(known="out", budget=1)
    assert known.parameter_errors == pytest.approx(ERRORS, rel=0.02)
    with pytest.raises(InputError, match="a table has none"):
        fit(known="out/evaluations.csv")


@pytest.mark.parametrize(("place", "width"), [(28.4, 0.03), (656.3, 0.3), (32768, 0.5)])
def test_a_narrow_peak_far_from_zero_is_found(place, width):
    x = place + np.linspace(-3, 3, 80) * width

    def peak(x, height, centre, spread, offset):
        return height * np.exp(-(((x - centre) / spread) ** 2)) + offset

    y = peak(x, 1, place + width / 3, width, 0) + residuals(TRUTH)
    start = [0.8, place, 0.7 * width, 0]
    best, covariance = optimize.curve_fit(peak, x, y, start)
    result = fit(lambda p: peak(x, *p) - y, start)
    assert (np.abs(result.x - best) < 0.1 * result.parameter_errors).all()
    assert result.parameter_errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.03)


def test_a_missing_or_wild_measurement_is_named():
    place = np.arange(80) == 3
    assert "not finite: 4. Missing" in fit(lambda p: np.where(place, np.nan, residuals(p))).message
    assert "Residual 4 of 80 makes up" in fit(lambda p: residuals(p) + 1e4 * place).message
    assert "makes up" not in fit().message


def test_points_that_the_user_has_rounded_serve_as_well():
    opt = mulambda.optimizer(None, START, residuals=True, budget=40, seed=1)
    while not opt.done:
        for trial in opt.ask():
            trial.x = trial.x.round(5)
            opt.tell(trial, residuals(trial.x))
    assert opt.result().parameter_errors == pytest.approx(ERRORS, rel=0.03)


@settings(max_examples=25)
@given(
    n=st.integers(1, 4),
    count=st.integers(1, 9),
    shape=st.sampled_from([np.positive, np.exp, np.sin, np.floor, np.sqrt, np.reciprocal, np.sign]),
    size=st.sampled_from([1e-170, 1e-9, 1, 1e9, 1e150]),
    reach=st.sampled_from([1e-9, 1, 300, 1e30]),
    is_bounded=st.booleans(),
    is_limited=st.booleans(),
    seed=st.integers(0, 999),
)
def test_any_fit_returns_its_best_point(n, count, shape, size, reach, is_bounded, is_limited, seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(count, n))
    data = rng.normal(size=count)
    values = [math.inf]

    def f(p):
        with np.errstate(all="ignore"):
            found = size * (shape(rows @ p) - data)
            values.append(np.square(found).sum() if not is_limited or p[0] <= reach / 2 else np.inf)
        return found

    more = {"bounds": [(-reach, reach)] * n} if is_bounded else {}
    more |= {"constraints": lambda p: p[0] - reach / 2} if is_limited else {}
    result = fit(f, reach * rng.uniform(-1, 1, n), seed=seed, budget=70, **more)
    assert not (np.asarray(result.parameter_errors) < 0).any()
    assert result.fun == np.nanmin(values) or (result.x is None and np.nanmin(values) == math.inf)
