"""What a program is given, and how its output is read."""

import sys
from pathlib import Path

import pytest

from tests.support import campaign, write

ONE = ("problem.variables={a: [0, 1]}", "stop.evaluations=2", "problem.workdir=calls")


@pytest.mark.parametrize(
    ("printed", "value"),
    [
        ("0.25-104", 0.25e-104),
        ("  -0.1+301  ", -0.1e301),
        (".5D+02", 50),
        ("1.5q-3", 1.5e-3),
        ("2026-104", None),
        ("1,5", None),
        ("******", None),
    ],
)
def test_numbers_as_fortran_prints_them(printed, value):
    runs = campaign(f"problem.command=echo '{printed}'", *ONE).runs
    assert runs.best_f[0] == value if value else "must be one number" in runs.error[0]


def test_a_long_last_line_is_read_whole():
    write("sim.py", "print('log'); print(', '.join(['123456.5'] + ['-1.00000000'] * 2000))")
    command = f"problem.command={sys.executable} -S sim.py"
    assert campaign(command, "problem.constraints=2000", *ONE).runs.best_f[0] == 123456.5


def test_a_small_negative_number_is_not_taken_for_an_option():
    source = """
        import argparse
        parser = argparse.ArgumentParser()
        parser.add_argument("--a", type=float, nargs=2)
        print(sum(parser.parse_args().a))
    """
    write("sim.py", source)
    command = f"problem.command={sys.executable} -S sim.py --a {{x}}"
    found = campaign(command, "problem.lower=[-1e-5,-1e-30]", "problem.upper=0", *ONE[1:])
    assert found.runs.best_f[0] == found.best.x1[0] + found.best.x2[0] < 0


@pytest.mark.parametrize(
    ("word", "use"),
    [
        ("--in=seven", "${1#--in=}"),
        ("--in=data/seven", "${1#--in=}"),
        ("--in=../here/seven", "${1#--in=}"),
        ("data", "$1/seven"),
        ("./data/", "${1}seven"),
    ],
)
def test_relative_paths_lead_where_they_do_from_here(word, use, monkeypatch, cli):
    write("here/seven", "7"), write("here/data/seven", "7"), write("here/sim.sh", f'cat "{use}"')
    monkeypatch.chdir("here")
    campaign(f"problem.command=sh sim.sh {word}", *ONE, "output=../out")
    monkeypatch.chdir("..")
    assert cli("resume", "out", "runs=2").code == 0
    assert Path("here/data/seven").exists()


def test_a_word_stays_a_word_and_a_calls_own_files_stay_its_own():
    write("run/readme", ""), write("input.txt", "99")
    write("sim.sh", 'test "$1" = run && cat "$2"')
    assert campaign("problem.command=sh sim.sh run input.txt", *ONE).runs.best_f[0] <= 1
