"""`mulambda ask` and `mulambda tell`."""

import io
from pathlib import Path

import pandas as pd
import pytest

import mulambda
from mulambda.experiments.outputs.watch.live_page import LivePage
from mulambda.platform.folder.campaign import CampaignFolder
from tests.support import write

BAKE = """
    problem:
      variables:
        heat: [150, 250]
        minutes: {type: integer, lower: 10, upper: 60}
        flour: [wheat, rye]
      objective: taste
      maximize: true
      limits: {cost: {max: 9}}
    tracking: none
    figures: false
"""


class Lab:
    def __init__(self, cli):
        self.cli = cli
        write("bake.yaml", BAKE)

    def ask(self, *words):
        self.said = self.cli("ask", "lab", *words)
        assert self.said.code == 0, self.said.err
        return pd.read_csv(io.StringIO(self.said.out))

    def tell(self, plan, code=0, **options):
        plan.to_csv("plan.csv", index=False, **options)
        said = self.cli("tell", "lab", "plan.csv")
        assert said.code == code, said.err
        return said.out + said.err

    @property
    def rows(self):
        return mulambda.load("lab").evaluations.set_index("trial")

    @property
    def best(self):
        return mulambda.load("lab").best.iloc[-1]


@pytest.fixture
def lab(cli):
    return Lab(cli)


def baked(plan):
    taste = 9 - ((plan.heat - 210) / 30) ** 2 - ((plan.minutes - 35) / 20) ** 2
    return plan.assign(taste=taste + (plan.flour == "rye") / 2, cost=plan.heat * plan.minutes / 900)


def test_rounds_have_their_size_repeat_no_point_and_find_the_optimum(lab):
    for _ in range(9):
        plan = lab.ask(8, "experiment=bake.yaml", "problem.retries=0")
        assert list(plan) == ["trial", "heat", "minutes", "flour", "taste", "cost"]
        assert (len(plan), plan.taste.count()) == (8, 0)
        lab.tell(baked(plan).sample(frac=1, random_state=0))
    assert sorted(lab.rows.index) == list(range(72))
    assert not lab.rows.duplicated(["heat", "minutes", "flour"]).any()
    assert lab.best.best_f == lab.rows[lab.rows.cost <= 9].taste.max() > 9.45
    (journal,) = Path("lab/journals").iterdir()
    assert journal.read_text().count('"workers"') == 1  # each day replayed the days before


def test_results_may_come_in_part_and_a_file_may_be_told_again(lab):
    plan = baked(lab.ask(5, "experiment=bake.yaml"))
    part = plan.copy()
    part.loc[[0, 3], "taste"] = part.loc[0, "cost"] = None
    said = lab.tell(part)
    assert "New: 1, 2, 4." in said
    assert "Not taken, since a result is empty: 3 (taste)." in said
    assert list(lab.ask(2).trial) == [5, 6]
    assert list(lab.ask("--pending").trial) == [0, 3, 5, 6]
    said = lab.tell(plan)
    assert "New: 0, 3." in said
    assert "Told before: 1, 2, 4." in said
    assert len(lab.rows) == 5


def test_a_correction_replaces_the_best_point_and_the_study_goes_on(lab):
    plan = baked(lab.ask(6, "experiment=bake.yaml")).assign(cost=1.0)
    waiting = lab.ask(2)
    lab.tell(plan.assign(taste=plan.taste.where(plan.trial != 2, 88)))
    assert lab.best.best_f == 88
    assert "Corrected: 2 (taste 88 → " in lab.tell(plan)
    assert (lab.best.best_f, len(lab.rows)) == (plan.taste.max(), 6)
    assert list(lab.ask(3).trial) == [8, 9, 10]
    assert "New: 6, 7." in lab.tell(baked(waiting))
    assert len(lab.ask(4)) == 4


def test_a_failure_a_changed_point_an_own_point_and_a_remark(lab):
    plan = baked(lab.ask(3, "experiment=bake.yaml")).astype(object)
    plan.loc[0, "taste"] = "failed"
    plan.loc[1, "heat"] = 201.5
    plan.loc[3] = [None, 210, 35, "rye", 9.5, 8]
    plan["remark"] = ["burnt", None, None, None]
    said = lab.tell(plan)
    for sentence in ("Failed: 0.", "changed point: 1 (heat", "these trials: 3.", "outputs: remark"):
        assert sentence in said
    rows = lab.rows
    assert (rows.error[0], rows.remark[0]) == ("It was reported as failed.", "burnt")
    assert (rows.heat[1], lab.best.best_f, lab.best.flour) == (201.5, 9.5, "rye")
    assert "Told before: 0, 1, 2, 3." in lab.tell(plan)
    assert list(lab.ask(2).trial) == [4, 5]


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16"},
        {"encoding": "utf-8-sig", "float_format": "%.9g", "quoting": 1},
    ],
)
def test_a_file_is_read_as_spreadsheets_save_it(lab, options):
    plan = baked(lab.ask(4, "experiment=bake.yaml"))
    said = lab.tell(plan.iloc[:, ::-1].rename(columns=str.title), **options)
    assert "changed point" not in said
    assert list(lab.rows.heat) == list(plan.heat)
    assert list(lab.rows.taste) == pytest.approx(list(plan.taste))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.assign(trial=[0, 1, 7]), "line 4: this study has no trial 7"),
        (lambda p: pd.concat([p, p[:1]]), "line 5: trial 0 has two rows"),
        (lambda p: p.assign(trial=[0, 2, 1]), "line 3: trial 2 has the point of trial 1"),
        (lambda p: p.assign(heat=[200, 200, 300]), "line 4: heat=300 lies outside its bounds"),
        (lambda p: p.assign(taste=[1, 2, "good"]), "line 4: 'good' is not a number"),
        (lambda p: p.assign(taste=None, cost=None), "has no results: fill in taste, cost"),
        (lambda p: p.drop(columns="trial"), "trial"),
    ],
)
def test_a_file_with_a_mistake_is_refused_whole(lab, spoil, message):
    plan = baked(lab.ask(3, "experiment=bake.yaml"))
    assert message in lab.tell(spoil(plan), code=2)
    assert len(lab.ask("--pending")) == 3


