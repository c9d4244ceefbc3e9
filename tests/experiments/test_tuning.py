import re
import signal
from pathlib import Path

import pandas as pd
import pytest

import mulambda
from tests.support import (
    LIGHT,
    MULAMBDA,
    UNTRACKED,
    finish,
    lines_in,
    plan_of,
    start,
    wait_for,
    write,
)

CELL = ("problem=b2", "strategy.adaptation=cma", "strategy.mu=1")


def test_tuning_finds_a_small_lambda_and_writes_a_config(cli):
    result = cli(
        "tune",
        *LIGHT,
        *CELL,
        "strategy.lambda=range(2,41)",
        "tune.evaluations=120",
        "stop.evaluations=3e4",
        "output=t",
    )
    assert result.code == 0
    found = int(re.search(r"Tuned: strategy.lambda=(\d+)", result.out)[1])
    assert 4 <= found <= 10
    assert "tuned is best on b2" in result.out
    assert "no effect" not in result.err
    confirmed = mulambda.load("t/confirm").runs
    assert (set(confirmed.variant), set(confirmed.seed)) == ({"tuned", "defaults"}, {2})
    (cell,) = plan_of("experiment=t/tuned.yaml").cells.values()
    assert [cell.value(f"strategy.{key}") for key in ("lambda", "mu", "adaptation")] == [
        found,
        1,
        "cma",
    ]
    before = Path("t/search/records.jsonl").read_bytes()
    assert cli("resume", "t").out == result.out
    assert Path("t/search/records.jsonl").read_bytes() == before
    for text, message in (
        ('{"format": 99}', "has format 99"),
        ('{"format": 2}', "damaged"),
        ("{", "Cannot read"),
    ):
        Path("t/tuning.json").write_text(text)
        assert message in cli("resume", "t").err


def test_several_problems_and_kinds_of_settings(cli):
    searched = (
        "strategy.selection=comma,median",
        "strategy.r_p=interval(0.05,0.9)",
        "strategy.mu=range(1,200)",
    )
    sizes = ("tune.evaluations=30", "tune.repeats=1", "runs=2", "stop.evaluations=2000")
    result = cli("tune", *LIGHT, "problem=b2,b4", "problem.dimension=2", *searched, *sizes)
    assert result.code == 0
    assert ("r_p=" in result.out) == ("selection=median" in result.out)


@pytest.mark.parametrize("problems", ["b2", "b2,b3"])
def test_any_hit_beats_any_miss_and_misses_go_by_their_values(cli, problems):
    words = (f"problem={problems}", "stop.evaluations=3000", "tune.repeats=1", "runs=1")
    words += ("strategy.lambda=6,50,500", "strategy.rho=1,2", "tune.evaluations=40")
    assert cli("tune", *LIGHT, *CELL, *words, "output=t").code == 0
    tried = pd.read_csv("t/tried.csv").sort_values("score")
    assert list(tried["strategy.lambda"][:3]) == [6, 50, 500]
    assert list(tried.successes[:3] > 0) == [True, False, False]
    assert list(tried.status) == ["done"] * 3 + ["impossible"] * 3
    assert tried.tries.sum() == 40


def test_candidates_and_finalists_race_and_each_run_is_paid_once(cli):
    words = ("strategy.lambda=range(2,200)", "tune.evaluations=60", "tune.repeats=8", "runs=12")
    words += ("problem.dimension=3", "tune.finalists=20", *LIGHT)
    assert cli("tune", *CELL, *words, "output=t").code == 0
    tried = pd.read_csv("t/tried.csv")
    assert tried.variant.is_unique
    assert tried.runs.sum() < 0.6 * 8 * len(tried)
    assert tried.runs.sum() <= lines_in("t/search/records.jsonl") <= tried.runs.sum() + 3 * 7
    assert (tried.runs == tried.dropped_after.fillna(8)).all()
    assert mulambda.load("t/search").summary.runs.sum() == tried.runs.sum()
    assert mulambda.load("t/playoff").ranking.dropped_after.notna().sum() > 5
    assert set(mulambda.load("t/confirm").summary.runs) == {12}
    assert cli("tune", *CELL, *words, "race=false", "output=whole").code == 0
    assert set(pd.read_csv("whole/tried.csv").runs) == {8}
    assert set(mulambda.load("whole/playoff").summary.runs) == {12}


