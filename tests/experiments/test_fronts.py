"""Fronts in campaigns: tables, views, races, studies, benchmarks and COCO's format."""

import io
import re
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest

import mulambda
from mulambda.experiments.problems.pymoo_fronts import KNOWN_FRONTS, pymoo_problem
from tests.support import LIGHT, ask_cocopp, campaign, cell_spec_of, write

AB = ["a", "b"]
MODEL = """
    def f(p):
        with open(__file__ + ".calls", "a") as calls:
            calls.write("+")
        x, y = p["x"], p["y"]
        return {"a": x * x + y * y, "b": -((x - 1) ** 2) - y * y, "c": x + y}
"""
PROBLEM = """
    problem:
      function: model.py:f
      variables: {x: [-2, 2], y: [-2, 2]}
      objectives: {a: min, b: max}
    stop: {evaluations: 40}
"""


@pytest.fixture
def own():
    write("model.py", MODEL)
    return f"experiment={write('own.yaml', PROBLEM)}"


def calls():
    return len(Path("model.py.calls").read_text())


def front_of(rows):
    return set(
        map(tuple, moocore.filter_dominated(np.array(rows[AB]), maximise=[False, True]).tolist())
    )


def designs(rows):
    return set(map(tuple, rows[AB].to_numpy().tolist()))


def stated_reference(text):
    return list(map(float, re.search(r"up to a = (\S+), b = (\S+);", text).groups()))


def volume(rows, reference):
    return moocore.hypervolume(np.array(rows[AB]), ref=reference, maximise=[False, True])


def check_values(found):
    """Each run's value and trace are hypervolumes up to the one point that the caption states."""
    reference = stated_reference(found.table)
    evaluations = found.evaluations
    for run in found.runs.itertuples():
        rows = evaluations[(evaluations.cell == run.cell) & (evaluations.run == run.run)]
        front = found.front[(found.front.cell == run.cell) & (found.front.run == run.run)]
        assert designs(front) == front_of(rows)
        assert rows.iloc[front.evaluations - 1][AB].to_numpy() == pytest.approx(
            front[AB].to_numpy()
        )
        assert run.best_f == pytest.approx(volume(rows, reference))
        trace = found.traces[(found.traces.cell == run.cell) & (found.traces.run == run.run)]
        expected = [volume(rows[:count], reference) for count in trace.evaluations]
        assert trace.best_f.tolist() == pytest.approx(expected)
    assert (found.front.a.max() < reference[0], found.front.b.min() > reference[1]) == (True, True)
    return reference


def test_compared_runs_share_one_reference_point(own, cli):
    found = campaign(own, "strategy=auto,random", "runs=4", "output=out")
    reference = check_values(found)
    assert "auto is best" in cli("report", "out", "figures=false").out
    assert pd.read_csv("out/front.csv").role.str.contains("knee").sum() == 8
    early = found.view(budget=20, variants="auto")
    assert stated_reference(early.table) == reference
    rows = found.evaluations[found.evaluations.variant == "auto"].groupby("run")
    medians = np.median([volume(each[:20], reference) for _, each in rows])
    assert early.summary.median_best_f.item() == pytest.approx(medians)
    assert found.view(target=medians, variants="auto").summary.successes.item() == 4
    other = campaign(own, "strategy=design", "stop.evaluations=4", "runs=4", "output=other")
    assert check_values(mulambda.load("out", "other")) not in (reference, check_values(other))


def test_a_race_drops_the_poor_fronts(own):
    words = ("strategy=auto,random,design,moes", "stop.evaluations=25", "runs=12", "race=true")
    found = campaign(own, *words)
    runs = found.runs.groupby("variant").size()
    assert runs["auto"] == 12
    assert runs["random"] < 12


def test_a_resume_pays_only_for_further_evaluations(own, cli):
    campaign(own, "output=out", "stop.evaluations=25")
    assert cli("resume", "out", "stop.evaluations=40").code == 0
    assert calls() == 40
    assert designs(mulambda.load("out").front) == designs(campaign(own).front)


def test_a_journal_that_no_longer_replays_still_counts(own, cli):
    campaign(own, "output=out", "stop.evaluations=25")
    (journal,) = Path("out/journals").iterdir()
    journal.write_text(journal.read_text().replace('"trial":20,', '"trial":21,', 1))
    assert "no longer matches" in cli("resume", "out", "stop.evaluations=40").err
    assert calls() == 40
    check_values(mulambda.load("out"))


