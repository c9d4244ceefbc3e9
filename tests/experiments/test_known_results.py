"""Results from a folder, a file or a DataFrame, which a search begins with."""

import logging
import math

import numpy as np
import pandas as pd
import pytest

import mulambda
from mulambda import InputError
from tests.support import campaign, write

BOUNDS = {"a": (0, 4), "b": {"type": "log", "lower": 0.1, "upper": 10}}
QUIET = {"tracking": "none", "figures": False}


class Model:
    def __init__(self):
        self.calls = []

    def __call__(self, p):
        self.calls.append(dict(p))
        return {"cost": (p["a"] - 3) ** 2 + math.log10(p["b"]) ** 2, "size": p["a"] + p["b"]}


def search(model=None, **arguments):
    usual = {"bounds": BOUNDS, "objective": "cost", "budget": 10, "seed": 0}
    return mulambda.minimize(model or Model(), **usual | arguments)


def frame(*points):
    return pd.DataFrame([{"a": a, "b": b} | Model()({"a": a, "b": b}) for a, b in points])


def test_a_known_point_can_be_the_best_and_keeps_its_digits(caplog):
    b = 1.0000000123456789
    model = Model()
    result = search(model, known=frame((3, b), (1, 2)), budget=3)
    assert (result.x, result.known, result.evaluations) == ({"a": 3, "b": b}, 2, 3)
    assert {"a": 3, "b": b} not in model.calls
    assert "Took over 2 known results." in caplog.text


def test_a_known_point_that_meets_the_target_needs_no_call():
    model = Model()
    result = search(model, known=frame((3, 1)), target=0.1)
    assert (result.stop_reason, result.fun, model.calls) == ("target", 0, [])


@pytest.mark.parametrize("strategy", ["auto", "guided", "cmaes", "es", "de", "scipy"])
def test_a_point_outside_the_bounds_cannot_win(strategy, caplog):
    result = search(bounds=BOUNDS | {"a": (0, 2)}, known=frame((3, 1), (1, 1)), strategy=strategy)
    assert result.x["a"] <= 2
    assert 1 <= result.fun <= 4
    assert "Outside today's space, and so no candidates: 1." in caplog.text


def test_a_point_between_steps_or_refused_cannot_win():
    stepped = BOUNDS | {"a": {"lower": 0, "upper": 4, "step": 2}}
    assert search(bounds=stepped, known=frame((3, 1))).fun >= 1
    assert search(known=frame((3, 1)), feasible=lambda p: p["a"] < 2).fun >= 1


def test_known_outputs_are_judged_by_todays_objective_and_limits():
    known = frame((3, 1), (1, 1), (0.5, 0.1))
    assert search(known=known, limits={"size": {"max": 2}}, target=5).x == {"a": 1, "b": 1}
    assert search(known=known, objective="size", maximize=True, target=4).x == {"a": 3, "b": 1}


@pytest.mark.parametrize("strategy", ["guided", "auto", "es", "cmaes", "ga", "random", "pattern"])
def test_no_strategy_pays_for_a_known_point(strategy):
    known = pd.DataFrame([(i, j, (i - 2) ** 2 + j) for i in range(5) for j in range(4)])
    known.columns = ["x1", "x2", "f"]
    calls = []

    def f(x):
        calls.append(tuple(x))
        return (x[0] - 2) ** 2 + x[1]

    arguments = {"integrality": True, "budget": 12, "seed": 1, "strategy": strategy}
    result = mulambda.minimize(f, bounds=[(0, 4), (0, 4)], known=known, **arguments)
    assert result.fun == 0
    assert all(j == 4 for _, j in calls)


def test_an_added_variable_says_what_it_was():
    known = frame((3, 1)).drop(columns="b")
    with pytest.raises(InputError, match="has no column b"):
        search(known=known)
    bounds = BOUNDS | {"b": BOUNDS["b"] | {"was": 1}}
    assert search(bounds=bounds, known=known, target=0).x == {"a": 3, "b": 1}
    with pytest.raises(InputError, match="was=-1 must be above 0"):
        search(bounds=BOUNDS | {"b": BOUNDS["b"] | {"was": -1}})


