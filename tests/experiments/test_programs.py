"""What a program is given, and how its output is read."""

import re
import sys
from pathlib import Path

import pytest

from mulambda import InputError
from tests.support import LIGHT, campaign, write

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


@pytest.mark.parametrize("where", ["", ">&2", ">> out.dat"])
def test_a_failure_that_exits_with_0_is_no_good_design(where):
    script = f"""
        echo "f = $1" > out.dat
        case $1 in 0.[0-4]*) echo " VISCAL:  Convergence failed" {where};; esac
    """
    write("sim.sh", script)
    words = ("problem.command=sh sim.sh {a}", "problem.outputs={f: {file: out.dat}}")
    words += ("problem.fails_on=['NaN','Convergence +failed$']", "problem.on_error=worst")
    rows = campaign(*words, *ONE, "strategy=random", "stop.evaluations=12").evaluations
    assert (rows.feasible == (rows.a >= 0.5)).all()
    assert "The line is: VISCAL: Convergence failed" in rows.error[~rows.feasible].iloc[0]


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("fails_on=['*ERROR']", "'*ERROR' in problem.fails_on is no regular expression"),
        ("fails_on=['error|']", "would match any output"),
        ("fails_on=[{error: 3}]", "each in single quotes"),
        ("stdin=nowhere", "problem.stdin: there is no nowhere"),
        ("stdin=.", "must be a file"),
    ],
)
def test_a_wrong_setting_of_a_program(setting, said):
    with pytest.raises(InputError, match=re.escape(said)):
        campaign("problem.command=cat", f"problem.{setting}", *ONE)


@pytest.mark.parametrize(
    "settings",
    ["stdin: input.txt", "stdin: deck, templates: {deck: input.txt}", "stdin: ./input.txt"],
)
def test_a_template_as_standard_input(settings, cli, monkeypatch):
    write("job/input.txt", "alfa {{a}}\nf = {{a}}\n"), write("input.txt", "f = 99")
    write("job/e.yaml", f"problem: {{command: cat, objective: f, {settings}}}")
    rows = campaign("experiment=job/e.yaml", *ONE, "output=out").evaluations
    assert rows.value.tolist() == pytest.approx(rows.a.tolist())
    write("job/input.txt", "f = {{a}}\n")
    monkeypatch.chdir("out")
    assert "input.txt has changed" in cli("resume", ".", "runs=2").err


@pytest.mark.parametrize("cluster", ["inline", "local"])
def test_the_first_calls_outputs_are_shown_beside_their_lines(cli, cluster):
    write("sim.sh", "echo 'Total   mass:  3 kg (5%)'; printf 'Cd 1\\nCd 4 ok\\nCd 2' > out.dat")
    outputs = "problem.outputs={mass: {}, drag: {file: out.dat, pattern: 'Cd (.)', take: max}}"
    words = ("problem.command=sh sim.sh", outputs, "problem.objective=mass", *ONE, *LIGHT)
    said = cli("run", *words, "runs=2", f"cluster={cluster}", "cluster.cpus=1").err
    assert said.count("  mass = 3  from  Total mass: 3 kg (5%)\n") == 1
    assert "  drag = 4 (max of 3)  from  out.dat: Cd 4 ok\n" in said
