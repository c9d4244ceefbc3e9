"""What every registered strategy and scheme must do, in each of its forms. None is named here."""

import math
import pickle
from unittest import mock

import numpy as np
import pytest

import mulambda
from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import choices_of
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.es.schemes.registry import SCHEMES
from mulambda.strategies.python.registration import strategy_from
from mulambda.strategies.search.registry import STRATEGIES, choose_strategy
from tests.strategies.plain_optimizers import OPTIMIZERS
from tests.support import COMPILED, cell_spec_of

PLAIN = {name: strategy_from(name, definition) for name, definition in OPTIMIZERS.items()}
# The peers are not here. Their algorithms are not ours, and test_peers.py holds their adapters.


@pytest.fixture(autouse=True)
def _with_plain_optimizers():
    with mock.patch.dict(STRATEGIES, PLAIN):
        yield


def forms_of(name, base):
    """The defaults, then each other option and each switch in turn."""
    model = type(choose_strategy(name, base).settings)
    inherited = STRATEGIES[name].Settings.keys() if base else []
    yield name, base
    for field_name, field in model.model_fields.items():
        key = field_name.rstrip("_")
        values = [not field.default] if field.annotation is bool else choices_of(model)[key]
        if key not in inherited:
            yield from ((name, base | {key: value}) for value in values if value != field.default)


@mock.patch.dict(STRATEGIES, PLAIN)
def all_forms(names=(*COMPILED, *PLAIN)):
    forms = [form for name in names for form in forms_of(name, {})]
    for scheme in SCHEMES:
        forms += [*forms_of("es", {"adaptation": scheme})]
        forms += [("es", {"adaptation": scheme, "selection": "median"})]
    distinct = {}
    for name, options in forms:
        try:
            read = choose_strategy(name, options).checked_settings(4).effective()
        except Impossible:
            continue
        distinct.setdefault(repr((name, read)), (name, options))
    return list(distinct.values())


pytestmark = pytest.mark.parametrize(("name", "options"), all_forms(), ids=str)
X0 = [1.0, -2.0, 0.5, 3.0]


def tilted(x):
    return float((x - 0.25) ** 2 @ np.arange(1, len(x) + 1))


def observed(name, options, f=tilted, x0=X0, **arguments):
    points, values = [], []

    def watched(x):
        points.append(x.copy())
        values.append(f(x))
        return values[-1]

    arguments = {"budget": 450, "seed": 0} | arguments
    result = mulambda.minimize(watched, x0, strategy=name, options=options, **arguments)
    return result, np.array(points), np.array(values)


def spent_or_converged(result, budget):
    return result.nfev == budget or result.stop_reason in ("collapsed", "flat")


def test_a_seed_repeats_and_another_differs(name, options):
    first, again, other = (
        observed(name, options, x0=None, bounds=[(-3, 3)] * 4, seed=seed)[1] for seed in (0, 0, 1)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first[:5], other[:5])


def test_the_budget_is_exact_and_the_best_is_the_best_seen(name, options):
    for budget in (1, 3, 137):
        result, _, values = observed(name, options, budget=budget)
        assert len(values) == result.nfev == result.evaluations == budget
        assert result.stop_reason == "evaluations"
        assert result.fun == values.min() == tilted(result.x)


def test_it_stops_at_the_first_value_that_reaches_the_target(name, options):
    target = observed(name, options)[0].fun
    result, _, values = observed(name, options, target=target)
    assert result.success
    assert len(values) == result.evaluations == np.argmax(values <= target) + 1


@pytest.mark.parametrize("repair", ["clip", "reflect", "wrap", "resample"])
def test_bounds_hold(name, options, repair):
    bounds = [(0.5, 1.0), (None, -1.5), (0.5, 0.5), (3.0, None)]
    result, points, _ = observed(name, options, bounds=bounds, repair=repair, sigma0=2, budget=300)
    for x in (points, result.x[None]):
        assert (x >= [0.5, -np.inf, 0.5, 3]).all()
        assert (x <= [1, -1.5, 0.5, np.inf]).all()
    assert len(np.unique(points, axis=0)) > 3


def test_nan_and_inf_rank_last(name, options):
    def holed(hole):
        return lambda x: hole if x[0] > 1.1 or x[1] < -2.2 else tilted(x)

    (result, points, values), (_, same, _) = (
        observed(name, options, holed(hole)) for hole in (math.nan, math.inf)
    )
    assert np.array_equal(points, same)
    assert np.isfinite(points).all()
    assert spent_or_converged(result, 450)
    assert result.fun == np.nanmin(values) < tilted(np.array(X0))


