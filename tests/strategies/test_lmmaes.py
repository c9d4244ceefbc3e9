import numpy as np
import pytest

import mulambda
from mulambda.strategies.cmaes.limited_memory import LimitedMemoryCovariance
from mulambda.strategies.compiled import Matrix, Struct, kernel
from tests.support import sphere


class Sampler(Struct):
    covariance: LimitedMemoryCovariance
    z: Matrix
    y: Matrix

    @kernel
    def correlate(self) -> None:
        self.covariance.correlate(self.z, self.y)

    @kernel
    def whiten(self) -> None:
        for k in range(len(self.y)):
            self.covariance.whiten(self.y[k])


def rotated_cigar(n):
    axis = np.random.default_rng(0).normal(size=n)
    axis /= np.linalg.norm(axis)

    def cigar(x):
        along = x @ axis
        return along**2 + 1e6 * sphere(x - along * axis)

    return cigar


@pytest.mark.parametrize("n", [1, 3, 60])
def test_steps_their_inverse_and_their_variances_follow_the_formula(n):
    sampler, expected = Sampler(), np.eye(n)
    sampler.covariance = covariance = LimitedMemoryCovariance(n)
    covariance.paths[:] = np.random.default_rng(n).normal(size=covariance.paths.shape) + 1
    covariance.used = len(covariance.paths)
    covariance.scale_coordinate(0, 3.0)
    for j, path in enumerate(covariance.paths):
        c = min(0.5, 1 / (1.5**j * n))
        expected = ((1 - c) * np.eye(n) + c * np.outer(path, path)) @ expected
    expected[0] *= 3
    sampler.z, sampler.y = np.eye(n), np.eye(n)
    sampler.correlate()
    np.testing.assert_allclose(sampler.y.T, expected, atol=1e-10)
    covariance.factorise()
    np.testing.assert_allclose(covariance.variances, (expected**2).sum(axis=1))
    sampler.whiten()
    np.testing.assert_allclose(sampler.y, np.eye(n), atol=1e-10)


def test_it_solves_a_rotated_cigar_that_the_diagonal_form_cannot():
    def best(strategy, **options):
        limits = {"target": 1e-8, "budget": 350_000, "seed": 0}
        problem = (rotated_cigar(100), np.ones(100))
        return mulambda.minimize(*problem, strategy=strategy, options=options, **limits).fun

    assert best("lmmaes") <= 1e-8
    assert best("cmaes", diagonal=True) > 1e-3


def test_it_keeps_to_bounds_and_constraints():
    result = mulambda.minimize(
        lambda x: sphere(x - 2),
        np.zeros(40),
        bounds=[(-1, 1)] * 10 + [(-5, 5)] * 30,
        constraints=lambda x: x[-1],
        strategy="lmmaes",
        budget=30_000,
        seed=0,
    )
    assert result.x == pytest.approx([1] * 10 + [2] * 29 + [0], abs=1e-3)


@pytest.mark.parametrize(("n", "chosen"), [(999, "cmaes"), (1000, "lmmaes"), (100_000, "lmmaes")])
def test_auto_chooses_it_where_a_matrix_is_too_dear(n, chosen):
    result = mulambda.minimize(sphere, np.ones(n), sigma0=0.01, budget=200, seed=0)
    assert result.strategy == chosen
    assert result.fun < n