def test_other_questions_begin_with_all_that_was_measured(own, cli):
    write("own.yaml", PROBLEM.replace("objectives: {a: min, b: max}", "objective: a"))
    campaign(own, "output=out")
    for change in (
        ["problem.objective=null", "problem.objectives={a:min,b:max}"],
        ["problem.limits.c.max=0.5"],
        ["problem.reference.a=0.2"],
    ):
        said = cli("resume", "out", *change, "stop.evaluations=10")
        assert said.code == 0, said.err
        assert "Took over" in said.err
        found = mulambda.load("out")
        rows = found.evaluations
        assert len(rows) == calls()
        assert designs(found.front) == front_of(rows[rows.c <= (0.5 if calls() > 50 else 9)])
        assert f"has {len(found.front)} designs" in said.out


def test_objectives_in_another_order_are_not_mixed_up(own, cli):
    campaign(own, "output=out", "stop.evaluations=20")
    write("own.yaml", PROBLEM.replace("{a: min, b: max}", "{b: max, a: min}"))
    assert cli("run", own, *LIGHT, "output=out", "resume=true").code == 0
    found = mulambda.load("out")
    assert designs(found.front) == front_of(found.evaluations)


def test_a_target_is_a_hypervolume(own):
    given = ("problem.reference={a:1,b:-1}", "stop.target=0.78", "runs=3", "stop.evaluations=200")
    found = campaign(own, *given)
    assert found.summary.successes.item() == 3
    for _, rows in found.evaluations.groupby("run"):
        assert volume(rows[:-1], [1, -1]) < 0.78 <= volume(rows, [1, -1])


def test_uneven_workers_lose_little(own):
    words = ("simulate=uneven", "parallel.workers=1,8", "stop.evaluations=100", "runs=2")
    summary = campaign(own, *words, "problem.reference={a:1,b:-1}").summary
    assert (summary.median_best_f > 0.975 * 5 / 6).all()


def test_a_study_by_hand(cli):
    write("lab.yaml", PROBLEM.replace("function: model.py:f", "limits: {c: {max: 0.9}}"))
    told = []
    for day in range(4):
        said = cli("ask", "lab", 6, *(["experiment=lab.yaml", *LIGHT] if not day else []))
        plan = pd.read_csv(io.StringIO(said.out))
        assert list(plan) == ["trial", "x", "y", "a", "b", "c"], said.err
        plan["a"] = plan.x**2 + plan.y**2
        plan["b"] = -((plan.x - 1) ** 2) - plan.y**2
        plan["c"] = plan.x
        plan[::-1].to_csv("plan.csv", index=False)
        said = cli("tell", "lab", "plan.csv")
        assert "The front of" in said.out, said.err
        told.append(plan)
    rows = mulambda.load("lab").evaluations
    assert designs(mulambda.load("lab").front) == front_of(rows[rows.c <= 0.9])
    assert volume(pd.concat(told), [1, -1]) > 0.7


def test_a_strategy_for_one_objective_is_refused_by_name(own, cli):
    said = cli("run", own, "strategy=cmaes", *LIGHT)
    assert (said.code, "cmaes takes one objective" in said.err) == (2, True)
    said = cli("tune", own, "strategy=moes", "strategy.batch=range(1,9)", *LIGHT)
    assert (said.code, "needs all of problem.reference" in said.err) == (2, True)


