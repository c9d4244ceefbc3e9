"""What the user typed in YAML arrives, in a form that its reader takes."""

import json
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from mulambda import InputError
from mulambda.platform.programs.templates import Placeholder
from tests.support import campaign, cell_spec_of, write

EACH_CHOICE = ("strategy=random", "stop.evaluations=30", "problem.keep=true", "output=out")


def filled(variable, name, text, command="echo 1", more=""):
    """The different texts that the calls got for a template."""
    write(name, text)
    settings = f"command: {command}\n  templates: [{name}]\n  variables:\n    v: {variable}"
    write("e.yaml", f"{more}\nproblem:\n  {settings}\n")
    campaign("experiment=e.yaml", *EACH_CHOICE)
    return {path.read_text() for path in Path("out/calls").glob(f"*/{name}")}


@pytest.mark.parametrize(
    "words",
    [
        "on, off",
        "YES, NO",
        "true, false",
        "True, False",
        "NO, SE, null",
        "0012, 0018, 2412",
        "1.10, 1.20, 1.5",
        "16:9, 4:3",
    ],
)
def test_a_deck_gets_the_words_as_they_were_typed(words):
    assert filled(f"{{choices: [{words}]}}", "deck", "{{v}}") == set(words.split(", "))


@pytest.mark.parametrize(
    ("variable", "more"), [("${modes}", "modes: [on, off]"), ("[&a on, off]", "")]
)
def test_choices_keep_their_spelling_however_they_arrive(variable, more):
    assert filled(variable, "deck", "{{v:>4}} {{v:d}}", more=more) == {"  on 1", " off 0"}


@pytest.mark.parametrize(
    ("name", "text", "read"),
    [
        ("a.json", '{"v": {{v}}}', json.loads),
        ("a.yml", "v: {{v}}", yaml.safe_load),
        ("a.py.in", "{'v': {{v}}}", eval),
        ("script", "#!/usr/bin/env python3\n{'v': {{v}}}", eval),
    ],
)
def test_a_format_gets_values_that_it_reads(name, text, read):
    texts = filled("{choices: [on, false, null, 0012, 1e-5, [1e-5, true]]}", name, text)
    values = {repr(read(text)["v"]) for text in texts}
    assert values == {"True", "False", "None", "12", "1e-05", "[1e-05, True]"}


@pytest.mark.parametrize(
    ("name", "text", "read"),
    [
        ("a.toml", 'w = "it\'s"\nv = "naca {{v}}"', tomllib.loads),
        ("a.yaml", "v: naca{{v}}", yaml.safe_load),
        ("a.yaml", "v: naca {{v}}", yaml.safe_load),
        ("a.py", '{\'v\': """naca\n{{v}}\n"""}', eval),
        ("a.py", "{'w': 'a', 'v': 'naca {{v}}'}", eval),
    ],
)
def test_within_a_text_a_format_gets_the_typed_word(name, text, read):
    texts = filled("{choices: [0012, off]}", name, text)
    assert {read(text)["v"].removeprefix("naca").strip() for text in texts} == {"0012", "off"}


@pytest.mark.parametrize(
    ("program", "words"),
    [("sh s.sh", "true off 0012"), (f"{sys.executable} -S s.py", "True off 0012")],
)
def test_a_command_gets_the_typed_words_and_input_json_their_meanings(program, words):
    write("s.sh", 'printf %s "$1" > word; echo 1')
    write("s.py", "import sys; open('word', 'w').write(sys.argv[1]); print(1)")
    filled("{choices: [true, off, 0012]}", "deck", "", command=f"{program} {{v}}")
    calls = list(Path("out/calls").iterdir())
    got = {(call / "word").read_text(): (call / "input.json").read_text() for call in calls}
    assert got == dict(
        zip(words.split(), ['{"v": true}', '{"v": false}', '{"v": 12}'], strict=True)
    )


def test_a_start_may_be_typed_as_its_choice_was():
    write("e.yaml", "problem: {command: echo, variables: {s: [on, off]}}")
    assert cell_spec_of("experiment=e.yaml", "problem.variables.s.start=off").space.start_point == 1


def test_a_function_gets_the_meanings():
    write("f.py", "def f(p, verbose, count, ratio): return 0")
    settings = """
        problem:
          function: f.py:f
          options: {verbose: yes, count: 010, ratio: 16:9}
          variables:
            on: [on, off]
            month: [01, 12]
            section: {choices: [0012, '0015', 'no'], start: 0012}
        stop: {evaluations: 0100}
        figures: off
    """
    spec = cell_spec_of(f"experiment={write('e.yaml', settings)}")
    variables = spec.problem.named_variables.by_name
    assert spec.problem.options == {"verbose": True, "count": 10, "ratio": "16:9"}
    assert repr(variables["on"].choices + variables["section"].choices) == (
        "(True, False, 12, '0015', 'no')"
    )
    assert (variables["month"].lower, variables["section"].start) == (1, 12)
    assert spec.stop.evaluations == 100


def test_names_and_a_commands_words_are_text():
    settings = """
        problem:
          command: [echo, "NO =", 0012, ", CO =", 1.50, on]
          outputs: [NO, CO]
          objective: NO
          limits: {NO: {min: 010}}
          variables: {a: [0, 1]}
    """
    best = campaign(f"experiment={write('e.yaml', settings)}", "stop.evaluations=1").best
    assert (best["NO"][0], best["CO"][0]) == (12, 1.5)


@pytest.mark.parametrize("words", ["0012, 0015", "0018, 2412"])
def test_two_numbers_with_leading_zeros_are_not_taken_for_a_range(words):
    with pytest.raises(InputError, match="may be a range or two names"):
        filled(f"[{words}]", "deck", "{{v}}")


def test_a_resume_keeps_the_spellings_and_an_older_campaign_keeps_pythons(cli):
    filled("[yes, no]", "deck", "{{v}}")
    assert cli("resume", "out", "seed=1").code == 0
    assert {path.read_text() for path in Path("out/calls").glob("*/deck")} == {"yes", "no"}
    manifest = json.loads((path := Path("out/campaign.json")).read_text())
    manifest["format"] = 2
    for cell in manifest["cells"]:
        del cell["settings"]["problem.spellings"]
    path.write_text(json.dumps(manifest))
    assert cli("resume", "out", "runs=2", "seed=2").code == 0
    assert {path.read_text() for path in Path("out/calls").glob("*-1-*/deck")} == {"True", "False"}


@given(
    st.floats(allow_nan=False, min_value=-1e308, max_value=1e308) | st.sampled_from([1e-5, 1e16])
)
def test_a_real_has_a_decimal_point(value):
    text = Placeholder("x", "", 0, 0).filled(value)
    assert "." in text
    assert yaml.safe_load(text) == json.loads(text) == pytest.approx(value, rel=1e-12, abs=0)
