"""The augmented Lagrangian, and linear constraints that are known in full."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from mulambda import InputError, minimize, optimizer
from mulambda._api.arguments import parse_request
from mulambda.strategies.constraints.lagrangian import ConstraintRanges
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.search.search import Search
from mulambda.strategies.space.polytope import Polytope
from tests.support import cell_spec_of, hits, results_of, sphere

both = pytest.mark.parametrize("strategy", ["guided", "cmaes"])


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_a_projection_is_feasible_and_nearer_than_any_other_point(seed, n):
    rng = np.random.default_rng(seed)
    rows, inside, units = rng.normal(size=(3, n)), rng.random(n), 10 ** rng.uniform(-1, 1, n)
    low, high = rows @ inside - [0, 0.1, np.inf], rows @ inside + [0, 0.2, 0.3]
    polytope = Polytope(rows, low, high, np.zeros(n), np.ones(n), units)
    x, *others = rng.random((20, n))
    near = polytope.project(x)
    assert ((near >= 0) & (near <= 1)).all()
    assert rows[0] @ near == pytest.approx(low[0], abs=1e-10)
    assert ((low <= rows @ near) & (rows @ near <= high))[1:].all()
    distances = np.linalg.norm((np.array([*map(polytope.project, others)]) - x) / units, axis=1)
    assert np.linalg.norm((near - x) / units) <= distances.min() + 1e-9


def test_the_two_sides_of_a_range_are_recognised():
    g, h = np.random.default_rng(0).normal(size=(2, 6))
    ranges = ConstraintRanges.of(np.column_stack([h - 1e-4, g, -h - 1e-4, g + 1]))
    assert ranges.columns.tolist() == [0, 1, 3]
    assert ranges.widths == pytest.approx([2e-4, np.inf, np.inf])


@both
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_inequalities_of_any_scale_are_met_at_their_optimum(strategy, scale):
    def g(x):
        return [scale * (sphere(x) - 1), (0.3 - x[0]) / scale, x[1] - 7]

    result = minimize(np.sum, [2.0] * 4, constraints=g, strategy=strategy, seed=0)
    assert result.success
    assert max(g(result.x)) <= 0
    assert result.fun == pytest.approx(0.3 - (3 * 0.91) ** 0.5, abs=1e-6)


@pytest.mark.parametrize(
    ("strategy", "options", "budget"),
    [("guided", {}, 200), ("cmaes", {}, 3000), ("cmaes", {"asynchronous": True}, 3000)],
)
def test_a_curved_equality(strategy, options, budget):
    circle = {"type": "eq", "fun": lambda x: sphere(x) - 1}
    given = {"strategy": strategy, "options": options, "budget": budget, "seed": 0}
    result = minimize(np.sum, bounds=[(-2, 2)] * 4, constraints=circle, **given)
    assert abs(sphere(result.x) - 1) <= 1e-6
    assert result.fun == pytest.approx(-2, abs=1e-5)


def test_cmaes_copes_with_many_active_constraints_where_rejecting_does_not():
    given = {"constraints": lambda x: 1 - x[:15], "strategy": "cmaes", "budget": 12_000, "seed": 0}
    assert minimize(sphere, [3.0] * 20, **given).fun < 15 + 1e-5
    assert minimize(sphere, [3.0] * 20, penalty={"method": "reject"}, **given).fun > 15 + 1e-3


@both
@pytest.mark.parametrize("g", [lambda x: max(1 - x[0], 0), lambda x: [float(x[0] < 1), -1, 0]])
def test_constraints_that_are_flat_in_places(strategy, g):
    given = {"strategy": strategy, "budget": 3000, "target": 1.001, "seed": 0}
    assert minimize(sphere, [3.0] * 3, constraints=g, **given).success


def test_asynchronous_cmaes_takes_constraints_in_any_order():
    opt = optimizer("cmaes", [3.0] * 5, options={"asynchronous": True}, target=2 + 1e-6, seed=0)
    rng, flying = np.random.default_rng(0), opt.ask(8)
    while not opt.done:
        trial = flying.pop(rng.integers(8))
        opt.tell(trial, sphere(trial.x), 1 - trial.x[:2])
        flying += opt.ask(1)
    assert opt.stop_reason == "target"


@both
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_the_objective_sees_no_point_beyond_a_linear_constraint(strategy, form):
    seen, weights = [], np.arange(1.0, 7)
    limits = [
        LinearConstraint(form(np.ones((1, 6))), 1, 1),
        NonlinearConstraint(lambda x: x[:2] ** 2, [0, 0.01], [0.09, np.inf]),
        LinearConstraint(form(np.eye(6)[[4]] - np.eye(6)[[3]]), 0, 0.5),
    ]
    given = {"bounds": [(0, 1)] * 5 + [(0.1, 0.1)], "constraints": limits, "strategy": strategy}
    result = minimize(lambda x: seen.append(x) or weights @ x**2, seed=0, **given)
    points = np.array([*seen, result.x_mean])
    assert points.sum(axis=1) == pytest.approx(1, abs=1e-9)
    assert (points[:, 4] >= points[:, 3]).all()
    assert result.fun == weights @ result.x**2
    assert result.fun == pytest.approx(0.09 + 0.06 + 0.36 / (1 / 2 + 1 / 3 + 4 / 9), abs=1e-6)


def test_linear_constraints_that_leave_no_point_give_no_result():
    nothing = LinearConstraint([[1, 1]], 3, 4)
    with pytest.warns(UserWarning, match="leave no room"):
        result = minimize(sphere, bounds=[(0, 1)] * 2, constraints=nothing, budget=30, seed=0)
    assert (result.x, result.success) == (None, False)
    with pytest.raises(InputError, match="2 columns, for 3 variables"):
        minimize(sphere, [0.0] * 3, constraints=nothing)
    with pytest.raises(InputError, match="with named variables"):
        minimize(sphere, bounds={"a": [0, 1], "b": [0, 1]}, constraints=nothing)


@both
@pytest.mark.parametrize("total", [1e-9, 1e9, 1e15])
def test_a_linear_equality_of_any_size(strategy, total):
    given = {"bounds": [(0, total)] * 3, "constraints": LinearConstraint([[1, 1, 1]], total, total)}
    result = minimize(lambda x: sphere(x / total), strategy=strategy, budget=600, seed=0, **given)
    assert result.x / total == pytest.approx(1 / 3, abs=1e-3)


def test_linear_constraints_with_results_in_any_order():
    limits = [LinearConstraint([[1, 1, 1]], 1, 1)]
    given = {"sigma0": None, "options": {}, "seed": 0, "maximize": False, "repair": "reflect"}
    given |= {"bounds": [(-5, 5)] * 3, "rules": {"evaluations": 300}, "penalty": None}
    asked = parse_request(None, None, warm_start=None, constraints=limits, **given)
    search, rng = Search(asked.choice, asked.task, asked.seed, 6), np.random.default_rng(0)
    flying = dict(enumerate(search.ask(6)[1]))
    while flying:
        x = flying.pop(number := int(rng.choice(list(flying))))
        constraints = [x.sum() - 1 - 1e-6, 1 - x.sum() - 1e-6]
        search.tell(number, Evaluation(np.abs(x).sum() + sphere(x), constraints))
        first, points = search.ask(1)
        flying.update(enumerate(points, first))
    assert (search.error, search.evaluations) == (None, 300)
    assert search.best.x == pytest.approx(1 / 3, abs=1e-4)


@both
@pytest.mark.parametrize("seed", range(4))
def test_a_constraint_leads_the_way_where_the_objective_may_not_be_called(strategy, seed):
    ball = NonlinearConstraint(lambda x: sphere(x - 3), -np.inf, 1, keep_feasible=True)
    given = {"bounds": [(-5, 5)] * 3, "constraints": ball, "strategy": strategy, "seed": seed}
    assert minimize(sphere, budget=600, **given).fun < (27**0.5 - 1) ** 2 + 0.3


@pytest.mark.parametrize("name", ["g4", "g6", "g7", "g11"])
def test_problems_of_the_g_suite(name):
    budget = {"g4": 500, "g6": 200, "g7": 1000, "g11": 200}[name]
    assert (
        len(
            hits(
                results_of(
                    f"problem={name}", "strategy=guided", f"stop.evaluations={budget}", runs=2
                )
            )
        )
        == 2
    )


@pytest.mark.parametrize(
    ("words", "method"),
    [
        (["strategy=cmaes"], "lagrangian"),
        (["strategy=auto"], "lagrangian"),
        (["strategy=de"], "reject"),
        (["strategy=cmaes", "parallel=islands"], "reject"),
        (["strategy=cmaes", "constraints.method=penalty"], "penalty"),
    ],
)
def test_the_default_method(words, method):
    assert cell_spec_of("problem=g6", *words).effective()["constraints.method"] == method


def test_a_lagrangian_is_refused_for_other_strategies():
    with pytest.raises(InputError, match="needs one population of auto, guided, cmaes or lmmaes"):
        cell_spec_of("problem=g6", "strategy=de", "constraints.method=lagrangian")
