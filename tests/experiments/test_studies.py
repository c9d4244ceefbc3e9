"""A campaign that goes on after a change, with all that it has paid for."""

import json
import math
import random
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

import mulambda
from mulambda import InputError
from tests.support import LIGHT, campaign, write

MODEL = """
    import json, os

    def f(p):
        if os.path.exists("fuse"):
            left = int(open("fuse").read())
            open("fuse", "w").write(str(left - 1))
            if left == 0:
                raise KeyboardInterrupt
        with open("calls.jsonl", "a") as log:
            print(json.dumps({"c": 1.0} | p, sort_keys=True), file=log)
        a, b, c = p["a"], p["b"], p.get("c", 1.0)
        return {"cost": (a - 3) ** 2 + (b - 2) ** 4 + (c - 2) ** 2 + a * b / 9, "size": a + b + c}
"""
STUDY = (
    *("problem.function=model.py:f", "problem.variables={a: [0, 4], b: [0, 4]}"),
    *("problem.objective=cost", "problem.limits.size.max=5", "stop.evaluations=14"),
    *("problem.retries=0", "output=study"),  # so that no point is repeated to look for noise
)


@pytest.fixture(autouse=True)
def model():
    write("model.py", MODEL)


def calls():
    return Path("calls.jsonl").read_text().splitlines()


def resume(cli, *words, code=0):
    result = cli("resume", "study", *words)
    assert result.code == code, result.err
    return result


@pytest.mark.parametrize(
    "change",
    [
        "problem.limits.size.max=4",
        "problem.variables.a=[0, 2]",
        "problem.variables.a=[-1, 6]",
        "problem.variables.a=[1, 1]",
        "problem.objective=size",
        "problem.maximize=true",
        "strategy=cmaes",
        "+problem.variables.c={lower: 0, upper: 3, was: 1}",
    ],
)
def test_a_resume_takes_over_all_results_after_a_change(cli, change):
    campaign(*STUDY)
    assert "Took over 14 known results." in resume(cli, change).err
    assert len(calls()) == len(set(calls())) == len(mulambda.load("study").evaluations) == 28


def test_an_added_variable_without_a_former_value_is_explained(cli):
    campaign(*STUDY)
    said = resume(cli, "+problem.variables.c=[0, 3]").err
    assert "Passed over 14 results without the variable c: problem.variables.c.was" in said


def test_an_earlier_question_is_closed_so_that_nothing_more_is_spent_on_it(cli):
    write("fuse", "5")
    assert cli("run", *STUDY, *LIGHT).code == 130
    Path("fuse").unlink()
    shown = resume(cli, "problem.limits.size.max=4")
    assert len(calls()) == 5 + 14
    assert "not finished" not in shown.err
    assert shown.out.count("Best of") == 1
    resume(cli, "stop.evaluations=20")
    assert len(calls()) == len(set(calls())) == 5 + 20


def test_a_question_that_was_asked_before_costs_nothing_and_has_the_best_answer(cli):
    campaign(*STUDY)
    resume(cli, "problem.limits.size.max=4.9")
    shown = resume(cli, "problem.limits.size.max=5")
    rows = mulambda.load("study").evaluations
    assert len(calls()) == 28
    assert f"cost = {rows[rows['size'] <= 5].cost.min():.10g}" in shown.out


def test_a_smaller_budget_and_a_met_target_cost_nothing(cli):
    campaign(*STUDY)
    resume(cli, "stop.evaluations=6")
    resume(cli, "stop.evaluations=14", "stop.target=100")
    assert len(calls()) == 14
    resume(cli, "stop.evaluations=16", "stop.target=null")
    assert len(calls()) == len(set(calls())) == 16


def test_changed_code_is_not_trusted_until_the_user_says_so(cli):
    campaign(*STUDY)
    write("model.py", MODEL + "    # a remark\n")
    said = resume(cli, "problem.limits.size.max=4").err
    assert "the earlier results are not used" in said
    assert "Took over" not in said
    assert "Took over 14 known" in resume(cli, "problem.limits.size.max=3").err
    said = resume(cli, "problem.limits.size.max=2", "problem.known=study").err
    assert f"Took over {len(set(calls()[:42]))} known" in said
    write("model.py", MODEL + "    # another\n")
    assert "are not used" in resume(cli, "problem.limits.size.max=6").err