@pytest.mark.parametrize(("function", "instance"), [(1, 1), (27, 4), (46, 10)])
def test_bbob_biobj_agrees_with_the_observer_of_coco(function, instance):
    import cocoex

    words = (f"problem=bbob_biobj_f{function}", f"problem.instance={instance}", "strategy=moes")
    words += ("stop.evaluations=1500", "runs=1")
    spec = cell_spec_of(*words)
    run = spec.run_spec(0)
    options = f"dimensions: 5 function_indices: {function}"
    observer = cocoex.Observer("bbob-biobj", "log_nondominated: none")
    observed = cocoex.Suite("bbob-biobj", f"instances: {instance}", options).get_problem(
        0, observer
    )
    run.objective.function = observed
    spec.perform(run)
    observed.free()
    campaign(*words, "output=out")
    question = "[[e[0] for e in data[0].detEvals([10 ** (-k / 10) for k in range(51)])], "
    question += "data[0].reference_values, data[0].finalfunvals[0]]"
    ours = ask_cocopp(next(Path("out/coco/bbob-biobj").iterdir()), question)
    theirs = ask_cocopp(observer.result_folder, question)
    assert np.array_equal(ours[0], theirs[0], equal_nan=True)
    assert np.isfinite(ours[0]).sum() > 3
    assert ours[1] == theirs[1]
    assert ours[2] == pytest.approx(theirs[2], rel=1e-7)


def test_a_benchmark_ends_at_the_very_hit_that_a_view_finds():
    words = ("problem=bbob_biobj_f1,zdt1", "problem.dimension=5", "strategy=moes", "runs=3")
    whole = campaign(*words, "stop.target=null")
    ended = campaign(*words, "stop.target=1e-2")
    assert ended.summary.successes.tolist() == [3, 3]
    assert ended.summary.ert.tolist() == whole.view(target=1e-2).summary.ert.tolist()
    assert "gap to the best hypervolume known" in ended.table
    assert whole.front.groupby(["problem", "run"]).size().between(100, 200).all()


def test_every_problem_of_pymoo_runs_and_stays_behind_its_best_front():
    found = campaign("suite=pymoo-fronts", "strategy=moes", "stop.evaluations=300", "runs=1")
    assert found.runs.problem.tolist() == list(KNOWN_FRONTS)
    assert (found.runs.status == "done").all()
    assert (found.runs.best_f > 0).all()
    assert len(mulambda.benchmark("dtlz2")(np.full(10, 0.5))) == 3


@pytest.mark.parametrize("name", ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6"])
def test_the_best_known_fronts_are_the_true_ones(name):
    problem = cell_spec_of(f"problem={name}").problem
    true_front = pymoo_problem(name)._calc_pareto_front(20_000)
    assert abs(problem.indicator(0)(true_front)) < 1e-4


def test_objectives_in_another_order_are_never_compared(own, cli):
    campaign(own, "strategy=moes", "output=first")
    write("own.yaml", PROBLEM.replace("{a: min, b: max}", "{b: max, a: min}"))
    campaign(own, "strategy=random", "output=second")
    table = cli("report", "first", "second", "output=both").out
    assert "f objectives={a:min,b:max}" in table
    assert "f objectives={b:max,a:min}" in table


def test_results_without_names_do_not_pass_to_other_objectives(own, cli):
    write("pair.py", "def f(p): return 100 * p['x'] ** 2, p['x']")
    campaign(own, "problem.function=pair.py:f", "problem.objectives=[a,b]", "output=out")
    assert "Took over 40" in cli("resume", "out", "problem.reference.a=50").err
    said = cli("resume", "out", "problem.objectives=[b,a]", "problem.reference=null")
    assert "results that came without names" in said.err
    front = mulambda.load("out").front
    assert front.a.tolist() == front.x.tolist()


def test_a_whole_setting_replaces_an_earlier_change_of_its_part(own, cli):
    write("own.yaml", PROBLEM.replace("{a: min, b: max}", "[a, b]"))
    campaign(own, "problem.objectives={a:min,b:max}", "output=out", "stop.evaluations=10")
    for change in ("problem.objectives.b=min", "problem.objectives=[a,c]"):
        said = cli("resume", "out", change)
        assert said.code == 0, said.err
    assert "least c" in said.out


def test_a_later_mapping_keeps_an_earlier_change_of_another_part(own):
    changes = ("problem.objectives={b:max}", "problem.objectives.b=min")
    spec = cell_spec_of(own, *changes, "problem.objectives={c:max}")
    assert spec.problem.objectives == {"a": "min", "b": "min", "c": "max"}


def test_an_error_in_the_first_evaluation_is_shown(own, cli):
    said = cli("run", own, "problem.objectives=[a,sag]", "output=out", *LIGHT)
    assert (said.code, "The output sag is missing" in said.err) == (1, True)
    assert mulambda.load("out").runs.status.tolist() == ["failed"]
    assert Path("out/report.html").exists()
