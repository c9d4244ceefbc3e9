"""`objectives` in `minimize` and in ask and tell."""

import pickle
import random

import moocore
import numpy as np
import pandas as pd
import pytest

import mulambda
from mulambda import InputError

BOX = [(-2, 2)] * 3
AB = ["a", "b"]
QUIET = {"tracking": "none", "figures": False}


def spheres(x):
    """The front is √a + √b = 1, whose hypervolume up to (1, 1) is 5/6."""
    return {"a": x @ x, "b": (x[0] - 1) ** 2 + x[1:] @ x[1:], "size": x[0]}


class Recorded:
    def __init__(self, function):
        self.function = function
        self.rows = []

    def __call__(self, x):
        self.rows.append(outputs := self.function(x))
        return outputs


def share(front):
    return moocore.hypervolume(front[AB], ref=[1, 1]) / (5 / 6)


def as_set(values):
    return set(map(tuple, np.asarray(values, float).tolist()))


@pytest.mark.parametrize(
    ("strategy", "options", "budget", "least"),
    [
        (None, None, 100, 0.98),
        ("guided", {"batch": 8}, 120, 0.97),
        ("auto", {"guided_evaluations": 30}, 2000, 0.99),
        ("moes", None, 3000, 0.99),
        ("moes", {"asynchronous": True}, 1500, 0.98),
        ("pymoo", {"algorithm": "nsga2", "mu": 20}, 1000, 0.9),
        ("pymoo", {"algorithm": "smsemoa", "mu": 20}, 1000, 0.9),
        ("random", None, 2000, 0.5),
        ("design", None, 2048, 0.5),
    ],
)
def test_the_result_is_the_front_of_all_evaluations(strategy, options, budget, least):
    f = Recorded(spheres)
    how = {"strategy": strategy, "options": options, "budget": budget, "seed": 1}
    result = mulambda.minimize(f, bounds=BOX, objectives=AB, **how)
    assert len(f.rows) == result.nfev == budget
    assert as_set(result.front[AB]) == as_set(moocore.filter_dominated(pd.DataFrame(f.rows)[AB]))
    assert list(result.front) == ["x1", "x2", "x3", "a", "b", "size"]
    assert result.front.a.is_monotonic_increasing
    for row in result.front.to_numpy():
        assert list(spheres(row[:3]).values()) == pytest.approx(row[3:])
    reference = list(result.reference.values())
    assert result.fun == pytest.approx(moocore.hypervolume(result.front[AB], ref=reference))
    assert spheres(result.x) == result.outputs
    assert result.success
    assert share(result.front) > least


def test_auto_says_what_ran():
    def ran(budget, **options):
        how = {"budget": budget, "options": options}
        return mulambda.minimize(spheres, bounds=BOX, objectives=AB, **how).strategy

    assert ran(20) == "guided"
    assert ran(40, guided_evaluations=20) == "guided, then moes"
    assert ran(20_001) == "moes"


def test_units_and_directions_do_not_matter():
    def f(x):
        return {"a": 1e9 * spheres(x)["a"] + 1e10, "gain": -1e-9 * spheres(x)["b"]}

    how = {"budget": 100, "seed": 1, "reference": {"a": 1.1e10, "gain": -1e-9}}
    result = mulambda.minimize(f, bounds=BOX, objectives={"a": "min", "gain": "max"}, **how)
    assert result.reference == how["reference"]
    assert 0.98 < result.fun / (5 / 6) < 1


@pytest.mark.parametrize("strategy", ["auto", "moes"])
def test_the_search_keeps_to_the_values_of_interest(strategy):
    how = {"budget": 150 if strategy == "auto" else 3000, "strategy": strategy, "seed": 0}
    front = mulambda.minimize(spheres, bounds=BOX, objectives=AB, reference={"a": 0.1}, **how).front
    assert (front.a <= 0.1).mean() > 0.7
    assert front.a.max() > 0.1  # what was paid for is shown all the same


