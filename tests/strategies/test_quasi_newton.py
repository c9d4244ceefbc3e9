"""The descent with which `auto` begins on many variables."""

import pickle

import numpy as np
import pytest

import mulambda
from mulambda import minimize
from mulambda.strategies.guided.line_search import LineSearch
from tests.support import LIGHT, campaign, cell_spec_of, write

N = 45
BOX = [(-5, 5)] * N
AT = np.random.default_rng(0).uniform(-2, 2, N)
TURN = np.linalg.qr(np.random.default_rng(1).normal(size=(N, N)))[0] * np.logspace(0, 1, N)


def ellipsoid(x):
    return float((((x - AT) @ TURN) ** 2).sum())


@pytest.mark.parametrize("best", [1e-3, 0.3, 1.0, 3.0, 200.0])
def test_a_line_search_finds_a_parabolas_vertex(best):
    line = LineSearch(best**2, -2 * best)
    tried = []
    while length := line.next_length():
        tried.append(length)
        line.add(length, (length - best) ** 2)
    assert tried[-1] == pytest.approx(best, rel=0.1)
    assert len(tried) <= 5


def test_it_is_far_ahead_of_cmaes_on_a_smooth_function():
    ours, plain = (
        minimize(ellipsoid, bounds=BOX, budget=40 * N, seed=0, strategy=name)
        for name in (None, "cmaes")
    )
    assert ours.strategy == "BFGS"
    assert ours.fun < 1e-4 * plain.fun


def test_it_converges_on_bounds_and_never_crosses_one():
    def beyond(x):
        assert (np.abs(x) <= 5).all()
        return float(((x - 4 * AT) ** 2).sum())

    result = minimize(beyond, bounds=BOX, seed=0)
    assert (result.strategy, result.success) == ("BFGS", True)
    np.testing.assert_allclose(result.x, np.clip(4 * AT, -5, 5), atol=1e-6)


@pytest.mark.parametrize(
    "spoilt",
    [
        lambda x: float(f"{ellipsoid(x) + 100:.6g}") - 100,
        lambda x: ellipsoid(x) * (1 + 1e-3 * np.sin(1e6 * x.sum())),
        lambda x: ellipsoid(x) * np.random.default_rng().lognormal(0, 0.01),
        lambda x: np.nan if x[0] < 0.2 else ellipsoid(x),
    ],
    ids=["rounded", "rippled", "noisy", "failing at the start"],
)
def test_cmaes_takes_over_where_slopes_mislead(spoilt):
    result = minimize(spoilt, bounds=BOX, budget=300 * N, seed=0)
    assert result.strategy == "BFGS, then cmaes"
    assert result.fun < 0.02


def test_kinks_are_overcome_whichever_strategy_ends_the_run():
    """Whether BFGS stalls at them depends on the processor's rounding."""
    assert minimize(lambda x: np.abs(x - AT).sum(), bounds=BOX, budget=300 * N, seed=0).fun < 0.02


@pytest.mark.parametrize(("workers", "left"), [(4, 1e-9), (60, 0.01)])
def test_no_worker_waits_and_results_come_in_any_order(workers, left):
    opt = mulambda.optimizer(bounds=BOX, budget=100 * N, seed=0, options={"asynchronous": True})
    rng = np.random.default_rng(0)
    flying = []
    for count in range(90 * N):
        flying += opt.ask(workers - len(flying))
        assert len(flying) == workers
        trial = flying.pop(rng.integers(workers // 2))
        opt.tell(trial, ellipsoid(trial.x))
        if count == 100:
            opt = pickle.loads(pickle.dumps(opt))
    assert opt.result().fun < left * ellipsoid(0)


def test_it_is_a_saved_setting_and_replays(cli):
    write("bowl.py", "def f(x): return float(((x - 0.3) ** 4).sum())")
    own = ("problem.function=bowl.py:f", f"problem.start={[1] * N}", "stop.evaluations=300")
    assert "auto runs BFGS, then cmaes" in cli("run", *LIGHT, *own, "output=out").err
    result = cli("resume", "out", "stop.evaluations=400")
    assert (result.code, "no longer matches" in result.err) == (0, False)
    plain = campaign(*own, "search.follow_slopes=false").runs.best_f[0]
    assert mulambda.load("out").runs.best_f.min() < 1e-3 * plain
    assert "search.follow_slopes" not in cell_spec_of(*own, "problem.start=[1,1]").effective()
