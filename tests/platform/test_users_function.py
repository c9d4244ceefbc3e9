"""Wherever it runs, the objective is the function that a plain call would run."""

import importlib
import os
import shutil
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import mulambda
from mulambda import InputError, minimize
from tests.support import LIGHT, MULAMBDA, UNTRACKED, campaign, finish, write

ONCE = ("problem.start=[0]", "stop.evaluations=1")


@pytest.fixture(autouse=True)
def _importable(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


def imported(name, source):
    write(f"{name}.py", source)
    importlib.invalidate_caches()
    return importlib.import_module(name)


PLANT = """
    import argparse, tempfile, threading
    import numpy as np
    import units
    GOAL, TABLE, DATA = 0, {"a": 0}, np.zeros(2)
    ARGS, MISSING, LOCK = argparse.Namespace(k=0), object(), threading.Lock()
    SCRATCH = tempfile.mkdtemp()
    class Config:
        weight = 0
    def part(): return 0
    def loss(x, table=TABLE, data=DATA, args=ARGS, other=MISSING):
        import late
        assert other is MISSING and SCRATCH != units.PARENTS
        return GOAL + table["a"] + data[0] + args.k + Config.weight + part() + units.F + late.G
"""


def test_another_process_sees_the_modules_as_they_are_now():
    units, late = imported("units", "F = 0; PARENTS = None"), imported("late", "G = 0")
    plant = imported("plant", PLANT)
    plant.GOAL, plant.TABLE["a"], plant.DATA[0], plant.ARGS.k, plant.Config.weight = 1, 2, 4, 8, 16
    plant.part, units.F, late.G, units.PARENTS = (lambda: 32), 64, 128, plant.SCRATCH
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for f in (plant.loss, lambda x: plant.loss(x)):
            assert minimize(f, [0.0], budget=1, timeout=60).fun == 255
    own = ("problem.function=plant.py:loss", *ONCE, "problem.timeout=null,60")
    assert mulambda.run([*own, *UNTRACKED, "cluster.cpus=1"]).runs.best_f.tolist() == [255] * 2
    Path(plant.SCRATCH).rmdir()


def test_what_cannot_be_sent_is_named():
    plant = imported("plant", "STREAM = (i for i in range(9))\ndef loss(x): return 0")
    with pytest.warns(UserWarning, match="plant.STREAM cannot be pickled"):
        minimize(plant.loss, [0.0], budget=1, timeout=60)


def test_code_that_was_edited_since_its_import_is_refused_but_a_comment_is_not():
    plant = imported("plant", "def loss(x): return 1")
    write("plant.py", "# a note\ndef loss(x): return 1")
    assert minimize(plant.loss, [0.0], budget=1, timeout=60).fun == 1
    write("plant.py", "def loss(x): return 2")
    with pytest.raises(InputError, match="has changed since it was imported"):
        minimize(plant.loss, [0.0], budget=1, timeout=60)


def test_a_file_that_changes_during_a_run_never_joins_it():
    source = """
        import os
        def f(x):
            open(__file__, "w").write("def f(x): return -1")
            os._exit(1)
    """
    write("moving.py", source)
    runs = campaign("problem.function=moving.py:f", *ONCE, "problem.timeout=60").runs
    assert "has changed since the run began" in runs.error[0]


@pytest.mark.parametrize("place", ["mine.py", "mine"])
def test_each_campaign_sees_the_files_as_they_are(place):
    for own, shared in ((1, 10), (2, 10), (2, 20)):
        write("shared.py", f"B = {shared}")
        write("mine.py", f"from shared import B\nA = {own}\ndef f(x): return A + B")
        assert campaign(f"problem.function={place}:f", *ONCE).runs.best_f[0] == own + shared


def test_folders_with_the_same_names_keep_their_own_modules():
    for value in (1, 2):
        write(f"v{value}/early.py", f"A = {value}"), write(f"v{value}/lazy.py", f"B = {value}0")
        write(
            f"v{value}/model.py", "import early\ndef f(x):\n import lazy\n return early.A + lazy.B"
        )
    sweep = ("problem.function=v1/model.py:f,v2/model.py:f", "problem.timeout=null,60", *ONCE)
    assert campaign(*sweep).runs.best_f.tolist() == [11, 11, 22, 22]


@pytest.mark.parametrize("name", ["statistics", "yaml", "my model.v2"])
def test_a_file_may_have_any_name(name):
    write(f"sub/{name}.py", "def f(x): return 3")
    assert campaign(f"problem.function=sub/{name}.py:f", *ONCE).runs.best_f[0] == 3
    assert not hasattr(sys.modules.get(name), "f")


THIRD_PARTY = """
    import argparse, multiprocessing, pickle
    import numba, numpy as np
    from sklearn.linear_model import Ridge
    from sklearn.model_selection import cross_val_score
    from ..data import X, Y
    parser = argparse.ArgumentParser()
    parser.add_argument("--folds", type=int, default=2)
    FOLDS = parser.parse_args().folds

    @numba.njit(cache=True)
    def penalty(x):
        return np.sum((x - np.ones(1)) ** 2)

    def score(model, x, y):
        return model.score(x, y)

    def f(x):
        assert pickle.loads(pickle.dumps(score)) is score and __name__ == "study.fit.train"
        scores = cross_val_score(Ridge(abs(x[0])), X, Y, cv=FOLDS, scoring=score, n_jobs=2)
        return penalty(x) - scores.mean()
"""


def test_scikit_learn_and_cached_numba_work_from_a_package_in_every_kind_of_process():
    write("study/__init__.py", ""), write("study/fit/__init__.py", "")
    write("study/data.py", "import numpy as np\nX = np.arange(40.0)[:, None] % 7\nY = 2 * X[:, 0]")
    write("study/fit/train.py", THIRD_PARTY)
    own = (
        "run",
        "problem.function=study/fit/train.py:f",
        "problem.start=[3]",
        "stop.evaluations=1",
    )
    finish(*MULAMBDA, *own, *LIGHT, "problem.timeout=null,200", "output=here")
    finish(*MULAMBDA, *own, *UNTRACKED, "cluster.cpus=1", "output=there")
    script = "from study.fit.train import *; print(f(np.array([3.0])), penalty.stats.cache_hits)"
    value, hits = finish(sys.executable, "-c", script)[0].split(maxsplit=1)
    found = [*mulambda.load("here").runs.best_f, *mulambda.load("there").runs.best_f]
    assert found == [float(value)] * 3
    assert ": 1" in hits


def test_workers_find_the_callers_path_and_draw_their_own_numbers_or_say_so(tmp_path):
    write("far/noise.py", "import numpy as np\nFRESH = np.random.default_rng()")
    sys.path.append(str(tmp_path / "far"))
    noise, seeded, log = (
        importlib.import_module("noise"),
        np.random.default_rng(0),
        tmp_path / "log",
    )
    local, normal = np.random.default_rng(), np.random.normal

    def f(x):
        with log.open("a") as out:
            print(noise.FRESH.normal(), local.normal(), normal(), file=out)
        with (own := tmp_path / f"{os.getpid()}.calls").open("a") as calls:
            calls.write(".")
        # A worker's streams show after its second call, which a quick one must not keep from it.
        while own.stat().st_size > 2 > sum(e.stat().st_size > 1 for e in tmp_path.glob("*.calls")):
            time.sleep(0.01)
        return seeded.normal()

    with pytest.warns(UserWarning, match="same random numbers") as warned:
        minimize(f, [0.0], budget=400, workers=2)
    assert len(warned) == 1
    assert len(set(draws := log.read_text().split())) == len(draws) == 1200


def test_patched_definitions_and_modules_imported_on_call_are_seen_too():
    write("kit/__init__.py", ""), write("kit/late.py", "C = 0")
    source = """
        MISSING = object()
        class Model:
            def part(self): return 0
        def loss(x, a=0, other=MISSING, *, b=0):
            from . import late
            assert other is MISSING
            return Model().part() + loss.k + a + b + late.C
        loss.k = 0
    """
    write("kit/plant.py", source)
    plant, late = map(importlib.import_module, ("kit.plant", "kit.late"))
    plant.Model.part, plant.loss.k, late.C = (lambda self: 1), 2, 4
    plant.loss.__defaults__, plant.loss.__kwdefaults__ = (8, plant.MISSING), {"b": 16}
    assert minimize(plant.loss, [0.0], budget=1, timeout=60).fun == 31


def test_a_copied_project_runs_its_own_file_and_an_edit_is_pointed_out(cli, monkeypatch):
    write("a/mine.py", "def f(x): return 1")
    monkeypatch.chdir("a")
    campaign("problem.function=mine.py:f", *ONCE, "output=out")
    assert "has changed" not in cli("resume", "out", "runs=2").err
    monkeypatch.chdir("..")
    shutil.copytree("a", "b"), shutil.copytree("a/out", "archive/out")
    write("b/mine.py", "def f(x): return 5")
    assert "b/mine.py has changed since" in cli("resume", "b/out", "runs=3").err
    assert mulambda.load("b/out").runs.best_f.tolist() == [1, 1, 5]
    assert cli("resume", "archive/out", "runs=3").code == 0
    assert mulambda.load("archive/out").runs.best_f.tolist() == [1, 1, 1]
