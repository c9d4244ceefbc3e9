"""The survey with which the guided search begins where there are choices."""

import numpy as np
import pytest
from scipy.optimize import check_grad

import mulambda
from mulambda.strategies.guided.process import GaussianProcess, MixedKernel, _surprise
from tests.support import campaign, write

BEST = {"a": 0.1, "b": 0.5, "c": 0.9, "d": 0.3}  # each kind's own best x
SPACE = {"kind": list(BEST), "x": [0, 1], "y": [0, 1], "label": ["p", "q", "r"]}


def loss(p):
    return 20 * (p["x"] - BEST[p["kind"]]) ** 2 + (p["y"] - 0.7) ** 2 + 0.3 * (p["kind"] != "c")


@pytest.fixture
def results():
    points = np.random.default_rng(0).random((25, 3))
    points[:, 2] = np.floor(3 * points[:, 2]) / 3
    return MixedKernel.usual(np.array([False, False, True])), points, np.sin(5 * points[:, 0])


def test_the_likelihood_has_the_right_gradient(results):
    usual, points, values = results
    gaps = usual._gaps(points, points)
    parts = [lambda logs, k=k: _surprise(gaps, values, logs)[k] for k in (0, 1)]
    assert check_grad(*parts, usual.logs + 0.3) < 1e-3


def test_the_fit_finds_the_variable_that_matters(results):
    usual, points, values = results
    first, second, choice = usual.fitted(points, values).logs[:3]
    assert first > max(second, choice) + 2


def test_a_point_that_is_out_promises_less(results):
    usual, points, values = results
    far = np.array([[2.0, 2.0, 0.0]])
    free, taken = (GaussianProcess(usual, points, values, far[:k]) for k in (0, 1))
    assert taken.expected_gains(far) < 0.1 * free.expected_gains(far)


@pytest.mark.parametrize("workers", [1, 6])
def test_it_finds_a_choice_whose_best_settings_lie_elsewhere(workers):
    found = []
    for seed in range(5):
        opt = mulambda.optimizer(bounds=SPACE, budget=80, seed=seed, options={"asynchronous": True})
        flying = []
        while not opt.done:
            flying += opt.ask(workers - len(flying))
            opt.tell(trial := flying.pop(0), loss(trial.x))
        found.append(opt.result().fun)
    assert sorted(found)[3] < 1e-4


@pytest.mark.parametrize("failure", [np.nan, 1e308])
def test_failures_and_huge_values_do_not_blind_it(failure):
    def frail(p):
        return failure if p["y"] < 0.4 else loss(p)

    assert mulambda.minimize(frail, bounds=SPACE, budget=90, seed=0).fun < 0.31


def test_it_is_a_saved_setting_and_a_larger_budget_replays_it(cli):
    write("kinds.py", "def f(p): return (p['x'] - 0.2 * len(p['kind'])) ** 2 + len(p['kind'])")
    own = ("problem.function=kinds.py:f", "problem.variables={x: [0, 1], kind: [a, bb, ccc]}")
    surveyed = campaign(*own, "stop.evaluations=15", "output=out").evaluations
    plain = campaign(*own, "stop.evaluations=15", "search.survey_choices=false").evaluations
    assert surveyed.x[0] == plain.x[0]
    assert set(surveyed.x[1:6]).isdisjoint(plain.x[1:6])
    result = cli("resume", "out", "stop.evaluations=40")
    assert (result.code, "no longer matches" in result.err) == (0, False)
