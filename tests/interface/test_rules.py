"""The user's own rules: feasible, repair and initialise."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import mulambda
from mulambda import InputError, ObjectiveError, minimize
from tests.support import LIGHT, campaign, lines_in, sphere, write

BOX = [(-5, 5)] * 3
STRATEGIES = [None, "guided", "cmaes", "es", "de", "ga", "random", "pattern", "pycma", "scipy"]


def recording(f):
    def recorded(x):
        recorded.seen.append(x.copy())
        return f(x)

    recorded.seen = []
    return recorded


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_refused_point_costs_no_call_and_no_budget(strategy):
    f, test = recording(sphere), recording(lambda x: x[0] + x[1] >= 1)
    result = minimize(
        f, [3, 3, 3], bounds=BOX, feasible=test, strategy=strategy, budget=250, seed=1
    )
    assert all(x[0] + x[1] >= 1 for x in f.seen)
    assert len(test.seen) > len(f.seen) == result.nfev == result.evaluations
    assert result.nfev == 250 or result.stop_reason not in ("", "evaluations")
    assert result.fun == sphere(result.x) == min(map(sphere, f.seen))


@pytest.mark.parametrize(("budget", "within"), [(300, 0.03), (20_000, 1e-4)])
def test_an_optimum_on_the_edge_of_a_small_region_is_found(budget, within):
    def inside(x):
        return sphere(x - 3) <= 1

    result = minimize(sphere, bounds=BOX, feasible=inside, budget=budget, seed=1)
    assert result.fun == pytest.approx((27**0.5 - 1) ** 2, rel=within)


def test_refusals_in_batches_with_repeats_and_under_noise():
    rows, noise = [], np.random.default_rng(0)
    given = {"bounds": BOX, "feasible": lambda x: x > -1, "budget": 400, "seed": 1}
    result = minimize(lambda x: rows.extend(x) or (x * x).sum(1), vectorized=True, **given)
    assert result.nfev == len(rows) == 400
    assert np.min(rows) > -1
    assert minimize(sphere, repeats=2, **given).nfev == 800
    noisy = minimize(lambda x: sphere(x + 1) + noise.normal(0, 0.1), **given)
    assert (noisy.nfev, noisy.x.min() > -1, noisy.standard_error < 0.1) == (400, True, True)


def test_keep_feasible_spends_no_budget_either():
    f = recording(sphere)
    kept = NonlinearConstraint(lambda x: x[0], 1, np.inf, keep_feasible=True)
    assert minimize(f, bounds=BOX, constraints=kept, budget=100, seed=1).nfev == len(f.seen) == 100


@pytest.mark.parametrize("strategy", [None, "cmaes", "es"])
def test_a_test_that_refuses_everything_ends_the_run(strategy):
    result = minimize(sphere, bounds=BOX, feasible=lambda x: False, strategy=strategy, budget=50)
    assert (result.success, result.nfev) == (False, 0)
    assert "points were refused before any call" in result.message


@pytest.mark.parametrize("verdict", [0, -1.5, None, "yes"])
def test_a_verdict_that_could_mean_either_is_refused(verdict):
    with pytest.raises(ObjectiveError, match="True or False"):
        minimize(sphere, bounds=BOX, feasible=lambda x: verdict, budget=5)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_objective_and_the_result_have_the_repaired_point(strategy):
    f = recording(lambda x: sphere(x - [0.7, 0.5, 0.1]))
    given = {"bounds": [(0.01, 1)] * 3, "strategy": strategy, "budget": 900, "seed": 1}
    result = minimize(f, repair=lambda x: 0.01 + 0.97 * x / x.sum(), **given)
    assert np.sum([*f.seen, result.x, result.x_mean], axis=1) == pytest.approx(1)
    assert result.fun == f(result.x) == pytest.approx(0.0301, abs=0.01)
    assert np.isnan(result.standard_error)  # although a second repair would move the point


def test_a_repair_by_name_may_work_in_place_and_keeps_its_digits():
    def to_stock(p):
        p["r"] = min([1000, 2200, 3300, 4700, 6800], key=lambda r: abs(r - p["r"]))

    space = {"r": {"type": "log", "lower": 1e3, "upper": 1e4}, "kind": ["a", "b"]}
    f = recording(lambda p: abs(p["r"] - 4000.5))
    assert minimize(f, bounds=space, repair=to_stock, budget=60, seed=1).x["r"] == 4700
    assert {p["r"] for p in f.seen} <= {1000, 2200, 3300, 4700, 6800}
    asked = mulambda.optimizer(bounds=space, repair=to_stock).ask()
    assert {trial.x["r"] for trial in asked} <= {1000, 2200, 3300, 4700, 6800}


@pytest.mark.parametrize("rule", ["repair", "initialise"])
@pytest.mark.parametrize("returned", [[9, 0, 0], [0, 0], [np.nan, 0, 0], "x"])
def test_a_rule_that_returns_no_point_of_the_problem(rule, returned):
    with pytest.raises(InputError, match=f"{rule} returned no point"):
        minimize(sphere, bounds=BOX, budget=20, **{rule: lambda _: returned})


@pytest.mark.parametrize(
    ("strategy", "count"), [(None, 5), ("cmaes", 1), ("es", 15), ("de", 10), ("scipy", 1)]
)
def test_the_first_points_are_the_users_own(strategy, count):
    def corner(rng):
        return rng.uniform(4, 4.5, 3)

    runs = [recording(sphere) for _ in range(3)]
    for f, x0 in zip(runs, [None, None, [1, 1, 1]], strict=True):
        minimize(f, x0, bounds=BOX, initialise=corner, strategy=strategy, budget=40, seed=1)
    first = np.array(runs[0].seen[:count])
    assert ((first > 3.999) & (first < 4.501)).all()
    assert len(np.unique(first, axis=0)) == count
    assert np.array_equal(runs[0].seen, runs[1].seen)
    assert runs[2].seen[0].tolist() == [1, 1, 1]


RULES = """
    def f(p):
        assert p["a"] <= p["b"] and p["a"] + p["b"] >= 1
        with open("calls", "a") as calls:
            print(p, file=calls)
        return p["a"] ** 2 + p["b"] ** 2
    def fits(p): return p["a"] + p["b"] >= 1
    def ordered(p): return dict(zip("ab", sorted(p.values())))
    def first(rng): return {"a": rng.uniform(1, 2), "b": 3}
