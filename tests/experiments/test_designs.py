"""`strategy=design`: samples, lattices and lists, and what the report makes of them."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mulambda
from mulambda import InputError
from mulambda.experiments.results.design import linear_effects
from tests.support import LIGHT, campaign, write

MODEL = """
    def f(p):
        with open("calls", "a") as log:
            print(p, file=log)
        steel = p.get("metal") == "steel"
        return {"mass": 3 * p["a"] - 2 * p["b"] + 5 * steel, "gap": p["a"], "name": "text"}

    def plain(x):
        return float(x.sum())
"""
DESIGN = (
    *("problem.function=model.py:f", "problem.variables={a: [0, 2], b: [10, 20]}"),
    *("strategy=design", "output=study"),
)
METAL = "+problem.variables.metal=[tin, steel]"


@pytest.fixture(autouse=True)
def model():
    write("model.py", MODEL)


def calls():
    return Path("calls").read_text().splitlines()


def points(*words):
    return campaign(*DESIGN, *words).evaluations


@pytest.mark.parametrize("kind", ["sobol", "lhs"])
def test_a_sample_has_one_point_in_each_stratum_of_each_variable(kind):
    log = "problem.variables.b={type: log, lower: 1, upper: 1e16}"
    rows = points(f"strategy.points={kind}", "strategy.count=16", log, METAL)
    assert sorted(np.floor(rows.a * 8)) == sorted(np.floor(np.log10(rows.b))) == list(range(16))
    assert list(rows.metal.value_counts()) == [8, 8]


def test_a_sample_spends_the_budget_and_pays_for_no_point_twice():
    assert len(points("stop.evaluations=37")) == 37
    whole = "problem.variables={a: {type: integer, lower: 0, upper: 1}, b: [1, 1]}"
    assert sorted(points(whole, "output=small").a) == [0, 1]


def test_a_grid_has_every_combination_in_round_numbers():
    ends = "problem.variables.a=[0.1, 0.5]"
    rows = points("strategy.points=grid", "strategy.levels={a: 5, b: 2}", ends, METAL)
    expected = itertools.product([0.1, 0.2, 0.3, 0.4, 0.5], [10, 20], ["tin", "steel"])
    assert list(zip(rows.a, rows.b, rows.metal, strict=True)) == list(expected)


def test_one_variable_at_a_time_leaves_the_others_at_the_start():
    rows = points("strategy.points=one_at_a_time", "problem.start={b: 12}")
    assert list(zip(rows.a, rows.b, strict=True)) == [
        *((1, 12), (0, 12), (2, 12)),
        *((1, 10), (1, 15), (1, 20)),
    ]


def test_every_row_of_a_list_is_evaluated_and_keeps_its_labels():
    write("mine.csv", "part;b;a;mass;status\n007;10,5;1;old;failed\n008;20;0;;\n009;10,5;1;;\n")
    campaign(*DESIGN, "strategy.points=mine.csv")
    Path("mine.csv").unlink()
    written = pd.read_csv("study/evaluations.csv", dtype={"part": str})
    for rows in (written, mulambda.load("study").evaluations):
        assert list(zip(rows.part, rows.b, rows.mass, strict=True)) == [
            *(("007", 10.5, -18), ("008", 20, -40), ("009", 10.5, -18))
        ]
        assert rows["label.mass"][0] == "old"


def test_a_longer_list_or_sample_costs_only_its_new_points(cli):
    campaign(*DESIGN, "strategy.count=8")
    assert "The design has 16 points" in cli("resume", "study", "strategy.count=16").out
    assert len(calls()) == 16
    write("mine.csv", "a,b\n1,11\n2,12\n")
    assert cli("resume", "study", "strategy.points=mine.csv").code == 0
    write("mine.csv", "a,b\n1,11\n0,13\n2,12\n")
    assert "The design has 3 points" in cli("resume", "study", "strategy.points=mine.csv").out
    assert len(calls()) == len(set(calls())) == 19


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("strategy.points=mine.csv",), r"mine.csv, line 3: a=5.0 lies outside its bounds"),
        (("strategy.points=gaps.csv",), r"gaps.csv, line 2: '' is not a number"),
        (("strategy.points=soble",), "is sobol, lhs, grid, one_at_a_time or a file"),
        (("strategy.points=grid", "stop.evaluations=8"), "has 9 points, but the budget is 8"),
        (("strategy.points=grid", "strategy.levels=2000"), "The grid has 4e.06 points"),
        (("strategy.points=grid", "strategy.levels={c: 2}"), "strategy.levels"),
        (
            ("~problem.variables.a", "+problem.variables.c={start: 1}"),
            "needs two finite bounds for c",
        ),
    ],
)
def test_a_design_that_cannot_be_listed_whole_is_refused(words, message):
    write("mine.csv", "a,b\n1,11\n5,12\n")
    write("gaps.csv", "a,b,c\n,11,x\n1,12,y\n")
    with pytest.raises(InputError, match=message):
        campaign(*DESIGN, *words)
    assert not Path("calls").exists()


def test_the_report_gives_signed_effects_and_the_shares_that_meet_the_limits(cli):
    limits = "problem.limits={gap: {max: 0.5}, mass: {max: 1000}}"
    shown = cli("run", *DESIGN, *LIGHT, METAL, limits, "strategy.points=grid", "figures=true")
    assert shown.code == 0
    assert "The design has 18 points; the limits are met at 6 (33.3%)." in shown.out
    assert "Best of" not in shown.out
    effects = pd.read_csv("study/effects.csv").set_index(["output", "variable"]).effect
    assert effects["mass"].to_dict() == pytest.approx({"a": 6, "b": -20, "metal": 5})
    assert effects["gap"].to_dict() == pytest.approx({"a": 2, "b": 0, "metal": 0})
    shares = pd.read_csv("study/shares.csv").set_index("limit").met
    assert shares.to_dict() == {"gap": 6, "mass": 18, "(all)": 6}
    report = Path("study/report.html").read_text()
    assert "metal tin → steel" in report
    assert "33.3%" in report
    assert mulambda.load("study").evaluations.value.isna().all()


def test_a_design_in_which_no_point_meets_the_limits_has_not_failed(cli):
    shown = cli("run", *DESIGN, *LIGHT, "problem.limits.gap.min=5", "problem.objective=mass")
    assert shown.code == 0
    assert "the limits are met at 0 (0.0%)" in shown.out


def test_a_design_of_a_plain_number_has_a_best_point():
    words = ("problem.function=model.py:plain", "problem.lower=[0,1]", "problem.upper=2")
    best = campaign(*words, "strategy=design", "strategy.points=grid").best
    assert (best.best_f[0], best.x1[0], best.x2[0]) == (1, 0, 1)


def test_effects_that_the_points_cannot_tell_apart_are_unknown():
    inputs = np.array([[0, 0, 0], [1, 1, 0], [0, 0, 1], [1, 1, 1], [0.5, 0.5, 0]])
    found = linear_effects(inputs, inputs @ [1.0, 2, 4])
    assert np.isnan(found.effects[:2]).all()
    assert found.effects[2] == pytest.approx(4)


def test_standard_errors_are_those_of_least_squares():
    from scipy.stats import linregress

    rng = np.random.default_rng(0)
    x = rng.random(30)
    y = x + rng.normal(size=30)
    found = linear_effects(x[:, None], y)
    expected = linregress(x, y)
    assert (found.effects[0], found.standard_errors[0], found.explained) == pytest.approx(
        (expected.slope, expected.stderr, expected.rvalue**2)
    )


def test_a_search_goes_on_from_a_design(cli):
    campaign(*DESIGN, "strategy.count=16")
    shown = cli("resume", "study", "strategy=auto", "problem.objective=mass", "stop.evaluations=5")
    assert "Took over 16 known results." in shown.err
    assert "mass = -40" in shown.out


def test_minimize_and_optimizer_take_a_design_too():
    usual = {"bounds": [(0, 1)] * 2, "options": {"points": "grid", "levels": 30}}
    result = mulambda.minimize(lambda x: 1.0, strategy="design", **usual)
    assert (result.nfev, result.success) == (900, True)
    assert len(mulambda.optimizer("design", [0.5, 0.5], **usual).ask()) == 900


def test_one_at_a_time_keeps_one_variables_curvature_out_of_the_others_effects():
    write("bowl.py", "def f(p): return 10 * p['a'] ** 2 - p['b'] - (p['metal'] == 'steel')")
    words = ("problem.variables.a=[-1, 1]", "problem.start={b: 20}", "problem.function=bowl.py:f")
    campaign(*DESIGN, METAL, *words, "strategy.points=one_at_a_time")
    effects = pd.read_csv("study/effects.csv").set_index("variable").effect
    assert effects.to_dict() == {"a": 0, "b": -10, "metal": -1}
