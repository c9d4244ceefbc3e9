"""Variables that exist only `when` others have certain values."""

import io
import itertools
import json
from pathlib import Path

import pandas as pd
import pytest

import mulambda
from mulambda import InputError, minimize
from mulambda.strategies.space.variables import Variables
from tests.support import campaign, write

SPACE = {
    "degree": {"type": "integer", "lower": 2, "upper": 5, "when": {"kernel": "poly"}},
    "kernel": {"choices": ["linear", "poly", "rbf"]},
    "width": {"choices": ["auto", "own"], "when": {"kernel": ["poly", "rbf"]}},
    "gamma": {"type": "log", "lower": 1e-4, "upper": 1, "when": {"width": "own"}},
}
FINITE = SPACE | {"gamma": {"choices": [0.01, 0.1], "when": {"width": "own"}}}
SOURCE = """
    import math
    def loss(p):
        assert ("degree" in p) == (p["kernel"] == "poly")
        assert ("width" in p) == (p["kernel"] != "linear")
        assert ("gamma" in p) == (p.get("width") == "own")
        miss = (math.log10(p["gamma"]) + 1) ** 2 / 9 if "gamma" in p else 0.5
        return miss + {"linear": 1, "poly": 0.2 + 0.1 * p.get("degree", 0), "rbf": 0}[p["kernel"]]
    def both(p):
        return {"loss": loss(p), "size": len(p)}
"""


@pytest.fixture
def loss():
    exec(write("svm.py", SOURCE).read_text(), found := {})
    return found["loss"]


@pytest.fixture
def own(loss):
    problem = {"function": "svm.py:loss", "variables": SPACE}
    write("svm.yaml", json.dumps({"problem": problem, "stop": {"evaluations": 40}}))
    return "experiment=svm.yaml"


@pytest.mark.parametrize("strategy", [None, "es", "random", "de"])
def test_a_function_gets_only_the_active_variables(loss, strategy):
    result = minimize(loss, bounds=SPACE, budget=300 if strategy else 60, seed=0, strategy=strategy)
    assert result.x == {"kernel": "rbf", "width": "own", "gamma": pytest.approx(0.1, rel=0.5)}


def test_points_that_differ_only_in_inactive_variables_are_paid_for_once(loss):
    seen = []
    options = {"detect_noise": False}
    result = minimize(
        lambda p: seen.append(str(p)) or loss(p), bounds=FINITE, budget=99, seed=0, options=options
    )
    assert result.stop_reason == "finished"
    assert len(seen) == len(set(seen)) == 1 + 3 + 4 * 3


def test_the_size_of_a_space_counts_its_different_points():
    variables = Variables.of(FINITE | {"fixed": {"choices": [1], "when": {"degree": [2, 3]}}})
    space = variables.space("clip")
    grid = itertools.product(
        *(range(int(a), int(b) + 1) for a, b in zip(space.lower, space.upper, strict=True))
    )
    points = [space.lower * 0 + each for each in grid]
    assert space.size == len({str(variables.decode(x)) for x in points})
    assert space.size == len(set(map(space.key, points)))


def test_a_start_and_an_added_point_need_no_inactive_value(loss):
    opt = mulambda.optimizer(x0={"kernel": "linear"}, bounds=SPACE, budget=9, seed=0)
    assert opt.ask()[0].x == {"kernel": "linear"}
    opt.add({"kernel": "rbf", "width": "auto", "degree": 99}, 0.5)
    assert opt.best_x == {"kernel": "rbf", "width": "auto"}
    with pytest.raises(InputError, match="lacks width"):
        opt.add({"kernel": "rbf"}, 0.5)


@pytest.mark.parametrize(
    ("when", "said"),
    [
        ({"kernl": "poly"}, "kernel"),
        ({"kernel": "cubic"}, "is not one of"),
        ({"kernel": []}, "is not one of"),
        ({"degree": 7}, "is not one of"),
        ({"gamma": 0.1}, "names no choice"),
        ({"x": 1}, "circle"),
        ({"degree": 2, "kernel": "rbf"}, "cannot hold for any value of kernel"),
        ({"sizes": [1, 2]}, "one choice or several"),
    ],
)
def test_a_condition_that_cannot_hold_or_is_ambiguous_is_refused(when, said):
    more = {"x": {"choices": [1, 2], "when": when}, "sizes": {"choices": [1, 2, [1, 2]]}}
    with pytest.raises(InputError, match=said):
        minimize(len, bounds=SPACE | more)


