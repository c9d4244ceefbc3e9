"""An optimizer that threads share, and trials that the user changes."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mulambda
from tests.support import sphere


def drive(opt, pickles=None):
    while not opt.done:
        for trial in opt.ask(1):
            opt.tell(trial, sphere(trial.x))
            if pickles is not None and trial.number % 100 == 0:
                pickles.append(pickle.dumps(opt))


@pytest.mark.parametrize("options", [{"selection": "median", "adaptation": "cma"}, {}])
def test_threads_may_ask_tell_and_pickle_at_once(options):
    opt, pickles = mulambda.optimizer("es", [3.0] * 5, options=options, budget=3000, seed=1), []
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(drive, [opt] * 4, [pickles] * 4))
    finally:
        sys.setswitchinterval(interval)
    assert (opt.evaluations, opt.stop_reason) == (3000, "evaluations")
    for twin in map(pickle.loads, pickles):
        assert twin.best_f == sphere(twin.best_x) >= opt.best_f


def test_an_assigned_point_is_the_one_that_the_best_value_belongs_to():
    opt = mulambda.optimizer("cmaes", [1.0, 1.0], budget=200, seed=1)
    while not opt.done:
        for trial in opt.ask():
            if trial.number % 2:
                trial.x = np.round(trial.x, 1).tolist()
            opt.tell(pickle.loads(pickle.dumps(trial)), sphere(np.subtract(trial.x, 0.33)))
            assert opt.best_f == sphere(opt.best_x - 0.33) == sphere(opt.result().x - 0.33)


def test_a_named_point_may_be_assigned_and_a_misshapen_one_is_refused():
    opt = mulambda.optimizer(bounds={"a": [0, 9], "b": [0, 9]})
    trial = opt.ask()[0]
    trial.x = {"a": 1}
    with pytest.raises(mulambda.InputError, match="a value for each variable"):
        opt.tell(trial, 3.0)
    trial.x = {"a": 1, "b": 2}
    opt.tell(trial, 3.0)
    assert opt.best_x == {"a": 1, "b": 2}


@pytest.mark.parametrize(("bounds", "key"), [([(1, 9)], 0), ({"a": [1, 9]}, "a")])
def test_a_change_in_place_is_pointed_out(bounds, key):
    opt = mulambda.optimizer(bounds=bounds)
    trial = opt.ask()[0]
    asked, trial.x[key] = trial.x[key], 0.5
    with pytest.warns(UserWarning, match="changed in place"):
        opt.tell(trial, 1.0)
    assert opt.best_x[key] == asked
