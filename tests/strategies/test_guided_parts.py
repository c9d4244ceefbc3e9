"""The model of the guided search, and its inner optimisation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.stats import kendalltau

from mulambda.strategies.guided.archive import Archive
from mulambda.strategies.guided.regression import JUDGED, LEVELS, Regression, Targets
from mulambda.strategies.guided.surrogate import Warps, kendall_tau
from mulambda.strategies.guided.trust_region import newton_step

seeds = st.integers(0, 10**6)


def fitted(points, values, levels=(0, 1, 2, 3)):
    targets = Targets(values[:, None], np.ones((len(values), 1)), np.zeros(1, int))
    return Regression(points, np.eye(points.shape[1]), targets, levels)


@given(seeds, st.integers(1, 5))
def test_a_quadratic_is_fitted_exactly(seed, n):
    rng = np.random.default_rng(seed)
    a, b, points = rng.normal(size=(n, n)), rng.normal(size=n), rng.normal(size=(70, n)) / n**0.5
    values = ((points @ a) * points).sum(axis=1) + points @ b
    model = fitted(points[:60], values[:60], levels=[0])
    assert model(points[60:])[:, 0] == pytest.approx(values[60:], abs=1e-6)
    assert model.hessian(points[60]) == pytest.approx(a + a.T, abs=1e-6)


def test_a_rough_function_gets_a_rough_model_with_the_right_derivatives():
    points = np.random.default_rng(0).normal(size=(60, 2))
    model, x = fitted(points, np.sin(2 * points).sum(axis=1)), np.array([0.3, -0.2])
    assert not model.is_quadratic
    assert model(x[None])[0, 0] == pytest.approx(np.sin(2 * x).sum(), abs=0.02)
    slopes = approx_fprime(x, lambda y: model(y[None])[0, 0], 1e-5)
    assert model.gradients(x)[0] == pytest.approx(slopes, abs=1e-3)
    bends = approx_fprime(x, lambda y: model.gradients(y)[0], 1e-5)
    assert model.hessian(x) == pytest.approx(bends, abs=1e-3)


def test_its_errors_are_those_of_leaving_each_point_out():
    points = np.random.default_rng(1).normal(size=(30, 3))
    values = np.abs(points).sum(axis=1)
    errors = fitted(points, values, levels=[3]).errors[:, 0]
    for k, error in enumerate(errors, 30 - JUDGED):
        without = fitted(np.delete(points, k, 0), np.delete(values, k), levels=[3])
        assert error == pytest.approx(values[k] - without(points[[k]])[0, 0], abs=1e-6)


@given(seeds, st.floats(0.01, 100))
def test_no_point_within_the_radius_beats_the_newton_step(seed, radius):
    rng = np.random.default_rng(seed)
    gradient, half = rng.normal(size=3), rng.normal(size=(3, 3))
    step = newton_step(gradient, half + half.T, radius)
    others = rng.normal(size=(200, 3))
    others *= radius * rng.random((200, 1)) / np.linalg.norm(others, axis=1, keepdims=True)
    steps = np.vstack([step, others])
    assert np.linalg.norm(step) <= 1.03 * radius
    assert (steps @ gradient + ((steps @ half) * steps).sum(axis=1)).argmin() == 0


@given(st.lists(st.floats(-1e300, 1e300), min_size=3, max_size=30))
def test_every_warp_is_finite_and_keeps_the_order(values):
    with np.errstate(over="ignore"):
        warps = Warps(np.sort(values))
        warped, slopes = warps.values, warps.slopes
    assert np.isfinite(warped).all()
    assert (np.diff(warped, axis=0) >= 0).all()
    assert (slopes > 0).all()


def test_kendalls_tau_is_scipys():
    first, second = np.random.default_rng(2).normal(size=(2, 15))
    assert kendall_tau(first, first + second) == pytest.approx(kendalltau(first, first + second)[0])


def test_the_archive_keeps_the_latest_and_counts_missing_constraints_as_failure():
    archive = Archive(1, capacity=3)
    for k, outputs in enumerate([[1.0], [2.0], [3.0, 0.0], [4.0], [5.0, -1.0]]):
        archive.add(np.array([k]), np.array(outputs))
    assert archive.points.ravel().tolist() == [2, 3, 4]
    assert archive.succeeded.tolist() == [True, False, True]


@pytest.mark.parametrize("level", range(len(LEVELS)))
def test_points_added_in_place_give_the_regression_of_a_new_fit(level):
    rng = np.random.default_rng(level)
    points, probes = rng.normal(size=(2, 40, 8)) / 3
    values = np.sin(points).sum(axis=1) + (points**2).sum(axis=1)
    whole = fitted(points, values, [level])
    grown = fitted(points[:34], values[:34], [level])
    assert all(grown.add(points[k], values[k : k + 1]) for k in range(34, 40))
    assert grown(probes) == pytest.approx(whole(probes), abs=1e-7)
    assert grown.errors == pytest.approx(whole.errors, abs=1e-7)
    assert grown.gradients(probes[0]) == pytest.approx(whole.gradients(probes[0]), abs=1e-7)


def test_a_further_value_is_warped_like_the_others_unless_it_lies_far_below_them():
    values = np.array([3.0, 5, 4, 9, 30, 3.5])
    warps = Warps(values)
    assert warps.further(9.0, 0) == pytest.approx(warps.values[3])
    assert warps.further(2.9, 1)[1] < warps.values[0, 1]
    assert warps.further(-100.0, 1) is None
