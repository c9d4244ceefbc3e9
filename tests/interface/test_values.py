"""Numbers, lists and mappings of other libraries, and what could be misread."""

import enum
import logging
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

import mulambda
from mulambda import InputError, ObjectiveError, minimize
from tests.support import plan_of, sphere, write


class Tensor:
    """As in torch: `size` is a method, and NumPy may not read one that has a gradient."""

    def __init__(self, data):
        self.tolist, self.size = np.array(data).tolist, lambda: np.shape(data)

    def __array__(self, *args, **kwargs):
        raise RuntimeError("requires grad")


def config(value):
    return OmegaConf.create({"value": np.asarray(value).tolist()}).value


LISTS = [np.array, pd.Series, config, Tensor, np.ma.array, tuple]


@pytest.mark.parametrize("kind", LISTS)
def test_any_list_serves_as_start_step_constraint_and_value(kind):
    def run(kind, **more):
        given = {"sigma0": kind([0.5, 0.25]), "budget": np.int32(90), "seed": np.uint8(1)}
        given["constraints"] = lambda x: kind([0.5 - x[0], -1.0])
        f = (lambda x: kind((x * x).sum(1))) if more else (lambda x: kind([(x * x).sum()]))
        return minimize(f, kind([1.0, 2.0]), **given, **more).x.tolist()

    assert run(kind) == run(kind, vectorized=True) == run(list)


@pytest.mark.parametrize("kind", [OmegaConf.create, pd.Series])
def test_any_mapping_serves_as_bounds_start_and_settings(kind):
    def run(kind):
        bounds = kind({"a": [0, 2], "b": {"choices": [2, 4]}, "c": ["u", "v"]})
        given = {"options": kind({"mu": 4}), "stop": kind({"evaluations": 60}), "seed": 1}
        return minimize(lambda p: p["a"] * p["b"], kind({"a": 1.0}), bounds=bounds, **given).x

    assert run(kind) == run(dict)


class Level(enum.IntEnum):
    LOW, HIGH = 1, 2


@pytest.mark.parametrize(
    ("choices", "kind"),
    [
        (2 ** np.arange(4, 8), int),
        (list(np.arange(3, dtype=np.uint8)), int),
        (range(3), int),
        (pd.Index(["a", "b"]), str),
        ({"a": 1, "b": 2}.keys(), str),
        ({"a", "b"}, str),
        (np.array([True, False]), bool),
        ([1.0, 2.0], float),
        (list(Level), Level),
        ([Fraction(1, 3), Fraction(1, 2)], Fraction),
    ],
)
def test_choices_keep_their_type(choices, kind):
    seen = []
    minimize(lambda p: seen.append(p["c"]) or 0, bounds={"c": {"choices": choices}}, budget=60)
    assert (set(map(type, seen)), set(seen)) == ({kind}, set(choices))


def test_a_masked_entry_is_missing_whatever_lies_under_it():
    hidden = lambda x: np.ma.array([-9.0], mask=True) if x[0] < 1 else x[0]  # noqa: E731
    assert 1 <= minimize(hidden, [2.0], budget=200, seed=1).fun < 1.1
    for start in (np.ma.array([1.0, 2.0], mask=[0, 1]), [1.0, None]):
        with pytest.raises(InputError, match="NaN for variable 2"):
            minimize(sphere, start)


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: x[0] >= 1,
        lambda x: x >= 1,
        lambda x: [0.5, bool(x[0] >= 1)],
        {"type": "ineq", "fun": lambda x: x[0] >= 1},
    ],
)
def test_a_truth_value_is_no_constraint(constraint):
    with pytest.raises(ObjectiveError, match="not True or False"):
        minimize(sphere, [2.0, 2.0], constraints=constraint)


def test_a_truth_value_is_no_constraint_to_tell_either():
    opt = mulambda.optimizer("cmaes", [1.0])
    trial = opt.ask()[0]
    with pytest.raises(ObjectiveError, match="not True or False"):
        opt.tell(trial, 1.0, [True])
    opt.tell(trial, 1.0, [-1])
    assert opt.best_f == 1


@pytest.mark.parametrize("n", [2, 3, 10])
def test_a_function_of_columns_is_refused_even_if_the_batch_is_square(n):
    given = {"bounds": [(-2, 2)] * n, "vectorized": True, "options": {"lambda": n}, "budget": 99}
    with pytest.raises(ObjectiveError, match="take columns"):
        minimize(rosen, **given)
    result = minimize(lambda x: rosen(x.T), **given)
    assert result.fun == pytest.approx(rosen(result.x))


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint(np.eye(2), [1, 1], np.inf, keep_feasible=[True, False]),
        NonlinearConstraint(lambda x: x[0], 1, np.inf, keep_feasible=True),
    ],
)
@pytest.mark.parametrize("penalty", [None, {"method": "reject"}])
def test_keep_feasible_spares_the_objective(constraint, vectorized, penalty):
    seen = []

    def f(x):
        seen.extend(np.atleast_2d(x))
        return (x * x).sum(-1)

    given = {"vectorized": vectorized, "penalty": penalty, "budget": 900, "seed": 1}
    result = minimize(f, [2, 2], constraints=constraint, **given)
    assert 1 <= min(x[0] for x in seen) <= result.x[0] < 1.01
    is_projected = isinstance(constraint, LinearConstraint) and not penalty
    assert (min(x[1] for x in seen) >= 1) == is_projected


def test_a_function_may_return_its_gradient_too():
    assert minimize(lambda x: (x @ x, 2 * x), [1.0, 1.0], jac=True, seed=1).fun < 1e-12


def test_flags_and_names_are_read_and_not_just_tested_for_truth():
    assert minimize(sphere, [1.0], bounds=(0, 2), maximize="false", budget=99, seed=1).fun < 0.1
    for wrong in ({"maximize": "max"}, {"parallel": "asink"}, {"parallel": "islands"}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            minimize(sphere, [1.0], **wrong)


def test_a_range_with_units_is_pointed_out(caplog):
    with pytest.warns(UserWarning, match=r"r=\[1k, 20k\] is a choice"):
        mulambda.optimizer(bounds={"r": ["1k", "20k"]})
    write("f.py", "def f(p): return 0")
    with caplog.at_level(logging.WARNING, "mulambda"):
        plan_of("problem.function=f.py:f", "problem.variables={r: {choices: [1k, 20k]}}")
        assert not caplog.text
        plan_of("problem.function=f.py:f", "problem.variables={r: [1k, 20k]}")
    assert "r=[1k, 20k] is a choice" in caplog.text