@pytest.mark.parametrize(
    ("strategy", "options", "budget"),
    [("auto", None, 150), ("moes", None, 3000), ("pymoo", {"algorithm": "nsga2", "mu": 20}, 800)],
)
def test_limits_and_failures_keep_points_off_the_front(strategy, options, budget):
    def f(x):
        if 0.3 < x[0] < 0.4:
            raise RuntimeError("no mesh")
        return spheres(x) | ({"b": np.nan} if x[1] > 0.5 else {"a": -np.inf} if x[2] > 1 else {})

    how = {"strategy": strategy, "options": options, "budget": budget, "seed": 2}
    limits = {"size": {"max": 0.7}}
    result = mulambda.minimize(f, bounds=BOX, objectives=AB, limits=limits, on_error="worst", **how)
    front = result.front
    assert np.isfinite(front).all(axis=None)
    assert 0.68 < front["size"].max() <= 0.7
    assert not front.x1.between(0.3, 0.4).any()
    assert share(front) > 0.85


def test_an_equality_and_a_linear_constraint_are_met():
    from scipy.optimize import LinearConstraint

    def f(x):
        return spheres(x) | {"ring": x[1:] @ x[1:]}

    how = {"bounds": BOX, "objectives": AB, "budget": 150, "seed": 0}
    front = mulambda.minimize(f, limits={"ring": {"equals": 0.25}}, **how).front
    assert front.ring.to_numpy() == pytest.approx(0.25, abs=1e-6)
    assert (len(front) > 30, np.ptp(front.x1) > 0.9) == (True, True)
    front = mulambda.minimize(f, constraints=LinearConstraint([0, 1, 1], 1, 2), **how).front
    assert (front.x2 + front.x3 > 1 - 1e-6).all()
    assert front.a.min() < 0.51


def test_without_a_feasible_point_the_front_is_empty():
    how = {"objectives": AB, "limits": {"size": {"min": 3}}, "budget": 30}
    result = mulambda.minimize(spheres, bounds=BOX, **how)
    assert (result.success, result.x, list(result.front)) == (False, None, ["x1", "x2", "x3", *AB])
    assert result.front.empty
    assert "No point met the limit on size" in result.message


@pytest.mark.parametrize(("strategy", "budget"), [("auto", 200), ("moes", 3000)])
def test_mixed_variables(strategy, budget):
    space = {
        "t": {"lower": 1e-3, "upper": 1, "log": True},
        "ribs": {"type": "integer", "lower": 0, "upper": 9},
        "metal": ["lead", "steel", "alloy", "tin"],
    }
    weights = {"lead": (11, 1), "steel": (8, 200), "alloy": (3, 70), "tin": (7, 50)}

    def f(p):
        density, stiffness = weights[p["metal"]]
        waste = 1 + (p["ribs"] - 6) ** 2
        return density * p["t"] * waste, 1 / (stiffness * p["t"] ** 3)

    how = {"strategy": strategy, "budget": budget, "seed": 1}
    front = mulambda.minimize(f, bounds=space, objectives=["mass", "sag"], **how).front
    assert set(front.metal) >= {"alloy", "steel"}
    assert (front.ribs == 6).mean() > 0.8
    assert front.metal.iloc[-1] == "steel"


@pytest.mark.parametrize("strategy", ["auto", "moes"])
def test_a_small_space_is_seen_whole_and_no_point_twice(strategy):
    f = Recorded(lambda p: (p["i"] + (p["c"] == "y"), (p["i"] - 3) ** 2 - p["i"] / 100))
    space = {"i": {"type": "integer", "lower": 0, "upper": 5}, "c": ["x", "y"]}
    result = mulambda.minimize(f, bounds=space, objectives=AB, budget=100, strategy=strategy)
    assert (len(f.rows), result.stop_reason) == (12, "finished")
    assert (result.front.i.tolist(), set(result.front.c)) == ([0, 1, 2, 3], {"x"})


def test_five_objectives():
    corners = np.eye(5)
    result = mulambda.minimize(
        lambda x: ((x - corners) ** 2).sum(axis=1),
        bounds=[(-2, 2)] * 5,
        objectives=list("abcde"),
        budget=150,
        seed=0,
    )
    assert len(result.front) > 70
    assert (result.front[list("abcde")].min() < 0.1).all()