def test_a_former_value_vouches_for_the_code_that_it_needed(cli):
    campaign(*STUDY)
    write("model.py", MODEL.replace('p.get("c", 1.0)', 'p["c"]'))
    said = resume(cli, "+problem.variables.c={lower: 0, upper: 3, was: 1}").err
    assert "Took over 14 known" in said
    assert "changed" not in said


@pytest.mark.parametrize(
    "change", ["seed=1", "strategy=cmaes,de", "strategy=auto,cmaes", "problem.repeats=2"]
)
def test_what_is_compared_shares_nothing(cli, change):
    campaign(*STUDY)
    assert "Took over" not in resume(cli, change).err


def test_a_further_variant_of_a_comparison_shares_nothing(cli):
    campaign(*STUDY, "runs=2")
    assert "Took over" not in resume(cli, "strategy=cmaes").err


def test_each_run_of_each_variant_knows_only_its_own_past(cli):
    campaign(*STUDY, "strategy=guided,cmaes", "runs=2", "stop.evaluations=8")
    resume(cli, "problem.limits.size.max=6")
    records = map(json.loads, Path("study/records.jsonl").read_text().splitlines())
    assert [record.get("known", 0) for record in records] == [0] * 4 + [8] * 4


@pytest.mark.parametrize("limits", ["3,4,5,6", "6,5,4,3"])
def test_a_swept_limit_is_one_study_so_a_looser_limit_is_never_worse(limits):
    study = campaign(*STUDY, f"problem.limits.size.max={limits}", "stop.evaluations=8")
    assert len(calls()) == len(set(calls())) == 32
    rows = study.evaluations
    expected = [rows[rows["size"] <= int(limit)].cost.min() for limit in limits.split(",")]
    assert list(study.runs.best_f) == list(study.best.best_f) == expected


def test_a_repeated_command_goes_on_with_a_changed_limit(caplog):
    campaign(*STUDY, "resume=true")
    campaign(*STUDY, "resume=true", "problem.limits.size.max=4")
    campaign(*STUDY, "resume=true", "problem.limits.size.max=4")
    assert "Took over 14 known" in caplog.text
    assert len(calls()) == len(set(calls())) == 28
    with pytest.raises(InputError, match="holds another campaign"):
        campaign(*STUDY, "resume=true", "problem.limits.size.max=3", "seed=1")


def test_a_tracked_minimize_goes_on_after_each_change():
    seen = []

    def f(p):
        seen.append(tuple(p.values()))
        return {"cost": (p["a"] - 3) ** 2 + {"x": 1, "y": 0.5, "z": 0}[p["kind"]], "size": p["a"]}

    usual = {"bounds": {"a": (0, 4), "kind": ["x", "y"]}, "objective": "cost", "budget": 8}
    usual |= {"output": "study", "campaign": {"tracking": "none", "figures": False}}
    usual |= {"retries": 0, "seed": 0, "progress": False}
    changes = [
        {"limits": {"size": {"max": 2}}},
        {"bounds": {"kind": ["z", "y", "x"], "a": (0, 5)}},
        {"strategy": "es"},
    ]
    for count, change in enumerate([{}, *changes]):
        usual |= change
        result = mulambda.minimize(f, **usual)
        assert (result.known, len(seen)) == (8 * count, 8 * count + 8)
    rows = result.campaign.evaluations
    assert result.fun == rows[rows["size"] <= 2].cost.min()
    assert mulambda.minimize(f, **usual).fun == result.fun
    assert len(seen) == 32


def random_change(rng, state):
    kind = rng.choice(["limit", "bound", "fix", "add", "budget", "objective", "nothing"])
    if kind == "limit":
        state["limit"] = rng.choice([4, 5, 6, 7])
        return [f"problem.limits.size.max={state['limit']}"]
    if kind in ("bound", "fix"):
        name = "a" if kind == "fix" else rng.choice("ab")
        ends = [[1, 1], [0.5, 0.5]] if kind == "fix" else [[0, 4], [0, 2], [-1, 3], [0.5, 5]]
        state[name] = rng.choice(ends)
        return [f"problem.variables.{name}={state[name]}"]
    if kind == "add" and state["c"] == [1, 1]:
        state["c"] = [0, 3]
        return ["+problem.variables.c={lower: 0, upper: 3, was: 1}"]
    if kind == "objective":
        state["objective"] = rng.choice(["cost", "size"])
        return [f"problem.objective={state['objective']}"]
    return [f"stop.evaluations={rng.randint(8, 20)}"] * (kind == "budget")


