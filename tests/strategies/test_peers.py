"""Through our adapters, other libraries ask for the very points that they do by themselves."""

import contextlib
import importlib
import pickle
import sys

import cma
import numpy as np
import optuna
import pymoo.optimize
import pytest
from pymoo.core.sampling import Sampling
from pymoo.problems.functional import FunctionalProblem
from scipy import optimize

import mulambda
from mulambda.extend import register_optimizer
from mulambda.strategies.common.settings import choices_of
from mulambda.strategies.peers.pymoo_algorithms import PymooSettings
from mulambda.strategies.peers.scipy_methods import ScipySettings
from tests.support import campaign

pytestmark = pytest.mark.usefixtures("registries")
X0, BOUNDS = np.array([1.0, -2.0, 0.5]), [(-4.0, 4.0)] * 3
METHODS = choices_of(ScipySettings)["method"]


class Enough(Exception):
    pass


def points_of(solve, target=1e-8, budget=3000):
    points = []

    def f(x):
        points.append(np.array(x))
        value = optimize.rosen(x)
        if solve.__name__ == "directly" and (value <= target or len(points) == budget):
            raise Enough
        return value

    with contextlib.suppress(Enough):
        solve(f)
    return np.array(points)


def ours(strategy, options, budget=3000, **more):
    """The points after the start's own evaluation."""
    given = {"options": options, "budget": budget + 1, "target": 1e-8, "seed": 3, "sigma0": 0.5}
    return points_of(lambda f: mulambda.minimize(f, X0, strategy=strategy, **given | more))[1:]


@pytest.fixture
def seed():
    seen = []
    register_optimizer("spy")(lambda f, task: seen.append(task.seed))
    ours("spy", {})
    return seen[0]


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("surrogate", [False, True])
def test_pycma(seed, surrogate, bounded):
    def directly(f):
        options = {"seed": seed, "verbose": -9, "verb_log": 0} | (
            {"bounds": [-4, 4]} if bounded else {}
        )
        (cma.fmin_lq_surr2 if surrogate else cma.fmin2)(f, X0, 0.5, options)

    theirs = points_of(directly)
    assert optimize.rosen(theirs[-1]) <= 1e-8
    through_us = ours("pycma", {"surrogate": surrogate}, bounds=BOUNDS if bounded else None)
    assert np.array_equal(through_us, theirs)


@pytest.mark.parametrize("method", METHODS[:10])
def test_scipys_local_methods(method):
    def directly(f):
        tight = {"Powell": 1e-10, "TNC": 1e-14}.get(method, 1e-13)
        optimize.minimize(f, X0, method=method, tol=tight, options=limits)

    limits = {"maxfun": 10**4} if method == "TNC" else {"maxiter": 10**4}
    limits |= {
        "Nelder-Mead": {"initial_simplex": X0 + 0.5 * np.eye(4, 3, -1)},
        "Powell": {"direc": 0.5 * np.eye(3)},
        "COBYLA": {"rhobeg": 0.5},
        "COBYQA": {"initial_tr_radius": 0.5},
        "trust-constr": {"initial_tr_radius": 0.5},
    }.get(method, {})
    theirs = points_of(directly, budget=400)
    assert len(theirs) > 50
    assert np.array_equal(ours("scipy", {"method": method.upper()}, 400), theirs)


@pytest.mark.parametrize("method", METHODS[10:])
def test_scipys_global_methods(seed, method):
    def directly(f):
        rng = np.random.default_rng(seed)
        if method == "basinhopping":
            local = {"bounds": BOUNDS}
            optimize.basinhopping(f, X0, stepsize=0.5, minimizer_kwargs=local, rng=rng)
        else:
            seeded = {"direct": {}, "shgo": {"iters": 99, "n": None}}.get(
                method, {"x0": X0, "rng": rng}
            )
            getattr(optimize, method)(f, BOUNDS, **seeded)

    theirs = points_of(directly, budget=500)
    assert len(theirs) > 50
    assert np.array_equal(ours("scipy", {"method": method}, 500, bounds=BOUNDS), theirs)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("sampler", ["TPE", "CmaEs", "NSGAII", "QMC", "Random"])
def test_optunas_samplers(seed, sampler):
    def directly(f):
        study = optuna.create_study(
            sampler=getattr(optuna.samplers, f"{sampler}Sampler")(seed=seed)
        )
        study.optimize(lambda t: f([t.suggest_float(f"x{i}", -4, 4) for i in range(3)]))

    assert np.array_equal(
        ours("optuna", {"sampler": sampler}, 60, bounds=BOUNDS), points_of(directly, budget=60)
    )


@pytest.mark.parametrize(
    "algorithm",
    [
        a
        for a in choices_of(PymooSettings)["algorithm"]
        if PymooSettings(algorithm=a).takes_one_objective
    ],
)
def test_pymoos_algorithms(seed, algorithm):
    module = importlib.import_module(f"pymoo.algorithms.soo.nonconvex.{algorithm}")
    usual = getattr(module, algorithm.upper())().initialization.sampling

    class WithStart(Sampling):
        def _do(self, problem, count, **options):
            return np.vstack([X0, usual(problem, count, **options).get("X")[1:]])

    def directly(f):
        problem = FunctionalProblem(3, f, xl=-4.0, xu=4.0)
        kind = getattr(module, algorithm.upper())
        pymoo.optimize.minimize(problem, kind(sampling=WithStart()), ("n_gen", 999), seed=seed)

    theirs = points_of(directly, budget=600)
    assert len(theirs) == 600
    assert np.array_equal(ours("pymoo", {"algorithm": algorithm}, 600, bounds=BOUNDS), theirs)


