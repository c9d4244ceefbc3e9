"""Steps, integers on a log scale, any value as a choice, and SciPy's integrality."""

import collections
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import mulambda
from mulambda import InputError, minimize
from mulambda.strategies.space.variables import Variables
from tests.support import campaign, write

any_strategy = pytest.mark.parametrize("strategy", [None, "cmaes", "es", "de", "random"])


def values_seen(spec, loss, **given):
    seen = []
    result = minimize(
        lambda p: seen.append(p["a"]) or loss(p["a"]) + p["b"] ** 2,
        bounds={"a": spec, "b": [-1, 1]},
        **{"budget": 200, "seed": 1} | given,
    )
    return seen, result.x["a"]


@any_strategy
def test_a_step_gives_the_decimals_that_were_meant(strategy):
    spec = {"lower": 0.1, "upper": 2, "step": 0.05}
    seen, _ = values_seen(spec, lambda a: abs(a - 0.72), strategy=strategy)
    assert set(seen) <= {k / 20 for k in range(2, 41)}
    assert len(set(seen)) > 3


@pytest.mark.parametrize(
    ("spec", "optimum", "best"),
    [
        ({"lower": 0, "upper": 2, "step": 0.05}, 0.72, 0.7),
        ({"lower": 0, "upper": 1, "step": 0.3}, 5, 0.9),
        ({"lower": 0, "upper": 0.3, "step": 0.1}, 5, 0.3),
        ({"lower": 1e-9, "upper": 9e-9, "step": 5e-10}, 3.4e-9, 3.5e-9),
        ({"type": "integer", "lower": 3, "upper": 100, "step": 8}, 41, 43),
        ({"start": 10, "step": 0.25}, 12.3, 12.25),
        *(({"type": "integer", "lower": 8, "upper": 512, "log": True}, k, k) for k in (8, 13, 301)),
        ({"type": "integer", "lower": 1, "upper": 1000, "log": True}, 2000, 1000),
    ],
)
def test_the_best_value_is_found(spec, optimum, best):
    _, found = values_seen(spec, lambda a: (a / optimum - 1) ** 2, budget=400)
    assert (found, type(found)) == (best, type(best))


def test_integers_on_a_log_scale_are_spread_over_its_decades():
    spec = {"type": "integer", "lower": 1, "upper": 9999, "log": True}
    seen, _ = values_seen(spec, abs, strategy="random", budget=2000)
    digits = collections.Counter(len(str(a)) for a in seen)
    assert sorted(digits) == [1, 2, 3, 4]
    assert min(digits.values()) > 350


@given(st.integers(-999, 999), st.integers(1, 999), st.integers(-12, 6), st.integers(0, 10**6))
def test_a_step_and_its_count_lead_to_each_other(lower, step, power, count):
    spec = {"lower": float(f"{lower}e{power}"), "step": float(f"{step}e{power}")}
    variable = Variables.of({"a": spec}).by_name["a"]
    assert variable.decode(count) == float(f"{lower + count * step}e{power}")
    assert variable.encode(variable.decode(count)) == count


@pytest.mark.parametrize(
    ("spec", "said"),
    [
        ({"type": "log", "lower": 1, "upper": 9, "step": 1}, "both a log scale and a step"),
        ({"type": "integer", "lower": 0, "upper": 9, "log": True}, "above 0"),
        ({"type": "integer", "lower": 0, "upper": 9, "step": 0.5}, "step must be whole"),
        ({"lower": 0, "upper": 1, "step": 0.1, "start": 0.25}, "between two steps"),
        ({"lower": 0, "upper": 1, "step": 0}, "greater than 0"),
        ({"lower": 0, "upper": 1, "step": 1e-30}, "more steps"),
        ({"choices": [1, 2], "log": True}, "neither log nor step"),
    ],
)
def test_a_contradiction_is_refused(spec, said):
    with pytest.raises(InputError, match=said):
        values_seen(spec, abs)


Shape = collections.namedtuple("Shape", "wide deep")