def test_a_campaigns_tables_are_empty_there_and_serve_as_known_results(cli, own):
    assert cli("run", own, "tracking=none", "cluster=inline", "runs=2", "output=out").code == 0
    table = pd.read_csv("out/evaluations.csv")
    assert table.degree.isna().equals(table.kernel != "poly")
    assert table.gamma.isna().equals(table.width != "own")
    assert Path("out/report.html").exists()
    assert pd.read_csv("out/best.csv").columns.intersection(SPACE).tolist() == list(SPACE)
    for key, source in itertools.product(("known", "warm_start"), ("out", "out/evaluations.csv")):
        again = campaign(own, f"problem.{key}={source}", "stop.evaluations=5")
        assert again.runs.best_f[0] <= table.value.min()
    listed = campaign(
        own, "strategy=design", "strategy.points=out/evaluations.csv", "stop.evaluations=99"
    )
    assert listed.evaluations.value.tolist() == pytest.approx(table.value.tolist())


def test_a_grid_has_each_point_once(own):
    grid = campaign(own, "strategy=design", "strategy.points=grid", "strategy.levels=2")
    assert len(grid.evaluations) == 1 + 3 + 2 * 3


def test_a_front_may_have_designs_with_different_variables(cli, own):
    words = ("problem.function=svm.py:both", "problem.objectives={loss: min, size: min}")
    assert cli("run", own, *words, "tracking=none", "cluster=inline", "output=out").code == 0
    front = pd.read_csv("out/front.csv")
    assert front[["degree", "kernel", "width", "gamma"]].count(axis=1).equals(front["size"])


def test_a_tracked_call_goes_on(loss):
    first, second = (minimize(loss, bounds=SPACE, budget=n, seed=0, output="out") for n in (20, 30))
    assert "degree" not in second.x
    assert second.fun <= first.fun
    assert len(second.campaign.evaluations) == 30


def test_a_program_gets_a_value_for_each_placeholder_but_not_in_its_json():
    write("cost.sh", 'grep -q degree "$3" && test "$1" != poly && exit 1; echo "$2"')
    problem = {"command": "sh {folder}/cost.sh {kernel} {degree} {input}", "variables": FINITE}
    write("cost.yaml", json.dumps({"problem": problem, "stop": {"evaluations": 12}}))
    table = campaign("experiment=cost.yaml").evaluations
    assert table.value.equals(table.degree.fillna(3.0))


def test_a_plan_by_hand_is_empty_there(cli):
    write("lab.yaml", json.dumps({"problem": {"variables": SPACE, "objective": "loss"}}))
    asked = cli("ask", "lab", 12, "experiment=lab.yaml", "tracking=none", "figures=false")
    plan = pd.read_csv(io.StringIO(asked.out))
    assert plan.degree.isna().equals(plan.kernel != "poly")
    plan.loc[0, ["kernel", "degree", "width", "gamma"]] = ["poly", 5, "auto", None]
    plan.assign(loss=range(12)).to_csv("plan.csv", index=False)
    assert cli("tell", "lab", "plan.csv").code == 0
    columns = list(SPACE)
    pd.testing.assert_frame_equal(mulambda.load("lab").evaluations[columns], plan[columns])


PAIR = {"c": ["a", "b"], "y": {"lower": 0, "upper": 1, "when": {"c": "a"}}}


def test_a_result_with_a_value_for_an_inactive_variable_is_not_taken_over():
    def f(p):
        return p.get("y", 1) + 0.1 * (p["c"] == "a")

    first = minimize(f, bounds=PAIR | {"y": [0, 1]}, budget=20, seed=1, output="out")
    table = first.campaign.evaluations[["c", "y", "value"]]
    for more in ({"known": table}, {"output": "out"}):
        result = minimize(f, bounds=PAIR, budget=2, seed=1, **more)
        assert result.known == (table.c == "a").sum()
        assert result.fun == f(result.x)


def test_a_table_needs_no_column_for_a_variable_that_none_of_its_rows_has():
    known = pd.DataFrame({"c": ["b"], "value": [-1.0]})
    assert minimize(len, bounds=PAIR, budget=3, seed=1, known=known).x == {"c": "b"}


def test_a_parents_effect_is_that_at_the_mean_of_its_children():
    given = {"bounds": PAIR, "strategy": "design", "budget": 128, "seed": 1, "output": "out"}
    minimize(lambda p: p.get("y", 0), **given)
    assert pd.read_csv("out/effects.csv").effect.tolist() == pytest.approx([-0.5, 1], abs=0.03)
