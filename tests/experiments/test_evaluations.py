"""The table of every evaluation, and warm starts from it."""

import csv
import shutil
from pathlib import Path

import pandas as pd
import pytest

import mulambda
from tests.support import DATA, LIGHT, campaign, needs, open_in_browser, write

SIZING = """
    def f(p):
        if p["turns"] == 4:
            raise ValueError(f"four turns at r={p['r']}")
        return {"yield": p["r"] * p["turns"], "heat": p["r"] + p["turns"], "kind": p["wire"]}
"""
SPACE = "{r: {type: log, lower: 1, upper: 1000}, turns: {type: integer, lower: 1, upper: 6}, "
SPACE += "wire: [copper, null]}"
PROBLEM = ["problem.function=sizing.py:f", f"problem.variables={SPACE}", "problem.objective=yield"]
PROBLEM += ["problem.maximize=true", "problem.on_error=worst", "problem.limits.heat.max=100"]


@pytest.fixture
def sized():
    write("sizing.py", SIZING)
    return campaign(*PROBLEM, "stop.evaluations=80", "output=out")


def test_every_evaluation_is_a_row_in_the_users_terms(sized):
    rows, saved = (
        sized.evaluations,
        pd.read_csv("out/evaluations.csv"),
    )
    assert " ".join(rows) == " ".join(saved)
    assert " ".join(rows) == (
        "variant problem cell run trial r turns wire value yield heat kind feasible error seconds "
        "node elapsed"
    )
    failed, good = rows[rows.turns == 4], rows[rows.turns != 4]
    assert (rows.trial.tolist(), len(failed) > 0) == (list(range(80)), True)
    assert good.value.equals(good.r * good.turns)
    assert rows.feasible.equals(rows.heat <= 100)
    assert failed.error.str.contains("ValueError: four turns").all()
    assert (good.error == "").all()
    assert sized.best.best_f[0] == sized.best["yield"][0] == rows.value[rows.feasible].max()
    assert (rows.seconds > 0).all() and rows.elapsed.is_monotonic_increasing and rows.node.all()
    assert saved.value.tolist() == pytest.approx(rows.value.tolist(), rel=1e-14, nan_ok=True)


def test_it_grows_while_the_run_goes_on_and_holds_the_error_that_ends_it(cli):
    source = """
        import csv
        calls = 0
        def f(x):
            global calls
            rows = list(csv.DictReader(open("out/evaluations.csv")))
            assert len(rows) == calls and (calls < 4 or rows[3]["late"] == "3")
            if calls == 9:
                raise RuntimeError("no licence")
            calls += 1
            return {"f": x[0]} | ({"late": calls - 1} if calls > 3 else {})
    """
    write("live.py", source)
    words = ("problem.function=live.py:f", "problem.objective=f", "problem.start=[1,2]")
    assert "RuntimeError: no licence" in cli("run", *words, *LIGHT, "output=out").err
    rows = mulambda.load("out").evaluations
    assert (len(rows), rows.error[9].endswith("no licence"), rows.x2.notna().all()) == (
        10,
        True,
        True,
    )


def test_a_campaign_of_format_1_has_one_too_and_a_merged_one(cli):
    shutil.copytree(DATA / "format_1", "old")
    rows, runs = mulambda.load("old").evaluations, mulambda.load("old").runs
    least = rows.groupby(["cell", "run"]).value.min()
    assert least.tolist() == runs.set_index(["cell", "run"]).best_f[least.index].tolist()
    for more in ([], ["--output", "copy"], ["old", "--compare", "--output", "both"]):
        assert cli("report", "old", *more, "figures=false").code == 0
    counts = [len(pd.read_csv(f"{name}/evaluations.csv")) for name in ("old", "copy", "both")]
    assert counts == [len(rows), len(rows), 2 * len(rows)]


def first_point(*words):
    return campaign(*PROBLEM, *words, "stop.evaluations=1").evaluations.iloc[0]


