"""Running a campaign again from what its folder keeps."""

import contextlib
import json
import os
import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest

import mulambda
from tests.support import DATA, LIGHT, MULAMBDA, ROOT, finish, lines_in, start, wait_for, write

WING = ("problem.function=wing.py:drag", "problem.dimension=2", "problem.start=[1,1]")
WING += ("strategy=cmaes", "stop.evaluations=30", "runs=2")
SAME = "All results are the same as the original's"


def run(*words, **options):
    return "".join(finish(*MULAMBDA, *words, **options))


def write_wing(shift="0.25"):
    write("shape.py", f"SHIFT = {shift}")
    write("wing.py", "from shape import SHIFT\ndef drag(x): return float(((x - SHIFT) ** 2).sum())")


def test_benchmarks_repeat(cli):
    cli("run", "problem=b2,b6", "strategy=es,de", "stop.evaluations=300", *LIGHT, "output=one")
    said = cli("rerun", "one", "--output", "again")
    assert (said.code, f"{SAME}, in 40 runs" in said.out) == (0, True)
    assert pd.read_csv("again/differences.csv").empty
    assert Path("again/table.md").read_text() == Path("one/table.md").read_text()
    assert not Path("again/project").exists()
    assert "already holds a campaign" in cli("rerun", "one", "--output", "one").err
    assert "runs cannot be set here" in cli("rerun", "one", "runs=3").err


def test_the_kept_code_is_run_whatever_has_become_of_the_project():
    write_wing()
    run("run", *WING, *LIGHT, "output=one")
    write_wing("0.5")
    assert SAME in run("rerun", "one", "--output", "again", "cluster=local", "cluster.cpus=2")
    compared = run("report", "one", "again", "--compare", "figures=false")
    assert "in the 1 cell that both have" in compared
    assert "rows of their own" not in compared
    Path("elsewhere").mkdir()
    shutil.move("again", "elsewhere/received")
    for file in Path().glob("*.py"):
        file.unlink()
    assert SAME in run("rerun", "received", cwd="elsewhere")


def test_a_changed_result_is_named_with_the_changed_versions(cli):
    write("shift.txt", "0.25")
    write_wing("float(open(__file__.replace('shape.py', 'shift.txt')).read())")
    run("run", *WING, *LIGHT, "output=one")
    manifest = json.loads(Path("one/campaign.json").read_text())
    manifest["versions"]["numpy"] = "1.0"
    write("one/campaign.json", json.dumps(manifest))
    write("shift.txt", "0.5")
    said = run("rerun", "one", "--output", "again")
    assert "differ from the original's in 2 of 2 runs" in said
    assert "numpy 1.0 is now" in said
    assert "Files that your code opens" in said
    found = pd.read_csv("again/differences.csv")
    assert list(found.old) == pytest.approx(list(mulambda.load("one").runs.best_f))
    assert list(found.new) == pytest.approx(list(mulambda.load("again").runs.best_f))


def test_a_rerun_moves_with_its_project():
    Path("first").mkdir()
    with contextlib.chdir("first"):
        write("shift.txt", "0.25")
        write_wing("float(open(__file__.replace('shape.py', 'shift.txt')).read())")
        run("run", *WING, *LIGHT, "output=one")
        run("rerun", "one", "--output", "again")
    Path("first").rename("second")
    run("resume", "again", "runs=3", cwd="second")
    assert f"{SAME}, in 3 runs" in run("rerun", "again", cwd="second")


def test_modules_by_name_and_on_the_python_path_come_from_their_copies():
    write("library/shape.py", "SHIFT = 0.25")
    write("work/wing.py", "def drag(x):\n import shape\n return float(abs(x - shape.SHIFT).sum())")
    shutil.copy(ROOT / "examples/scheme/two_point.py", "work")
    options = {"cwd": "work", "env": os.environ | {"PYTHONPATH": str(Path("library").absolute())}}
    words = ("problem.function=wing:drag", *WING[1:3], *WING[4:], "plugins=two_point")
    words += ("strategy=es", "strategy.adaptation=two_point")
    run("run", *words, *LIGHT, "output=one", **options)
    for name in ("library/shape.py", "work/wing.py", "work/two_point.py"):
        write(name, "raise SystemExit('this is the edited file')")
    assert SAME in run("rerun", "one", "--output", "again", **options)


def test_a_program_and_its_templates_and_points_come_from_their_copies():
    write("sim.sh", "#!/bin/sh\nexec cat deck.txt").chmod(0o755)
    write("deck.txt", "{{x1}}")
    write("points.csv", "x1\n0.25\n0.75\n")
    words = ("problem.command=./sim.sh", "problem.templates=deck.txt", "problem.dimension=1")
    words += ("problem.lower=0", "problem.upper=1", "strategy=design", "strategy.points=points.csv")
    run("run", *words, *LIGHT, "output=one")
    for name in ("sim.sh", "deck.txt", "points.csv"):
        Path(name).unlink()
    assert SAME in run("rerun", "one", "--output", "again")
    assert list(mulambda.load("again").evaluations.value) == [0.25, 0.75]


def test_a_study_that_has_moved_on_repeats_step_by_step(cli):
    write("wing.py", "def drag(x): return {'f': float(x @ x), 'g': float(x[0])}")
    words = ("problem.objective=f", "problem.limits={g: {min: 0.2}}", *WING[:-1], "parallel=none")
    assert cli("run", *words, *LIGHT, "output=one").code == 0
    assert cli("resume", "one", "problem.limits.g.min=0.5").code == 0
    assert f"{SAME}, in 2 runs" in run("rerun", "one")


def test_an_interrupted_rerun_goes_on_with_the_kept_code():
    write_wing()
    run("run", *WING, "problem.delay=0.02", *LIGHT, "output=one")
    write_wing("0.5")
    for then in (("resume", "again"), ("rerun", "one", "--output", "again")):
        shutil.rmtree("again", ignore_errors=True)
        process = start(*MULAMBDA, "rerun", "one", "--output", "again")
        wait_for(lambda: lines_in("again/journals/*") > 3)
        process.send_signal(signal.SIGINT)
        process.communicate()
        assert SAME in run(*then)


def test_a_folder_that_kept_no_sources_runs_on_todays(cli):
    shutil.copytree(DATA / "format_2", "old")
    assert cli("rerun", "old", "--output", "again", *LIGHT).code == 0
    assert len(mulambda.load("again").runs) == len(mulambda.load("old").runs)
    write_wing()
    run("run", *WING, *LIGHT, "output=one")
    shutil.rmtree("one/sources")
    write_wing("0.5")
    said = run("rerun", "one")
    assert "shape.py has changed" in said
    assert "in 2 of 2 runs" in said


def test_a_tracked_call_is_refused(cli):
    quiet = {"tracking": "none", "figures": False}
    mulambda.minimize(sum, [1, 1], budget=5, output="one", campaign=quiet)
    assert "make that call again" in cli("rerun", "one", "--output", "again").err
    assert not Path("again").exists()
