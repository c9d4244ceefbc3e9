"""A column holds one algorithm, a failure is no result, and different cells stay apart."""

import pandas as pd
import pytest

from mulambda.extend import register_optimizer
from tests.support import LIGHT, campaign, plan_of, write

OWN = ("problem.function=bowl.py:f", "problem.start=[1,1]", "stop.evaluations=40")


@pytest.fixture(autouse=True)
def _bowl(_own_folder):
    write("bowl.py", "def f(x, fails=False): return 1 / 0 if fails and x[0] != 1 else x @ x")


@pytest.mark.parametrize(
    ("more", "models"),
    [
        ((), ["async"]),
        (("runs=2",), ["sync"]),
        (("seed=0,1",), ["sync"] * 2),
        (("strategy=es", "strategy.selection=comma,median"), ["sync", "none"]),
        (("runs=2", "strategy.asynchronous=true", "parallel.workers=2"), ["async"]),
        (("runs=2", "parallel=async"), ["async"]),
        (("runs=2", "simulate=equal"), ["async"]),
        (("problem=python,b2", "strategy=cmaes", "problem.dimension=2"), ["none"] * 2),
    ],
)
def test_a_comparison_gets_a_model_that_repeats(more, models):
    assert [cell.value("parallel") for cell in plan_of(*OWN, *more).cells.values()] == models


def test_a_column_whose_algorithm_differs_by_row_says_so():
    write("e.yaml", "variants: {wide: {strategy.lambda: 20}}")
    found = campaign(*OWN, "experiment=e.yaml", "problem=python,b2", "problem.dimension=2")
    own, benchmark = found.summary.variant
    assert own.startswith("wide strategy=cmaes")
    assert benchmark.startswith("wide strategy=es")


def test_a_variant_that_failed_is_neither_worse_nor_ranked(monkeypatch):
    from mulambda.strategies.baselines.pattern import PatternSearch

    monkeypatch.setattr(PatternSearch, "__init__", lambda *args: 1 / 0)
    found = campaign("problem=b2,b6", "strategy=pattern,cmaes,random", "stop.evaluations=300")
    table = pd.read_csv(found.path / "table.csv").set_index(["problem", "variant"]).loc["b2"]
    assert table.mark.to_dict() == {"pattern": "failed", "cmaes": "best", "random": "worse"}
    assert table.mean_rank.tolist() == pytest.approx([float("nan"), 1, 2], nan_ok=True)
    assert "| b2 | failed |" in found.table
    assert found.finding.startswith("cmaes is best on 2 of 2")
    assert found.finding.endswith("; pattern failed with errors.")


def test_the_points_before_an_error_win_nothing(cli):
    words = ("problem.options={fails: true}", "strategy=cmaes,es", "runs=4")
    found = campaign(*OWN, *words)
    assert found.runs.best_f.tolist() == [2] * 8
    assert pd.read_csv(found.path / "table.csv").value.isna().all()
    assert cli("report", found.path).code == 0


def test_values_that_print_alike_keep_their_columns():
    found = campaign("problem=b2", "strategy.sigma0=1,1.0000000000001", "stop.evaluations=9")
    assert found.summary.variant.nunique() == len(pd.read_csv(found.path / "table.csv")) == 2


def test_coco_gets_a_folder_for_each_budget_but_not_for_each_dimension():
    sweep = ("problem.dimension=2,3", "stop.evaluations=10,20", "problem=bbob_f1")
    folders = sorted((campaign(*sweep, "runs=1").path / "coco").iterdir())
    assert [len(list(folder.glob("*.info"))) for folder in folders] == [2, 2]


def test_a_variable_may_be_called_like_a_column():
    write("f.py", "def f(p): return p['run'] + p['cell']")
    own = ("problem.function=f.py:f", "problem.variables={run: [1, 2], cell: [1, 2]}")
    first = campaign(*own, "stop.evaluations=50", "output=out").best
    assert (first["run"][0], first["x.run"][0] + first["x.cell"][0]) == (0, first.best_f[0])
    again = campaign(*own, "stop.evaluations=1", "problem.warm_start=out/best.csv")
    assert again.runs.best_f[0] == first.best_f[0]


@pytest.mark.usefixtures("registries")
def test_crashing_wins_nothing():
    @register_optimizer("quick")
    def quick(f, task, risk=0.0):
        if task.rng.random() < risk or (risk and task.n == 3):
            raise ArithmeticError
        for _ in range(10 if risk else 100):
            f(task.rng.random(task.n))
        f(0 * task.x0)

    words = ("problem=b2", "problem.dimension=2,3", "strategy=quick", "stop.evaluations=500")
    found = campaign(*words, "strategy.risk=0,0.6")
    failed = found.summary.failed[1]
    assert 0 < failed < 10
    assert found.summary.ert[1] == pytest.approx(12 + 500 * failed / (10 - failed))
    assert found.ranking[["mean_rank", "failed"]].to_numpy().tolist() == [[1, 0], [2, 10 + failed]]
    assert "failed runs" in (found.path / "ranking.md").read_text()


@pytest.mark.usefixtures("registries")
def test_a_tuning_outlives_settings_that_crash(cli):
    register_optimizer("frail")(lambda f, task, k=1: f(task.x0 * (1 / (k % 2 * k))))
    words = ("problem=b2", "strategy=frail", "strategy.k=range(1,9)", "tune.evaluations=30")
    assert "Tuned: strategy.k=7" in cli("tune", *LIGHT, *words, "tune.repeats=1", "runs=2").out


def test_the_caption_names_identical_runs_and_unequal_budgets():
    table = campaign("problem=b2", "strategy=scipy,es", "stop.generations=9", "runs=2").table
    assert "all runs of scipy are the same" in table
    assert "unequal budgets: 10 to 915 evaluations" in table
