"""Campaigns in IOH's format, as iohinspector reads them."""

from pathlib import Path

import pytest

import mulambda
from tests.experiments.test_imported import log_with_ioh
from tests.support import LIGHT, ask_cocopp, campaign, write

SMALL = ("strategy=cmaes,es", "runs=3", "stop.evaluations=300")


def inspected(*folders):
    import iohinspector

    manager = iohinspector.DataManager()
    for folder in folders:
        manager.add_folder(folder)
    return manager


def exported(cli, found):
    assert cli("export", str(found.path), "--format", "ioh", "--output", "out").code == 0
    return inspected("out")


def test_iohinspector_finds_our_aocc_in_the_export(cli):
    from iohinspector import metrics

    found = campaign("problem=bbob_f1,bbob_f8", "problem.dimension=2,3", *SMALL)
    data = metrics.transform_fval(exported(cli, found).load(True, True), lb=1e-8, ub=1e8)
    names = ["algorithm_name", "function_id", "dimension"]
    theirs = metrics.get_aocc(data, eval_max=300, free_vars=names).sort_values(names)
    ours = found.view(measure="aocc").summary.sort_values(["variant", "problem", "dimension"])
    assert list(theirs.AOCC) == pytest.approx(list(ours.aocc))
    log_with_ioh("theirs")
    both = inspected("out", "theirs").overview.to_pandas()
    assert set(both.query("function_name == 'Rosenbrock'").algorithm_name) == {
        "cmaes",
        "es",
        "walk",
    }


@pytest.mark.parametrize(
    "words",
    [
        "problem=b2,g6,fuzzy_curve,f24",
        "problem=b2 problem.noise=0,0.1 stop.evaluations=100,200",
        "problem=bbob_f2 problem.instance=4,5 parallel=islands,async simulate=uneven",
    ],
)
def test_any_campaign_comes_back_from_its_export(cli, words):
    found = campaign(*SMALL[:2], *words.split(), *SMALL[2:] * ("stop" not in words))
    manager = exported(cli, found)
    lasts = manager.load(False, True).to_pandas().groupby("data_id").last()
    assert sorted(lasts.evaluations) == sorted(found.runs.evaluations)
    assert sorted(lasts.raw_y) == sorted(found.traces.groupby(["cell", "run"]).best_f.last())
    assert cli("report", "out", "--output", "back").code == 0
    assert sorted(mulambda.load("back").runs.evaluations) == sorted(found.runs.evaluations)


def test_an_export_answers_views_as_its_campaign_does(cli):
    found = campaign("problem=b2,b6", "problem.dimension=3", *SMALL)
    exported(cli, found)
    both = mulambda.load(found.path, "out").view(target=10)
    ert = both.summary.set_index(["variant", "problem"]).ert
    assert dict(ert["cmaes"]) == dict(ert["cmaes (out)"])
    assert "rounded" not in both.table
    assert "rounded" in mulambda.load("out").view(target=7).table


def test_a_maximised_function_of_named_variables_joins_its_own_export(cli):
    write("mine.py", "def lift(p): return -p['a'] ** 2 - (p['kind'] == 'x')")
    variables = "problem.variables={a: {lower: -1, upper: 1}, kind: {choices: [x, y]}}"
    words = ("problem.function=mine.py:lift", "problem.maximize=true", "stop.evaluations=30")
    found = campaign(*words, variables, "runs=2")
    assert exported(cli, found).functions[0].maximization
    assert cli("report", str(found.path), "out", "--output", "both").code == 0
    both = mulambda.load("both").comparison
    assert (len(both), both.problem.nunique(), both.value.nunique()) == (2, 1, 1)


def test_iohs_logs_become_cocos(cli):
    log_with_ioh("theirs")
    assert cli("export", "theirs", "--format", "coco", "--output", "out").code == 0
    erts = ask_cocopp("out/1_walk", "[float(d.detERT([1.0])[0]) for d in data]")
    assert sorted(erts) == sorted(mulambda.load("theirs").view(target=1).summary.ert)


def test_an_export_overwrites_nothing(cli):
    found = campaign("problem=b2", *SMALL)
    write("out/mine.txt", "kept")
    words = ("export", str(found.path), "--format")
    assert "out is not empty" in cli(*words, "ioh", "--output", "out").err
    assert "no finished run on COCO's" in cli(*words, "coco", "--output", "new").err
    assert sorted(path.name for path in Path().iterdir()) == ["out", "results"]


def test_a_failed_run_is_said_to_look_finished(cli):
    write("mine.py", "import itertools\nn = itertools.count(-3)\ndef f(x): return 1 / next(n)")
    words = ("problem.function=mine.py:f", "problem.start=[1,1]", "stop.evaluations=9")
    assert cli("run", *words, *LIGHT, "output=one").code == 1
    said = cli("export", "one", "--format", "ioh", "--output", "out")
    assert "1 failed run will look finished" in said.err
