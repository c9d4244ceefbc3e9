"""A program's input files, and the folder of each call."""

import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mulambda.platform.programs.templates import Placeholder
from tests.support import LIGHT, campaign, write

POINT = "problem.variables={r1: {lower: 0, upper: 9, start: 1.5}, n: {choices: [7], start: 7}}"
ONE = (POINT, "stop.evaluations=1", "problem.keep=true", "output=out")


def first_call():
    (folder,) = Path("out/calls").glob("*-0-0")
    return folder


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_only_placeholders_change(encoding, ending):
    deck = "* Größe µ\nr = {{r1}} {r1} {{{r1}}} ${r1}\n"
    deck += "{{ n }}|{{r1:8.2e}}|{{n:03d}} {{1,2}} {%x%} }}{{"
    filled = "* Größe µ\nr = 1.5 {r1} {1.5} ${r1}\n7|1.50e+00|007 {{1,2}} {%x%} }}{{"
    Path("deck").write_bytes(deck.replace("\n", ending).encode(encoding))
    found = campaign(
        "problem.command=cat deck", "problem.templates=[deck]", "problem.outputs=[r]", *ONE
    )
    assert found.runs.best_f[0] == 1.5
    assert (first_call() / "deck").read_bytes() == filled.replace("\n", ending).encode(encoding)


@pytest.mark.parametrize(
    ("templates", "word"),
    [
        ("[decks/a.in]", "decks/a.in"),
        ("[decks/a.in]", "a.in"),
        ("[decks/a.in]", "./decks/a.in"),
        ("[decks/a.in]", "HERE/decks/a.in"),
        ("['HERE/decks/a.in']", "a.in"),
        ("['HERE/decks/a.in']", "decks/a.in"),
        ("[decks]", "decks/a.in"),
        ("{b.in: decks/a.in}", "b.in"),
    ],
)
def test_the_command_gets_the_filled_copy_however_it_names_it(templates, word, cli, monkeypatch):
    source = write("decks/a.in", "{{r1}}\n")
    words = (f"problem.command=cat {word}", f"problem.templates={templates}")
    found = campaign(*(w.replace("HERE", str(Path.cwd())) for w in words), *ONE)
    assert found.runs.best_f[0] == 1.5, found.runs.error[0]
    monkeypatch.chdir("decks")
    assert cli("resume", "../out", "runs=2").code == 0
    assert source.read_text() == "{{r1}}\n"


def test_a_script_can_be_a_template_of_a_plain_vector():
    write("run.sh", "#!/bin/sh\necho {{x2}} {{trial}}\n").chmod(0o755)
    words = ("problem.command=./run.sh", "problem.templates=run.sh", "problem.constraints=1")
    assert campaign(*words, "problem.start=[1,2]", "stop.evaluations=1").runs.best_f[0] == 2


@pytest.mark.parametrize("key", ["files", "templates"])
def test_no_call_reads_an_old_result_or_writes_to_the_users_files(key):
    write("case/in", "{{r1}}"), write("case/mesh", "3"), write("case/out/result", "f = 99")
    write("result", "g = 99")
    write(
        "sim.sh", 'echo "f = $(cat case/in)$(cat case/mesh)" >> case/out/result; echo g = 2 >> "$1"'
    )
    given = {"files": "[case]", "templates": "[case/in]"} if key == "files" else {key: "[case]"}
    outputs = "{f: {file: case/out/result, take: first}, g: {file: result, take: first}}"
    words = (
        "problem.command=sh sim.sh result",
        f"problem.outputs={outputs}",
        "problem.objective=f",
    )
    if key == "templates":
        write("sim.sh", "mkdir -p case/out; " + Path("sim.sh").read_text())
    found = campaign(*words, *(f"problem.{k}={v}" for k, v in given.items()), *ONE)
    assert (found.best.f[0], found.best.g[0]) == (1.53, 2), found.runs.error[0]
    kept = [Path(name).read_text() for name in ("case/in", "case/out/result", "result")]
    assert kept == ["{{r1}}", "f = 99", "g = 99"]


@pytest.mark.parametrize(
    ("deck", "more", "said"),
    [
        ("{{n}}\n{{rl}}", [], "deck, line 2: 'rl'"),
        ("{{n}} {{r1}}\r\n\r\n{{R1}}", [], "line 3: 'R1': did you mean r1?"),
        ("{{r1:d}}", [], "deck, line 1: r1 cannot take this format"),
        ("{{n}}{{r1:3.2f}}", [], "1.50 is wider than 3"),
        ("{{n}}{{r1:3.1f}}", ["problem.variables.r1.upper=10"], "10.0 is wider than 3"),
        ("{{n}}{{r1:.1f}}", ["problem.variables.r1.lower=0.01"], "0.01 is written as 0.0"),
        ("{{n}}\n{{r1 * 2}}", [], "line 2: {{r1 * 2}} is not filled in"),
        ("{{r1:99999999999}}", [], "at most 1,000"),
        pytest.param("{{n}}" * 500_001, [], "over 500,000 placeholders", id="many"),
        pytest.param("".join(f"{{{{v{k}}}}}" for k in range(10_001)), [], "no variable", id="odd"),
        pytest.param("{{" + " " * 10**6 + "{{rl}}", [], "line 1: 'rl'", id="blank"),
        ("", ["problem.templates=[dekc]"], "there is no dekc"),
        ("", ["problem.outputs=[a,b]"], "Set problem.objective to one of a, b"),
        ("", ["problem.outputs=[gain]", "problem.limits.gian.min=1"], "did you mean gain?"),
        ("", ["problem.outputs={a: {file: deck}}"], "is a template"),
        ("", ["problem.objective=a", "problem.constraints=1"], "use problem.limits"),
    ],
)
def test_a_mistake_is_named_before_any_call(cli, deck, more, said):
    Path("deck").write_bytes(deck.encode())
    done = cli("run", "problem.command=cat deck", "problem.templates=[deck]", *ONE, *more, *LIGHT)
    assert (done.code, Path("out").exists()) == (2, False)
    assert said in done.err


