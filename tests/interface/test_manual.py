"""The manual's commands and examples run as printed."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import mulambda
from benchmarks import manual, pages
from mulambda.experiments.config import compose
from tests.support import LIGHT, ROOT, finish, needs, write

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
MARKS = dict.fromkeys(("simulators.md", "studies.md"), needs("ngspice"))
NOT_QUICK = ("make ", "mulambda ui", "python -m benchmarks")  # each has a test or a page of its own


def commands_in(text):
    for line in text.replace("\\\n", " ").splitlines():
        if line.strip() and not line.startswith(("#", *NOT_QUICK)):
            program, *words = shlex.split(line, comments=True)
            assert program == "mulambda"
            yield words


def quickly(words):
    """Ray, MLflow and the figures would add ten seconds each time, and have their own tests."""
    extra = {"run": LIGHT, "tune": LIGHT, "ask": LIGHT, "report": ["figures=false"]}
    return [*words, *extra.get(words[0], ())]


@pytest.mark.parametrize(
    "page", [pytest.param(p, id=p.name, marks=MARKS.get(p.name, ())) for p in PAGES]
)
def test_a_page_runs_as_printed(cli, page, monkeypatch, registries):
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.setattr(
        "mulambda._api.campaign.compose",
        lambda texts, folders: compose.compose([*texts, *LIGHT], folders),
    )
    names = {}  # a page's Python blocks build on each other
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        if named := re.match(r"[#*] (\S+\.(?:yaml|py|cir))\n", text):
            write(named[1], text)
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            for words in map(quickly, commands_in(text)):
                if any(word.startswith("plugins=") for word in words):  # they stay registered
                    assert "(5/5)" in finish(sys.executable, "-m", "mulambda", *words)[0]
                else:
                    file = words.pop(words.index(">") + 1) if ">" in words else None
                    result = cli(*(word for word in words if word != ">"))
                    if file:
                        write(file, result.out)
                    assert result.code == 0, (words, result.err)
                    assert "reads" not in result.err
        else:
            assert language in ("console", "text")
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(errors="ignore"), re.M)
        assert not anchor or anchor in [
            re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings
        ]


@pytest.mark.parametrize("part", manual.PARTS)
def test_the_generated_lists_are_current(part):
    assert pages.read_part(manual.PARTS[part], part) == manual.text_of(part), "run `make docs`"


@pytest.mark.parametrize(
    ("example", "found"),
    [
        ("function/wing.py", "x1 = 0.799"),
        ("program/simulate.sh", "reached the target in 1 of 1"),
        ("mixed/beam.yaml", "ribs = 7\n  material = aluminium"),
    ],
)
def test_an_example_finds_its_optimum(cli, example, found, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.chdir((path := Path("examples", example).absolute()).parent)
    command = re.search(r"mulambda run (?:.*\\\n)*.*", path.read_text())[0].replace("\n#", "\n")
    assert found in cli(*quickly(*commands_in(command))).out


@pytest.mark.parametrize("name", ["automata", "trees", "classifier", "boa"])
def test_a_system_on_integer_genomes_solves_what_its_rival_does_not(name):
    folder = shutil.copytree(ROOT / "examples" / name, Path("elsewhere"))
    words = (f"experiment={folder}/{name}.yaml", "runs=3", *LIGHT, "output=out")
    finish(sys.executable, "-m", "mulambda", "run", *words)
    own, rival = mulambda.load("out").summary.itertuples()
    assert own.successes == 3
    assert rival.ert > 3 * own.ert


def test_the_five_mutations_keep_an_automaton_whole(registries):
    example = runpy.run_path(str(ROOT / "examples/automata/automata.py"))
    task = SimpleNamespace(rng=np.random.default_rng(0), n=len(example["UPPER"]))
    search = example["AutomataProgramming"](task, mu=8)
    counts = set()
    for _ in range(400):
        for child in (children := search.ask()):
            counts.add(count := int(child[0]))
            table = example["table_of"](child)
            assert max(child[1], table[..., 1].max()) < count
            assert (child >= 0).all() and not table[count:].any()
        search.parents = children
    assert counts == set(range(1, 13))


def test_the_ask_and_tell_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "ask_and_tell.py"))
    assert re.fullmatch(
        r"target after \d+ evaluations, at \[1. 1. 1. 1.\]\n", capsys.readouterr().out
    )