@pytest.mark.parametrize("n", [1, 2])
def test_the_smallest_dimensions_work(name, options, n):
    result, _, _ = observed(name, options, x0=[1.0] * n, sigma0=0.5, budget=1000)
    assert result.fun < 0.1 * tilted(np.ones(n))


def test_results_may_arrive_in_any_order(name, options):
    asynchronous = not choose_strategy(name, options).settings.can_sync
    search = mulambda.optimizer(name, X0, options=options, budget=450, seed=0)
    generator, out, told = np.random.default_rng(1), [], []
    while not search.done:
        out += search.ask(25 - len(out) if asynchronous else None)
        assert len(out) == min(25, 450 - len(told)) or not asynchronous
        trial = out.pop(generator.integers(len(out)))
        told.append(tilted(trial.x))
        search.tell(trial, told[-1])
    assert search.evaluations == len(told)
    assert search.best_f == min(told)
    if not asynchronous:  # the order within a generation changes nothing
        assert sorted(told) == sorted(observed(name, options)[2])


def test_a_monotone_transform_changes_nothing_if_rank_based(name, options):
    _, points, _ = observed(name, options, budget=250)
    rank_based = choose_strategy(name, options).settings.rank_based
    changed = (lambda x: tilted(x) ** 3) if rank_based else (lambda x: 4 * tilted(x))
    assert np.array_equal(points, observed(name, options, changed, budget=250)[1])


def test_an_offset_changes_nothing_beyond_rounding(name, options):
    def coarse(x):  # 1e6 can be added to it exactly
        return round(tilted(x) * 2**30) / 2**30

    _, plain, values = observed(name, options, coarse, budget=250)
    shifted = observed(name, options, lambda x: coarse(x) + 1e6, budget=250)[1]
    # A strategy that restarts may do so once values differ in their last digits alone.
    count = np.argmax([*(values < 1e-5), True])
    assert np.allclose(plain[:count], shifted[:count])


def test_a_flat_objective_stops_for_a_named_reason(name, options):
    first, again = (observed(name, options, lambda x: 1.0, budget=None) for _ in range(2))
    assert first[0].stop_reason in ("flat", "collapsed", "min_step")
    assert np.array_equal(first[1], again[1])


def test_the_fused_loop_gives_the_run_of_ask_and_tell(name, options):
    settings = [f"strategy.{key}={value}" for key, value in options.items()]
    cell = ("problem=f15", "problem.dimension=4", "stop.evaluations=600", "bounds=reflect")
    cell_spec = cell_spec_of(*cell, f"strategy={name}", *settings)
    spec = cell_spec.run_spec(0)
    fused, search, function = cell_spec.perform(spec), spec.search(), spec.objective.compiled()
    while not search.reason:
        first, points = search.ask(search.points_to_ask())
        for number, x in enumerate(points, first):
            search.tell(number, Evaluation(function(x)))
    assert np.array_equal(fused.trace, search.trace(), equal_nan=name in PLAIN)
    assert np.array_equal(fused.best_x, search.ledger.best_x)


def test_a_pickled_run_goes_on_alike(name, options):
    def advanced(search, evaluations):
        while search.evaluations < evaluations and not search.done:
            (trial,) = search.ask(1)
            search.tell(trial, tilted(trial.x))
        return search, trial.x

    search, _ = advanced(mulambda.optimizer(name, X0, options=options, budget=999, seed=0), 133)
    twin = pickle.loads(pickle.dumps(search))
    assert np.array_equal(advanced(search, 260)[1], advanced(twin, 260)[1])


def test_steps_that_overflow_or_collapse_end_with_a_reason(name, options):
    settings = [f"strategy={name}", *(f"strategy.{key}={value}" for key, value in options.items())]
    settings += ["strategy.guided_evaluations=100"] * (name == "auto")  # a model is slow out there
    for problem, sigma0 in (("b1", 1e305), ("b2", 1e-305)):
        cell = (f"problem={problem}", f"problem.sigma0={sigma0}", "problem.dimension=3")
        cell_spec = cell_spec_of(*cell, "stop.target=null", "stop.evaluations=3000", *settings)
        result = cell_spec.perform(cell_spec.run_spec(0))
        assert result.stop_reason.label in (
            "diverged",
            "collapsed",
            "flat",
            "ill_conditioned",
            "evaluations",
        )
        assert math.isfinite(result.best_f)
        assert np.isfinite(result.best_x).all()


def test_constraints_give_the_best_feasible_point(name, options):
    for method in ("reject", "penalty", "coevolve"):
        arguments = {"constraints": lambda x: 0.8 - x[0], "penalty": {"method": method}}
        result, points, values = observed(name, options, budget=250, **arguments)
        assert result.fun == values[points[:, 0] >= 0.8].min()
