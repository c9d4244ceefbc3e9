"""What the report and the terminal say of one of the user's own problems."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

import mulambda
from mulambda.experiments.results.importance import importance_of
from mulambda.experiments.results.study import cause_of
from tests.support import LIGHT, lines_in, write


def page_text(folder="out"):
    page = re.sub(
        r"(?s)<(style|script).*?</\1>|<[^>]*>", " ", Path(folder, "report.html").read_text()
    )
    return " ".join(html.unescape(page).split())


def report_of(f, **given):
    light = {"tracking": "none", "figures": False}
    mulambda.minimize(f, output="out", campaign=light, progress=False, **{"seed": 1} | given)
    return page_text()


EIGHT = {name: [-5, 5] for name in "abcdefgh"}


@pytest.mark.parametrize(("strategy", "budget"), [(None, 60), (None, 250), ("cmaes", 1500)])
@pytest.mark.parametrize(
    "g",
    [
        lambda c, f: (c - 1) ** 2 + (f + 2) ** 2,
        lambda c, f: c + 3 * f,
        lambda c, f: c * f,
        lambda c, f: 100 * (f - c * c) ** 2 + (1 - c) ** 2,
    ],
)
def test_the_two_variables_of_eight_that_matter_are_named(g, strategy, budget):
    text = report_of(lambda p: g(p["c"], p["f"]), bounds=EIGHT, strategy=strategy, budget=budget)
    assert re.search(r"What matters for f: (c, f|f, c)\.", text)


def test_a_choice_can_matter_and_each_limited_output_has_its_own():
    def f(p):
        return {"cost": p["a"] ** 2 + 9 * (p["metal"] == "tin"), "heat": p["b"]}

    space = {"a": [-5, 5], "b": [-5, 5], "fixed": [1, 1], "metal": ["tin", "zinc", "lead"]}
    given = {"objective": "cost", "limits": {"heat": {"max": 9}}, "strategy": "random"}
    text = report_of(f, bounds=space, budget=100, **given)
    assert "What matters for cost: a, metal." in text
    assert re.search(r" b 0% 100% ", text)


def test_too_few_evaluations_or_mere_noise_name_none():
    text = report_of(lambda p: p["c"] + p["f"], bounds=EIGHT, budget=25)
    assert "too few evaluations to tell" in text
    assert "What matters" not in text
    for seed in range(8):
        rng = np.random.default_rng(seed)
        points, values = rng.random((50, 8)), rng.standard_normal(50)
        assert not importance_of(points, values, list(EIGHT), np.zeros(8, bool)).mattering


BEAM = """
    def f(p):
        if 0.1 < p["t"] % 0.25 < 0.12:
            raise ValueError(f"no mesh at t={p['t']}")
        if 0.2 < p["t"] % 0.25 < 0.22:
            return {"mass": float("nan"), "stiffness": 1, "cost": 1}
        with open("calls", "a") as calls:
            print(file=calls)
        return {"mass": p["w"] + p["t"], "stiffness": p["w"] * p["t"] ** 2, "cost": p["t"]}
"""
PROBLEM = ["problem.function=beam.py:f", "problem.variables={w: [1, 5], t: [0.5, 4]}"]
PROBLEM += ["problem.objective=mass", "problem.on_error=worst", "problem.limits.cost.max=8"]
PROBLEM += ["stop.evaluations=120", "output=out", *LIGHT]


def test_it_opens_with_the_best_point_its_margins_and_its_bounds(cli):
    write("beam.py", BEAM)
    done = cli("run", *PROBLEM, "problem.limits.stiffness.min=2.25", "figures=true")
    assert "cost = 1.5" in done.out and "≤ 8: margin 6.5 (81%)" in done.out
    assert "At a bound, which may be holding the result back: w (lower)." in done.out
    text, rows = page_text(), mulambda.load("out").evaluations
    parts = ["The best mass of f is 2.5", "within both limits", "w 1 1 to 5; at lower bound"]
    parts += ["≤ 8 6.5 (81%)", f"120 evaluations: {rows.feasible.sum()} feasible,"]
    parts += ["Every evaluation", "mass against each variable", "Which variables matter"]
    parts += [f"{rows.error.str.contains('mesh').sum()} × ValueError: no mesh at t="]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert f"{rows.error.str.contains('is nan').sum()} × The objective is nan." in text
    assert text.count(" × ") == 2


def test_with_no_feasible_point_the_limits_and_the_nearest_point_are_named(cli, monkeypatch):
    monkeypatch.setattr("mulambda._api.progress._ProgressLines.interval", lambda *_: 0)
    write("beam.py", BEAM)
    done = cli("run", *PROBLEM, "problem.limits.stiffness.min=100")
    assert done.code == 1
    for text in (" ".join(done.out.split()), page_text()):
        assert (
            "at the nearest, stiffness is 80, not ≥ 100. No point met the limit on stiffness."
            in text
        )
    assert "w = 5\n  t = 4\n" in done.out
    assert "Nearest point variable value range w 5" in page_text()
    assert re.search(r"none feasible after 120: stiffness is 80, not ≥ 100; \d+ failed", done.err)
    assert "best inf" not in done.err and "on_error" not in done.err
    calls = lines_in("calls")
    assert (cli("resume", "out").code, lines_in("calls")) == (1, calls)


def test_a_swept_limit_gives_the_trade_off(cli):
    write("beam.py", BEAM)
    done = cli("run", *PROBLEM, "problem.limits.stiffness.min=1,4,100", "figures=true")
    said = "is 2 at stiffness.min=1 and 3 at stiffness.min=4; no feasible point was found at 100."
    for text in (" ".join(done.out.split()), page_text()):
        assert said in re.sub(r"(\d)\.0000\d", r"\1", text)
        assert re.search(r"stiffness.min mass (─+ )?1 2 4 3 100 –", text)
    assert Path("out/figures/trade_off.pdf").exists()


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        ('Traceback (most recent call last):\n  File "a"\n    b\nKeyError: 3\nmore', "KeyError: 3"),
        (
            "The program exited with code 2.\nIts error output ended with:\na\nno licence\n"
            "Its files are in /x on y.",
            "The program exited with code 2. no licence",
        ),
        ("The output a was not found.\nThat ended with:\nb", "The output a was not found."),
    ],
)
def test_an_errors_cause(error, cause):
    assert cause_of(error) == cause