def test_pymoo_goes_on_to_the_target_in_a_fair_box_and_refuses_an_unknown_option():
    words = ("problem=b2,g6", "problem.dimension=2", "strategy=pymoo", "runs=2")
    words += ("stop.evaluations=9000",)
    found = campaign(*words, "strategy.algorithm=pso,de")
    assert list(found.summary.variant) == ["pso", "de"] * 2
    assert list(found.summary.successes[:2]) == [2, 2]
    assert found.summary.median_best_f[2:].between(-6961.82, -6900).all()  # on g6's thin sickle
    assert "only a box" not in found.table
    assert "only a box" in campaign(*words, "problem=b1", "strategy=pymoo,es").table
    with pytest.raises(mulambda.InputError, match="did you mean c1"):
        ours("pymoo", {"options": {"c11": 1}}, bounds=BOUNDS)
    first, other = (ours("pymoo", {"options": {"c1": c}}, 99, bounds=BOUNDS) for c in (1, 2))
    assert not np.array_equal(first, other)


PEERS = [
    *(("pymoo", {"algorithm": name, "mu": 10}) for name in ("pso", "de", "ga", "isres")),
    ("pycma", {}),
    ("pycma", {"surrogate": True, "restarts": "ipop"}),
    ("pycma", {"restarts": "bipop"}),
    ("optuna", {}),
    ("scipy", {"method": "differential_evolution"}),
    ("scipy", {"method": "COBYQA", "starts": 5}),
]


@pytest.mark.parametrize(("name", "options"), PEERS, ids=str)
def test_a_peer_takes_mixed_variables_constraints_and_failures_and_can_be_pickled(name, options):
    def advanced(search, evaluations):
        while search.evaluations < evaluations:
            (trial,) = search.ask(1)
            x = trial.x
            value = np.nan if x["a"] > 1.7 else x["a"] ** 2 + abs(x["k"] - 3) + (x["c"] != "y")
            search.tell(trial, value, [0.5 - x["a"]])
        return search

    space = {"a": [-2, 2], "k": {"type": "integer", "lower": 0, "upper": 9}}
    space["c"] = {"type": "category", "choices": ["x", "y", "z"]}
    search = advanced(
        mulambda.optimizer(name, bounds=space, options=options, budget=150, seed=0), 40
    )
    twin = pickle.loads(pickle.dumps(search))
    assert advanced(search, 150).best_x == advanced(twin, 150).best_x
    assert search.best_x["a"] >= 0.5
    assert search.best_f < 4


@pytest.mark.parametrize("method", ["SLSQP", "COBYQA", "trust-constr", "differential_evolution"])
def test_scipy_gets_the_constraints_and_pays_once_for_each_point(method):
    points = []

    def f(x):
        points.append(x.tobytes())
        return x @ x

    result = mulambda.minimize(
        f,
        [2.0, 2.0],
        bounds=(-3, 3),
        constraints=lambda x: 1 - x[0],
        strategy="scipy",
        options={"method": method},
        target=1.001,
        budget=5000,
        seed=0,
    )
    assert result.success
    assert len(set(points[1:])) == len(points) - 1


def test_success_is_the_librarys_own_word_and_an_unknown_option_is_an_error():
    def solved(**options):
        given = {"method": "BFGS", "options": options}
        return mulambda.minimize(lambda x: x @ x + x[0] ** 4, X0, strategy="scipy", options=given)

    assert (solved().stop_reason, solved().success) == ("finished", True)
    assert (solved(maxiter=1).stop_reason, solved(maxiter=1).success) == ("finished", False)
    with pytest.raises(optimize.OptimizeWarning, match="gtoll"):
        solved(gtoll=1)


def test_versions_are_recorded_and_a_missing_extra_is_named(cli, monkeypatch):
    cell = ("problem=g6", "strategy=pycma,optuna,cmaes", "stop.evaluations=20", "runs=1")
    config = (campaign(*cell).path / "config.yaml").read_text()
    assert f"cma: {cma.__version__.split()[0]}" in config
    assert f"optuna: {optuna.__version__}" in config
    assert "pymoo: " in config
    monkeypatch.setitem(sys.modules, "cma", None)
    assert "pip install 'mulambda[pycma]'" in cli("run", *cell, "--dry-run").err


@pytest.mark.parametrize("seed", range(4))
def test_one_bounded_variable_and_a_start_on_its_bound(seed):
    for name, options in (
        ("pycma", {"restarts": "bipop"}),
        ("scipy", {"method": "differential_evolution"}),
    ):
        given = {"strategy": name, "options": options, "budget": 400, "seed": seed}
        assert (
            mulambda.minimize(lambda x: (x[0] - 0.3) ** 2, [0.1], bounds=[(0.1, 1)], **given).fun
            < 1e-6
        )


@pytest.mark.parametrize("method", ["Nelder-Mead", "Powell", "COBYLA", "COBYQA"])
@pytest.mark.parametrize("size", [1e-9, 1e4])
def test_a_local_method_begins_with_the_problems_step(method, size):
    points = []
    given = {"sigma0": size, "strategy": "scipy", "options": {"method": method}, "budget": 4}
    mulambda.minimize(lambda x: points.append(x) or x @ x, [3 * size] * 2, **given)
    assert np.abs(np.array(points) - 3 * size).max() == pytest.approx(size, rel=2, abs=0)
    assert np.abs(np.array(points) - 3 * size).max() >= 0.99 * size


@pytest.mark.parametrize("n", [2, 6])
def test_shgo_spends_its_budget(n):
    words = ("problem=rastrigin", f"problem.dimension={n}", "strategy=scipy", "stop.target=-1")
    found = campaign(*words, "strategy.method=shgo", "stop.evaluations=900", "runs=1")
    assert found.runs.stop_reason[0] == "evaluations"