def instances_in(stage):
    cells = mulambda.load(stage)._outputs.data.cells
    return {cell.instance_of(run) for cell in cells for run in range(cell.runs)}


@pytest.mark.parametrize("given", [(), ("problem.instances=[1,3]",)])
def test_the_last_comparison_has_instances_and_problems_of_its_own(cli, given):
    words = ("problem=bbob_f1", "problem.dimension=2", "strategy=cmaes", "strategy.lambda=5,9,30")
    words += ("tune.evaluations=9", "tune.repeats=2", "runs=4", "stop.evaluations=300", *LIGHT)
    assert cli("tune", *words, *given, "tune.test_problems=bbob_f2,bbob_f8", "output=t").code == 0
    assert instances_in("t/confirm") == ({2, 4, 5, 6} if given else {1, 2, 3, 4})
    assert not instances_in("t/confirm") & (instances_in("t/search") | instances_in("t/playoff"))
    assert bool(given) == bool(instances_in("t/search") & instances_in("t/playoff"))
    problems = [set(mulambda.load(f"t/{s}").runs.problem) for s in ("search", "playoff", "confirm")]
    assert problems == [{"bbob_f1"}, {"bbob_f1"}, {"bbob_f2", "bbob_f8"}]


def test_a_killed_search_on_ray_ends_as_one_in_this_process():
    write("hill.py", "def f(x): return -float(x @ x)")
    words = ("problem.function=hill.py:f", "problem.maximize=true", "problem.start=[1,1]", "runs=3")
    words += ("strategy=cmaes", "strategy.lambda=range(4,99)", "stop.evaluations=100")
    words += ("tune.evaluations=40", "tune.finalists=2")
    expected = finish(*MULAMBDA, "tune", *words, *LIGHT, "output=here")[0]
    assert int(re.search(r"Tuned: strategy.lambda=(\d+)", expected)[1]) < 15
    process = start(*MULAMBDA, "tune", *words, *UNTRACKED, "output=there")
    wait_for(lambda: Path("there/tried.csv").exists())
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert not Path("there/playoff").exists()
    assert finish(*MULAMBDA, "resume", "there")[0] == expected.replace("=here/", "=there/")
    assert Path("there/tried.csv").read_text() == Path("here/tried.csv").read_text()
    assert not list(Path("there").glob("search/journals/*"))


def test_an_error_of_the_objective_ends_the_search_until_it_is_mended(cli):
    write("bowl.py", "def f(x): return 1 / 0")
    words = ("problem.function=bowl.py:f", "problem.start=[1,1]", "stop.evaluations=30", "runs=2")
    words += ("strategy=cmaes", "strategy.lambda=4,8", "tune.evaluations=4", *LIGHT, "output=t")
    assert "The search failed" in finish(*MULAMBDA, "tune", *words, code=2)[1]
    write("bowl.py", "def f(x): return float(x @ x)")
    out, err = finish(*MULAMBDA, "resume", "t")
    assert ("Tuned: " in out, "journal" in err) == (True, False)
    finish(*MULAMBDA, "resume", "t/search", "runs=6")
    assert len(mulambda.load("t/search").runs) == 12


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Name what to tune"),
        (["strategy.r_p=interval(0.1,2.0)"], "strategy.r_p=2.0"),
        (["strategy.cr=0.1,0.2"], "es has no setting strategy.cr"),
        (["strategy.lambda=5,6", "tune.test_problems=[b4,b2]"], "has b2, as the search does"),
        (["strategy.lambda=5,6", "tune.test_problems=b44"], "did you mean b4"),
        (["strategy.lambda=5,6", "stop.evaluations=9*${strategy.lambda}"], "cannot follow"),
        (["strategy.lambda=5,6", "strategy=es,de"], "one strategy at a time"),
    ],
)
def test_a_wrong_search_space_is_refused(cli, words, message):
    result = cli("tune", *CELL, *words)
    assert result.code == 2
    assert message in result.err