@pytest.mark.parametrize("source", ["out", "out/evaluations.csv"])
def test_a_warm_start_is_judged_by_todays_limits(sized, source):
    rows = sized.evaluations
    for limit in (100, 40, 1e9):
        first = first_point(f"problem.warm_start={source}", f"problem.limits.heat.max={limit}")
        assert first.value == pytest.approx(rows.value[rows.heat <= limit].max(), rel=1e-12)
    first = first_point(f"problem.warm_start={source}", "problem.limits.heat.max=0.5")
    assert first.heat == pytest.approx(rows.heat.min(), rel=1e-12)


@pytest.mark.parametrize(
    "saved_as",
    [
        {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"encoding": "utf-16", "sep": "\t"},
        {"encoding": "cp1252", "sep": ";", "decimal": ",", "lineterminator": "\r"},
    ],
)
def test_a_warm_start_as_a_spreadsheet_saves_it(sized, saved_as):
    rows = pd.read_csv("out/evaluations.csv", keep_default_na=False, na_values=[""])
    rows.assign(node="Größe").to_csv("saved.csv", index=False, **saved_as)
    assert first_point("problem.warm_start=saved.csv").value == pytest.approx(sized.best.best_f[0])


def test_a_warm_start_knows_plain_constraints_and_names_like_our_own():
    write(
        "g.py", "def f(p): return p['value'] + p['R'] - p['r']\ndef g(p): return 0.5 - p['value']"
    )
    words = ["problem.function=g.py:f", "problem.constraints=g.py:g"]
    words += ["problem.variables={value: [0, 1], R: [0, 1], r: [0, 1]}"]
    found = campaign(*words, "stop.evaluations=30", "output=out")
    rows = found.evaluations
    assert rows.constraint_1.equals(0.5 - rows["x.value"])
    assert rows.value.min() < found.best.best_f[0]
    again = campaign(*words, "stop.evaluations=1", "problem.warm_start=out/evaluations.csv")
    assert again.best.best_f[0] == pytest.approx(found.best.best_f[0])


EVIL = ["=cmd|' /C calc'!A0", "<script>alert(1)</script>", "a\r=1+1", "@x\0{{7*7}}", '",\n+2']


@pytest.fixture
def hostile():
    def f(p):
        if p[EVIL[0]] > 0.7:
            raise mulambda.ObjectiveError(p[EVIL[1]])
        return {EVIL[2]: p[EVIL[0]], EVIL[3]: 1, "</td><b>$x^": p[EVIL[1]]}

    given = {"bounds": {EVIL[0]: [0, 1], EVIL[1]: EVIL}, "strategy": "random", "budget": 90}
    given |= {"objective": EVIL[2], "limits": {EVIL[3]: {"max": 2}}, "on_error": "worst"}
    return mulambda.minimize(f, seed=1, output="out", campaign={"tracking": "none"}, **given)


@needs("chromium")
def test_names_and_errors_stay_text(hostile):
    for name, count in (("evaluations.csv", 91), ("best.csv", 2)):
        with Path("out", name).open(newline="") as file:
            rows = list(csv.reader(file))
        assert (len(rows), {len(row) for row in rows}) == (count, {len(rows[0])})
        assert not [cell for row in rows for cell in row if cell.lstrip()[:1] in tuple("=+@")]
        assert f"'{EVIL[0]}" in rows[0]
    assert EVIL[0] in set(hostile.campaign.evaluations.error)
    shown = open_in_browser(Path("out/report.html").absolute())
    assert "<script>alert" not in shown.stdout
    assert "&lt;script&gt;alert(1)" in shown.stdout
    assert "&lt;/td&gt;&lt;b&gt;$x^" in shown.stdout
    assert "{{7*7}}" in shown.stdout


def test_a_merged_run_has_the_evaluations_of_its_own_record(cli):
    write("frail.py", "import os\ndef f(x): return x @ x / (not os.path.exists('broken') or None)")
    own = ("problem.function=frail.py:f", "problem.start=[1,2]", "stop.evaluations=30")
    campaign(*own, "output=good"), write("broken", ""), campaign(*own, "output=bad")
    assert cli("report", "good", "bad", "--output", "both", "figures=false").code == 0
    assert len(mulambda.load("bad").evaluations) < len(mulambda.load("both").evaluations) == 30