def test_results_without_a_limited_output_are_refused():
    with pytest.raises(InputError, match="Passed over 1 result without the output size"):
        search(known=frame((3, 1)).drop(columns="size"), limits={"size": {"max": 5}})


def test_results_without_the_constraints_values_are_refused():
    with pytest.raises(InputError, match="without the constraints' values"):
        search(known=frame((3, 1)), constraints=lambda p: p["a"] - 2)


def test_a_campaigns_table_never_passes_one_objective_off_as_another():
    evaluations = search(output="first", campaign=QUIET).campaign.evaluations
    assert search(known=evaluations).known == 10
    with pytest.raises(InputError, match="without the output weight"):
        search(known=evaluations, objective="weight")
    with pytest.raises(InputError, match="has the variable b, which the problem does not have"):
        search(known="first/evaluations.csv", bounds={"a": (0, 4)})
    with pytest.raises(InputError, match="with the variable b, which the problem does not have"):
        search(known="first", bounds={"a": (0, 4)})


def test_optunas_trials_are_known_results():
    import optuna

    optuna.logging.set_verbosity(logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(lambda trial: (trial.suggest_float("a", 0, 4) - 3) ** 2, n_trials=6)
    opt = mulambda.optimizer(bounds={"a": (0, 4)}, known=study.trials_dataframe())
    assert (opt.best_f, opt.best_x, opt.evaluations) == (study.best_value, study.best_params, 0)


def test_choices_that_are_objects_are_known_from_a_frame():
    known = pd.DataFrame({"fn": [np.sin, np.cos], "a": [1.0, 3.0], "f": [0.8, -0.9]})
    opt = mulambda.optimizer(bounds={"fn": [np.sin, np.cos], "a": (0, 4)}, known=known)
    assert opt.best_x == {"fn": np.cos, "a": 3}


def test_replicates_that_differ_show_noise_so_no_lucky_draw_wins():
    rng = np.random.default_rng(0)
    known = pd.DataFrame({"x1": [2.0, 2.0, 1.0], "f": [-50.0, 4.0, 1.0]})
    result = mulambda.minimize(
        lambda x: x[0] ** 2 + rng.normal(0, 0.1), bounds=[(-3, 3)], known=known, budget=150, seed=0
    )
    assert abs(result.fun) < 0.5
    assert result.standard_error > 0


@pytest.mark.parametrize("source", ["first", "first/evaluations.csv"])
def test_a_campaign_begins_with_a_folder_or_a_file(source, caplog):
    write("model.py", "def f(x, shift=0): return float(((x - shift) ** 2).sum())")
    words = ("problem.function=model.py:f", "problem.lower=[-1,-1]", "problem.upper=2")
    first = campaign(*words, "stop.evaluations=30", "output=first")
    second = campaign(*words, "stop.target=1e-3", f"problem.known={source}")
    assert "Took over 30 known results." in caplog.text
    assert (second.runs.best_f[0], second.runs.evaluations[0]) == (first.runs.best_f[0], 0)
    assert "It began with 30 known results." in (second.path / "report.html").read_text()


def test_a_folder_with_several_objectives_gives_only_todays():
    write("model.py", "def f(x, shift=0): return float(((x - shift) ** 2).sum()) + shift")
    words = ("problem.function=model.py:f", "problem.lower=[-1,-1]", "problem.upper=2")
    words += ("stop.evaluations=20",)
    campaign(*words, "problem.options.shift=0,1", "output=first")
    assert campaign(*words, "problem.options.shift=1", "problem.known=first").runs.best_f[0] >= 1
    with pytest.raises(InputError, match="holds 2 objectives, and none has today's settings"):
        campaign(*words, "problem.options.shift=2", "problem.known=first")
    with pytest.raises(InputError, match="has rows of several problems"):
        campaign(*words, "problem.known=first/evaluations.csv")


def test_rows_with_a_choice_that_is_gone_are_passed_over(caplog):
    known = pd.DataFrame({"metal": ["tin", "lead"], "f": [2, 1]})
    assert mulambda.optimizer(bounds={"metal": ["tin", "steel"]}, known=known).best_f == 2
    assert "passed over 1 row with another choice of metal" in caplog.text