@pytest.mark.parametrize("seed", range(8))
def test_random_changes_and_kills_pay_once_lose_nothing_and_end_at_the_best_row(cli, seed):
    rng = random.Random(seed)
    state = {"a": [0, 4], "b": [0, 4], "c": [1, 1], "limit": 5, "objective": "cost"}
    assert cli("run", *STUDY, *LIGHT, f"seed={seed}").code == 0
    for _ in range(7):
        if rng.random() < 0.4:
            write("fuse", str(rng.randint(0, 9)))
        assert cli("resume", "study", *random_change(rng, state)).code in (0, 1, 130)
        Path("fuse").unlink(missing_ok=True)
    resume(cli)
    assert max(Counter(calls()).values()) == 1
    rows = mulambda.load("study").evaluations
    rows["c"] = rows.get("c", pd.Series(math.nan, rows.index)).fillna(1.0)
    points = [json.dumps(row) for row in rows[["a", "b", "c"]].to_dict("records")]
    assert set(points) == set(calls())
    cells = json.loads(Path("study/campaign.json").read_text())["cells"]
    (current,) = (cell for cell in cells if not cell["closed"])
    fits = rows["size"] <= state["limit"]
    for name in "abc":
        fits &= rows[name].between(*state[name])
    asked = current["settings"] | {"stop.evaluations": 0}
    same = [c["id"] for c in cells if c["settings"] | {"stop.evaluations": 0} == asked]
    best = mulambda.load("study").best
    best = best[best.cell.isin(same)].sort_values("best_f").iloc[0]
    row = rows[fits].sort_values(state["objective"]).iloc[0]
    assert (best.best_f, best.a, best.b) == (row[state["objective"]], row.a, row.b)


def test_an_earlier_question_is_asked_anew_of_edited_code(cli):
    campaign(*STUDY)
    write("model.py", MODEL.replace('"cost": ', '"cost": 100 + '))
    assert "size.max=5" not in resume(cli, "problem.limits.size.max=6").out  # no mixed trade-off
    assert "Took over 14 known" in resume(cli, "problem.limits.size.max=5").err
    resume(cli, "problem.limits.size.max=6")
    study = mulambda.load("study")
    assert list(study.runs.best_f > 100) == [False, True, True]
    assert (
        study.evaluations.problem.str.endswith("edit=1") == (study.evaluations.cost > 100)
    ).all()


def test_an_edited_rule_leaves_the_results_trusted(cli):
    write("rule.py", "def fits(p): return p['a'] < 3.9")
    campaign(*STUDY, "problem.feasible=rule.py:fits")
    write("rule.py", "def fits(p): return p['a'] < 1")
    assert "Took over 14 known" in resume(cli, "problem.limits.size.max=6").err


def test_a_studys_table_serves_as_known_results(cli):
    campaign(*STUDY)
    resume(cli, "problem.limits.size.max=6")
    known = mulambda.load("study").evaluations
    opt = mulambda.optimizer(bounds={"a": (0, 4), "b": (0, 4)}, objective="cost", known=known)
    assert opt.best_f == known.cost.min()


def test_a_noisy_study_shows_a_measured_mean_and_no_lucky_draw(cli):
    noisy = MODEL.replace("json, os", "json, os, random; r = random.Random(0)")
    write("noisy.py", noisy.replace("/ 9", "/ 9 + r.gauss(0, 1)"))
    campaign(*STUDY, "problem.function=noisy.py:f", "problem.retries=2", "stop.evaluations=80")
    for change in ("problem.limits.size.max=6", "strategy=de"):
        shown = resume(cli, change).out
        assert ("a mean of fresh values" in shown, "lucky" in shown) == (True, False)