def test_a_changed_limit_keeps_the_results_and_the_trials_that_are_out(lab):
    lab.tell(baked(lab.ask(6, "experiment=bake.yaml")))
    waiting = lab.ask(3)
    plan = lab.ask(4, "problem.limits.cost.max=7")
    assert "Took over 6 known results." in lab.said.err
    assert list(plan.trial) == [9, 10, 11, 12]
    lab.tell(baked(pd.concat([waiting, plan])))
    rows = lab.rows
    assert (len(rows), lab.best.best_f) == (13, rows[rows.cost <= 7].taste.max())


def test_a_change_before_any_result_hands_out_no_point_twice(lab):
    first = lab.ask(4, "experiment=bake.yaml")
    second = lab.ask(4, "problem.limits.cost.max=7")
    assert len(set(first.heat) | set(second.heat)) == 8


def test_a_budget_ends_the_study_until_it_is_raised(lab):
    lab.tell(baked(lab.ask(4, "experiment=bake.yaml", "stop.evaluations=6")))
    lab.tell(baked(plan := lab.ask(4)))
    assert len(plan) == 2
    assert lab.ask(4).empty
    assert "the study has ended (evaluations)" in lab.said.err
    assert list(lab.ask(2, "stop.evaluations=20").trial) == [6, 7]


def test_a_design_by_hand_leads_to_a_search(lab):
    words = ("strategy=design", "strategy.points=grid", "strategy.levels=2")
    assert "The design has 8 points" in lab.tell(baked(lab.ask(20, "experiment=bake.yaml", *words)))
    assert len(pd.read_csv("lab/effects.csv")) == 6
    assert len(lab.ask(3, "strategy=auto")) == 3
    assert "Took over 8 known results." in lab.said.err


def test_a_plain_vector_needs_no_file(lab):
    plan = lab.ask(3, "problem.lower=[0,0]", "problem.upper=1", "tracking=none")
    lab.tell(plan.assign(f=[3, 1, 2])[["trial", "f"]])
    assert (lab.best.best_f, lab.best.x1) == (1, plan.x1[1])
    assert list(Path("lab/figures").glob("evaluations.*"))


@pytest.mark.parametrize("word", ["runs=2", "seed=1", "strategy=auto,cmaes"])
def test_it_stays_one_run(lab, cli, word):
    lab.ask(1, "experiment=bake.yaml")
    assert "one run of one population" in cli("ask", "lab", 1, word).err
    assert list(lab.ask(1).trial) == [1]


def test_the_live_page_and_mlflow_follow_each_tell(lab):
    import mlflow

    uri = f"sqlite:///{Path('lab.db').absolute()}"
    plan = baked(lab.ask(4, "experiment=bake.yaml", "tracking=mlflow", f"tracking.uri={uri}"))
    page = LivePage(CampaignFolder(Path("lab")))
    for count in (2, 4):
        lab.tell(plan[:count].assign(taste=range(count), cost=1))
        assert f"{count} evaluations" in page.parts("")["live"]["html"]
        client = mlflow.MlflowClient(uri)
        runs = client.search_runs([each.experiment_id for each in client.search_experiments()])
        assert [run.data.metrics["best_outputs/taste"] for run in runs] == [count - 1] * 2


def test_a_correction_keeps_what_it_leaves_out_and_may_add_an_output(lab):
    lab.tell(baked(lab.ask(2, "experiment=bake.yaml")).assign(crust=3))
    lab.tell(pd.DataFrame({"trial": [1], "taste": [7.5]}))
    assert "outputs: rise" in lab.tell(pd.DataFrame({"trial": [1], "rise": [2]}))
    assert list(lab.rows.loc[1, ["taste", "crust", "rise"]]) == [7.5, 3, 2]


def test_another_result_at_an_own_point_must_say_what_it_is(lab):
    own = lab.ask(1, "experiment=bake.yaml").assign(trial=None, heat=200, taste=85, cost=1)
    lab.tell(own)
    assert "write 1 for a correction, or new for a repeat" in lab.tell(own.assign(taste=8), code=2)
    assert "these trials: 2." in lab.tell(own.assign(taste=8, trial="new"))