def test_a_run_without_bounds_or_a_budget_travels_and_ends():
    result = mulambda.minimize(spheres, [40.0, -30.0, 20.0], objectives=AB, seed=0, strategy="moes")
    assert result.stop_reason == "stagnation"
    assert share(result.front) > 0.99


def test_a_target_and_stagnation_end_a_run_at_once():
    f = Recorded(spheres)
    how = {"bounds": BOX, "objectives": AB, "budget": 5000, "seed": 0}
    result = mulambda.minimize(f, reference=[1, 1], target=0.8, **how)
    volumes = [moocore.hypervolume(pd.DataFrame(f.rows)[AB][:k], ref=[1, 1]) for k in (-1, None)]
    assert volumes[0] < 0.8 <= volumes[1] == pytest.approx(result.fun)
    assert result.stop_reason == "target"
    result = mulambda.minimize(lambda x: (1, 2), stop={"stagnation": 20}, **how)
    assert (result.stop_reason, result.evaluations, len(result.front)) == ("stagnation", 21, 1)


def test_vectorised_and_repeated_calls_give_the_same_front():
    how = {"bounds": BOX, "objectives": AB, "budget": 600, "seed": 3, "strategy": "moes"}
    plain = mulambda.minimize(spheres, **how).front[AB]
    repeated = mulambda.minimize(spheres, repeats=2, **how)
    assert repeated.front[AB].equals(plain)
    assert repeated.nfev == 1200

    def rows(points):
        return pd.DataFrame(map(spheres, points))[AB].to_numpy()

    assert mulambda.minimize(rows, vectorized=True, **how).front[AB].equals(plain)


def test_known_results_are_on_the_front_and_are_not_paid_for_again():
    first = mulambda.minimize(spheres, bounds=BOX, objectives=AB, budget=60, seed=0)
    f = Recorded(spheres)
    later = mulambda.minimize(f, bounds=BOX, objectives=AB, budget=20, seed=0, known=first.front)
    assert not as_set(pd.DataFrame(f.rows)[AB]) & as_set(first.front[AB])
    both = pd.concat([first.front[AB], pd.DataFrame(f.rows)[AB]])
    assert as_set(later.front[AB]) == as_set(moocore.filter_dominated(both.to_numpy()))
    assert len(later.front) > len(first.front) + 5


@pytest.mark.parametrize("options", [{}, {"guided_evaluations": 0}])
def test_ask_and_tell_in_any_order_and_through_a_pickle(options):
    budget = 2000 if options else 150
    opt = mulambda.optimizer(bounds=BOX, objectives=AB, budget=budget, seed=0, options=options)
    assert np.isnan(opt.best_f)
    out = opt.ask(8)
    order = random.Random(0)
    while out:
        trial = out.pop(order.randrange(len(out)))
        opt.tell(trial, np.nan if trial.number == 9 else spheres(trial.x))
        if opt.evaluations == 40:
            opt = pickle.loads(pickle.dumps(opt))
            out = opt.pending
        out += opt.ask(1)
    opt.add([0.5, 0, 0], (0.25, 0.25))
    result = opt.result()
    assert (opt.done, opt.evaluations, opt.best_f) == (True, budget, result.fun)
    assert opt.best_x.tolist() == [0.5, 0, 0]
    assert share(result.front) > 0.98