"""
NAMED = [
    "problem.feasible=r.py:fits",
    "problem.repair=r.py:ordered",
    "problem.initialise=r.py:first",
]
PROBLEM = ["problem.function=r.py:f", "problem.variables={a: [-3, 3], b: [-3, 3]}", *NAMED]


@pytest.mark.parametrize(
    "more",
    [
        [],
        ["parallel=sync"],
        ["problem.timeout=60"],
        ["parallel=islands", "strategy=cmaes"],
        ["parallel=nested", "strategy=cmaes", "simulate=equal"],
        ["parallel=async", "simulate=uneven", "parallel.workers=8"],
    ],
)
def test_all_three_in_a_campaign(more):
    write("r.py", RULES)
    found = campaign(*PROBLEM, "stop.evaluations=120", *more)
    assert found.runs.evaluations[0] == lines_in("calls") == 120, found.runs.error[0]
    assert found.runs.extra_evaluations[0] == 0
    assert 0.499 < found.runs.best_f[0] == found.best.a[0] ** 2 + found.best.b[0] ** 2 < 1.5
    if "simulate" not in str(more):
        assert (len(found.evaluations), found.evaluations.b[0]) == (120, 3)


def test_a_journal_with_refusals_replays(cli):
    write("r.py", RULES)
    cli("run", *PROBLEM, *LIGHT, "stop.evaluations=60", "output=out")
    done = cli("resume", "out", "stop.evaluations=90")
    assert (done.code, lines_in("calls")) == (0, 90)
    assert "no longer matches" not in done.err