@pytest.mark.parametrize(
    "choices",
    [
        [math.sin, math.cos, lambda x: x],
        [(64,), (64, 64), Shape(1, 2)],
        [[1, 2], [3], []],
        [{"a": 1}, {"a": 2}, None],
        [np.eye(2), np.ones(2), np.zeros((2, 2))],
        [object(), object(), int],
    ],
)
@pytest.mark.parametrize("output", [None, "study"])
def test_any_value_is_a_choice(choices, output):
    def same(a, b):
        return type(a) is type(b) and (a is b or np.array_equal(a, b))

    def f(p):
        (index,) = (k for k, choice in enumerate(choices) if same(choice, p["a"]))
        if isinstance(p["a"], list | dict):
            p["a"].clear()
        return (index - 1) ** 2 + p["b"] ** 2

    given = {"bounds": {"a": choices, "b": [-1, 1]}, "budget": 40, "seed": 1, "progress": False}
    if output:
        given |= {"output": output, "campaign": {"tracking": "none", "figures": False}}
    for _ in range(2):  # with a folder, the second reads it
        result = minimize(f, {"a": choices[2], "b": 1}, **given)
        assert same(result.x["a"], choices[1])
    if output:
        assert result.campaign.evaluations.a.astype(str).nunique(dropna=False) == 3
        given |= {"output": None, "campaign": None, "budget": 1}
        for known in (output, f"{output}/evaluations.csv"):
            assert same(minimize(f, warm_start=known, **given).x["a"], choices[1])


def test_lists_are_choices_in_a_campaign_too():
    write("f.py", "def f(p): return abs(sum(p['layers']) - 96)")
    found = campaign("problem.function=f.py:f", "problem.variables={layers: [[64], [64, 32], [8]]}")
    assert found.best.layers[0] == [64, 32]


@any_strategy
@pytest.mark.parametrize("where", [{"bounds": [(-4.5, 5.5)] * 3}, {"x0": [0.4, 0, 3]}])
def test_integrality(strategy, where):
    seen = []

    def f(x):
        seen.append(x)
        return ((x - [1.3, 1.3, -9]) ** 2).sum()

    result = minimize(
        f, integrality=[True, False, 1], strategy=strategy, budget=900, seed=1, **where
    )
    assert (np.array(seen)[:, ::2] % 1 == 0).all()
    if strategy in (None, "cmaes"):
        assert result.x == pytest.approx([1, 1.3, -4 if "bounds" in where else -9], abs=1e-3)


def test_integrality_holds_under_a_linear_constraint_and_elsewhere():
    below = LinearConstraint([2, 3], ub=12.5)
    given = {"bounds": [(0, 9)] * 2, "integrality": True, "budget": 90, "seed": 1}
    assert minimize(lambda x: -x[0] * x[1], constraints=below, **given).x.tolist() == [3, 2]
    assert all((trial.x % 1 == 0).all() for trial in mulambda.optimizer(**given).ask())
    write("f.py", "def f(x): return ((x - 1.3) ** 2).sum()")
    words = ("problem.start=[4,4]", "problem.integrality=[true,false]", "stop.evaluations=80")
    best = campaign("problem.function=f.py:f", *words).best
    assert (best.x1[0], round(best.x2[0], 2)) == (1, 1.3)
    with pytest.raises(InputError, match="no whole number"):
        minimize(sum, bounds=[(0.2, 0.8), (0, 1)], integrality=True)


def test_ordered_choices_are_searched_like_a_whole_number():
    sizes = [round(10 ** (k / 12), 1) for k in range(60)]

    def evaluations(ordered, seed):
        space = {name: {"choices": sizes, "ordered": ordered} for name in "ab"}
        return mulambda.minimize(
            lambda p: np.log(p["a"] / sizes[7]) ** 2 + np.log(p["b"] / sizes[40]) ** 2,
            bounds=space,
            budget=150,
            target=0,
            seed=seed,
        ).nfev

    assert 2 * sum(evaluations(True, k) for k in range(3)) < sum(
        evaluations(False, k) for k in range(3)
    )
    with pytest.raises(mulambda.InputError, match="has no choices to be ordered"):
        mulambda.minimize(len, bounds={"a": {"lower": 0, "upper": 1, "ordered": True}})
