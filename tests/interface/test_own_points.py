"""`add`, `pending` and `x_mean` of an optimizer."""

import pickle

import numpy as np
import pytest

import mulambda
from mulambda import InputError
from tests.support import sphere

BOX = [(-50, 50)] * 3
NAMED = {"n": {"type": "integer", "lower": 1, "upper": 9}, "kind": ["a", "b"]}
NAMED |= {"rate": {"type": "log", "lower": 1e-4, "upper": 1}}


def spend(opt, f, count):
    end = opt.evaluations + count
    while opt.evaluations < end and not opt.done:
        for trial in opt.ask():
            opt.tell(trial, f(trial.x))


@pytest.mark.parametrize("strategy", ["auto", "guided", "cmaes", "es", "de", "ga", "scipy"])
@pytest.mark.parametrize("before", [0, 30])
def test_an_added_point_can_be_the_best_and_costs_nothing(strategy, before):
    opt = mulambda.optimizer(strategy, [40.0] * 3, bounds=BOX, budget=5000, seed=0)
    spend(opt, sphere, before)
    spent = opt.evaluations
    opt.add([0, 0, 0], 0.0), opt.add([1, 1, 1], 3.0), opt.add([2, 2, 2], np.nan)
    assert opt.evaluations == spent
    spend(opt, sphere, 60)
    assert (opt.best_x.tolist(), opt.best_f) == ([0, 0, 0], 0)


@pytest.mark.parametrize("strategy", ["guided", "cmaes"])
@pytest.mark.parametrize("asked", [0, 2])
def test_the_search_moves_to_an_added_best_point(strategy, asked):
    opt = mulambda.optimizer(strategy, [40.0] * 3, sigma0=0.1, bounds=BOX, seed=0)
    trials = opt.ask(asked)
    opt.add([1, 1, 1], 3.0)
    for trial in trials:
        opt.tell(trial, sphere(trial.x))
    spend(opt, sphere, 10)
    assert sphere(opt.x_mean) < 9


def test_guided_builds_its_model_from_added_points():
    opt = mulambda.optimizer(bounds=BOX, budget=5, maximize=True, seed=0)
    for x in np.random.default_rng(0).uniform(-50, 50, (30, 3)):
        opt.add(x, -sphere(x - 7))
    spend(opt, lambda x: -sphere(x - 7), 5)
    assert opt.best_f > -1e-3


def test_named_points_constraints_and_the_target():
    opt, point = mulambda.optimizer(bounds=NAMED, target=1), {"n": 3, "kind": "b", "rate": 0.003}
    opt.add(point | {"n": 4}, 0.0, [0.5])
    assert (opt.best_x, opt.done) == (None, False)
    opt.add(point, 1.0, [-0.5])
    assert (opt.best_x, opt.stop_reason) == (point, "target")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"n": 10}, "n=10 lies"),
        ({"n": 2.5}, "n=2.5 lies"),
        ({"kind": "c"}, "not one of"),
        ({"m": 1}, "Unknown variable"),
    ],
)
def test_a_point_outside_the_space_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        mulambda.optimizer(bounds=NAMED).add({"n": 3, "kind": "b", "rate": 0.1} | change, 1.0)
    with pytest.raises(InputError, match="x needs a value for each variable"):
        mulambda.optimizer(bounds=BOX).add([1, 2], 1.0)


def test_pending_lists_the_open_trials_also_after_pickling():
    opt = mulambda.optimizer(bounds=NAMED, budget=99, seed=0)
    trials = opt.ask(40)
    opt.tell(trials.pop(1), 1.0)
    assert opt.pending == trials
    opt = pickle.loads(pickle.dumps(opt))
    for trial in opt.pending:
        opt.tell(trial, trial.x["rate"])
    assert (opt.pending, opt.evaluations) == ([], 40)


@pytest.mark.parametrize("strategy", ["auto", "guided", "cmaes", "es", "de", "scipy"])
def test_x_mean_is_where_the_search_has_settled_in_the_users_units(strategy):
    given = {"bounds": {"a": [0, 10], "b": {"type": "log", "lower": 1, "upper": 1e4}}, "seed": 0}

    def f(p):
        return (p["a"] - 3) ** 2 + np.log(p["b"] / 100) ** 2

    result = mulambda.minimize(
        f, strategy=strategy, budget=300 if strategy == "guided" else 4000, **given
    )
    assert result.x_mean == pytest.approx({"a": 3, "b": 100}, rel=0.01)


def test_an_added_point_cannot_pass_as_feasible_for_lack_of_constraints():
    first, second = (mulambda.optimizer(bounds=BOX) for _ in range(2))
    first.add([1, 1, 1], 0.0)
    with pytest.raises(InputError, match="each known or added point needs them"):
        first.tell(first.ask()[0], 1.0, [0.5])
    second.tell(second.ask()[0], 1.0, [0.5])
    with pytest.raises(InputError, match="each known or added point needs them"):
        second.add([1, 1, 1], 0.0)


def test_a_wrong_number_of_constraints_leaves_the_trial_open():
    opt = mulambda.optimizer("cmaes", [1.0, 1.0], seed=0)
    first, second = opt.ask(2)
    opt.tell(first, 2.0, [-1.0])
    with pytest.raises(mulambda.InputError, match="2 constraint values where 1 were expected"):
        opt.tell(second, 1.0, [-1.0, -1.0])
    opt.tell(second, 1.0, [-1.0])
    assert (opt.best_f, opt.done) == (1.0, False)