def test_ctrl_c_keeps_the_front_and_the_same_call_goes_on():
    calls = []

    def f(p):
        calls.append(p)
        if len(calls) == 31:
            raise KeyboardInterrupt
        return spheres(np.array([p["x"], p["shape"](p["y"])]))

    space = {"x": (-2, 2), "y": (-2, 2), "shape": [np.sin, np.cos]}
    how = {"bounds": space, "objectives": AB, "budget": 60, "seed": 4}
    with pytest.raises(KeyboardInterrupt) as caught:
        mulambda.minimize(f, output="out", campaign=QUIET, **how)
    so_far = mulambda.load("out").front
    assert as_set(caught.value.result.front[AB]) == as_set(so_far[AB])
    result = mulambda.minimize(f, output="out", campaign=QUIET, **how)
    assert len(calls) == 61
    assert result.front.equals(mulambda.minimize(f, **how).front)
    assert result.campaign.front[AB].equals(result.front[AB])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strategy": "cmaes"}, "cmaes takes one objective"),
        ({"strategy": "pymoo"}, "pymoo pso takes one objective"),
        ({"strategy": "moes", "objectives": None, "objective": "a"}, "moes needs several"),
        ({"objectives": ["a"]}, "for one, set objective"),
        ({"objectives": list("abcdef")}, "give the others limits"),
        ({"objectives": "ab"}, "must name outputs"),
        ({"objectives": ["min", "max"]}, "takes the outputs' names"),
        ({"objectives": ["a", "a"]}, "twice"),
        ({"objectives": {"a": "min", "b": "up"}}, "objectives.b must be min or max"),
        ({"objective": "a"}, "not both"),
        ({"maximize": True}, "give each its direction"),
        ({"reference": {"c": 1}}, "objective in reference"),
        ({"reference": {"a": np.inf}}, "finite"),
        ({"reference": {"a": 1}, "target": 1}, "needs a reference for each"),
        ({"objectives": None, "reference": {"a": 1}}, "goes with objectives"),
        ({"options": {"detect_noise": True}}, "use repeats"),
        ({"stop": {"min_step": 1e-3}}, "does not converge"),
        ({"penalty": {"method": "static"}}, "takes no penalty"),
    ],
)
def test_what_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        mulambda.minimize(spheres, **{"bounds": BOX, "objectives": AB, "budget": 9} | arguments)


def test_a_wrong_result_is_explained():
    with pytest.raises(Exception, match="a dict or 2 numbers"):
        mulambda.minimize(lambda x: x, bounds=BOX, objectives=AB, budget=9)
    with pytest.raises(Exception, match="The output c is missing"):
        mulambda.minimize(spheres, bounds=BOX, objectives=["a", "c"], budget=9)
    with pytest.raises(Exception, match="name them with `objectives`"):
        mulambda.minimize(lambda x: x, bounds=BOX, budget=9)


def test_an_optuna_study_with_two_directions_and_a_constraint():
    optuna = pytest.importorskip("optuna")

    def objective(trial):
        outputs = spheres(np.array([trial.suggest_float(name, -2, 2) for name in "xyz"]))
        trial.set_constraint("size", outputs["size"] - 0.8)
        if trial.number == 20:
            raise optuna.TrialPruned
        return outputs["a"], -outputs["b"]

    study = optuna.create_study(directions=["minimize", "maximize"])
    for trials in (60, 40):  # a new sampler goes on from the study's trials
        study.sampler = mulambda.integrations.OptunaSampler(seed=1)
        study.optimize(objective, trials)
    front = pd.DataFrame([trial.values for trial in study.best_trials], columns=AB).abs()
    assert share(front) > 0.96
    assert front.a.max() <= 0.65
    study.set_metric_names(AB)
    how = {"objectives": {"a": "min", "b": "max"}, "known": study.trials_dataframe()}
    result = mulambda.optimizer(bounds=dict.fromkeys("xyz", (-2, 2)), **how).result()
    assert as_set(result.front[AB].abs()) >= as_set(front)


def test_penalties_and_references_that_spoil_a_front_are_pointed_out():
    def ran(penalty, **more):
        def f(p):
            return p["x"], penalty if p["x"] < 0.2 else 1 - p["x"]

        space = {"x": (0, 1), "k": [None, "sqrt"]}
        return mulambda.minimize(f, bounds=space, objectives=AB, budget=40, seed=0, **more)

    assert "b = 1e+10 lies far beyond the rest" in ran(1e10).message
    largest = ran(np.finfo(float).max)
    assert (largest.front.x.min() >= 0.2, largest.message) == (True, "The budget is spent.")
    assert set(largest.front.k) == {None, "sqrt"}
    beyond = ran(np.nan, reference={"a": -1})
    assert (beyond.success, "No design is better" in beyond.message) == (False, True)