@pytest.mark.parametrize("cluster", ["inline", "local"])
def test_a_pattern_that_backtracks_without_end_ends_the_run(cluster):
    source = "problem.outputs={f: {pattern: '(?:a+)+ = (.+)'}}"
    words = (f"problem.command=echo {'a' * 60}", source, "problem.on_error=worst", POINT)
    found = campaign(*words, f"cluster={cluster}", "cluster.cpus=1", "stop.evaluations=50")
    assert "'(?:a+)+ = (.+)' took over 2 s for 61 letters" in found.runs.error[0]
    assert len(found.evaluations) <= 1


def test_an_unused_variable_a_decks_own_braces_and_a_changed_deck_are_pointed_out(cli):
    words = ("run", "problem.command=cat deck", "problem.templates=[deck]", *ONE, *LIGHT)
    write("deck", "{{r1}}")
    assert "nor a template uses n." in cli(*words, "--dry-run").err
    write("deck", "{{r1}} {n}")
    assert "double braces: {{n}}" in cli(*words, "--dry-run").err
    unlisted = [word for word in words if "templates" not in word]
    assert "deck holds {{r1}}, which is filled in only" in cli(*unlisted, "--dry-run").err
    write("deck", "set list {{alphabet}} {{n}}\n{{r1}}")
    assert "{{alphabet}} in the templates names no variable" in cli(*words).err
    write("deck", "{{n}}\n{{r1}}")
    assert "deck has changed since" in cli("resume", "out", "runs=2").err


def test_kept_folders_are_named_by_cell_run_and_trial():
    write("deck", '{"f": {{r1}}, "more": {"n": {{n}}}}')
    words = ("problem.command=cat deck", "problem.templates=[deck]", "problem.objective=f")
    rows = campaign(*words, *ONE, "stop.evaluations=3", "runs=2", "problem.workdir=w").evaluations
    names = [f"{row.cell}-{row.run}-{row.trial}" for row in rows.itertuples()]
    assert sorted(os.listdir("w")) == sorted(names)  # noqa: PTH208
    assert f'"f": {rows.r1[5]},' in Path("w", names[5], "deck").read_text()
    assert rows["more.n"].tolist() == [7] * 6


def test_an_experiment_finds_the_files_beside_it():
    write("job/deck", "{{a}}"), write("deck", "99"), write("job/lib/offset", "1")
    write("job/sim.sh", 'echo "$(cat "$1")$(cat lib/offset)"')
    write("job/rules.py", "def fits(p): return p['a'] > 0")
    settings = "command: sh sim.sh deck, templates: [deck], files: [lib], feasible: 'rules.py:fits'"
    write("job/e.yaml", f"problem: {{{settings}, variables: {{a: {{start: 1.5}}}}}}")
    assert campaign("experiment=job/e.yaml", "stop.evaluations=1").runs.best_f[0] == 1.51


@given(st.floats(allow_nan=False, min_value=-1e308, max_value=1e308))
def test_a_number_fits_a_fortran_field(value):
    text = Placeholder("x", "", 0, 0).filled(value)
    assert (len(text) <= 20, float(text)) == (True, pytest.approx(value, rel=1e-12, abs=0))


@pytest.mark.parametrize("written", ["lib/mesh", "lib/new"])
def test_a_call_that_writes_to_shared_files_ends_the_run(written):
    write("lib/mesh", "3"), write("sim.sh", f"echo 1 >> {written}; echo 1")
    words = ("problem.command=sh sim.sh", "problem.files=[lib]", "problem.on_error=worst")
    found = campaign(*words, *ONE, "stop.evaluations=5")
    assert f"{written} changed during a call" in found.runs.error[0]
    assert len(found.evaluations) == 1


def test_a_resume_points_out_changed_inputs_and_settings(cli):
    write("lib/mesh", "3"), write("e.yaml", "problem: {command: cat lib/mesh, files: [lib]}")
    assert cli("run", "experiment=e.yaml", *ONE, *LIGHT).code == 0
    assert "changed" not in cli("resume", "out", "runs=2").err
    write("lib/mesh", "4"), write("e.yaml", "problem: {command: other}")
    said = cli("resume", "out", "runs=3").err
    assert "mesh has changed since" in said
    assert "e.yaml has changed, but the campaign goes on with" in said


@pytest.mark.parametrize("empty", ["case/results", "case/a/b", "out"])
def test_an_empty_folder_of_the_templates_is_in_each_call(empty):
    (
        write("case/deck", "{{r1}} {{n}}"),
        Path(empty).mkdir(parents=True),
        Path("out").mkdir(exist_ok=True),
    )
    words = (f"problem.command=sh -c 'test -d {empty} && echo 1'", "problem.templates=[case,out]")
    assert campaign(*words, *ONE, "output=elsewhere").runs.best_f[0] == 1
