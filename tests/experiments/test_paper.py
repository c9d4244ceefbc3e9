"""Figures and tables as a paper takes them."""

import re
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mulambda import InputError
from mulambda.experiments.outputs.figures.campaign import describe_figures
from mulambda.experiments.outputs.figures.description import numbers
from mulambda.experiments.outputs.figures.names import letters_in, shortened
from mulambda.experiments.outputs.figures.styles import MOST_STYLES, LineStyle, Roster
from mulambda.experiments.outputs.outputs import Outputs
from tests.support import campaign, needs, write

SWEEP = ("problem=b2,b3,b4", "problem.dimension=2", "runs=2", "stop.evaluations=3000")
SWEEP += ("strategy.mu=2,3,4", "strategy.lambda=10,20,40,80", "figures=true")


@pytest.fixture(scope="module")
def column(tmp_path_factory):
    return campaign(*SWEEP, "figure.width=column", f"output={tmp_path_factory.mktemp('p') / 'out'}")


def output_of(*words):
    return subprocess.check_output(words, text=True, stdin=subprocess.DEVNULL)


def width_of(pdf):
    return float(re.search(r"Page size: +([\d.]+)", output_of("pdfinfo", pdf))[1])


@needs("pdfinfo", "pdftotext")
def test_each_figure_has_the_width_with_all_text_inside_and_legible(column):
    for pdf in (column.path / "figures").glob("*.pdf"):
        assert width_of(pdf) == pytest.approx(8.4 / 2.54 * 72, abs=0.5)
        sizes = re.findall(r'font-size="([\d.]+)px"', pdf.with_suffix(".svg").read_text())
        assert min(map(float, sizes)) >= 7
        boxes = re.findall(
            r'xMin="(.*?)".*?xMax="(.*?)"', output_of("pdftotext", "-bbox", pdf, "-")
        )
        assert all(float(left) >= 0 and float(right) <= 238.6 for left, right in boxes), pdf


@needs("pdfinfo")
@pytest.mark.parametrize(("width", "points"), [("page", 493.2), ("3.5in", 252), ("85 mm", 240.9)])
def test_a_report_can_be_drawn_again_at_another_width(cli, width, points):
    campaign("problem=b2", "runs=1", "output=out")
    assert cli("report", "out", f"figure.width={width}").code == 0
    assert width_of("out/figures/convergence.pdf") == pytest.approx(points, abs=0.5)
    assert "such as 8.5cm" in cli("report", "out", "figure.width=8.5").err


@needs("pdflatex", "pdftotext")
def test_the_figures_and_tables_fit_the_columns_of_a_paper(column):
    figures = sorted((column.path / "figures").glob("*.pdf"))
    body = "".join(f"\\noindent\\includegraphics{{{path}}}\\par\n" for path in figures)
    body += "".join(f"\\input{{{column.path / name}}}" for name in ("table", "ranking"))
    write(
        "paper.tex",
        r"\documentclass[twocolumn,a4paper]{article}\usepackage{booktabs,graphicx}"
        r"\usepackage[textwidth=17.4cm,columnsep=0.5cm]{geometry}"
        rf"\begin{{document}}{body}\end{{document}}",
    )
    assert "Overfull" not in output_of("pdflatex", "-halt-on-error", "paper")
    table = (column.path / "table.tex").read_text()
    assert len(re.findall(r"(?m)^\$\\mu\$=2 \$\\lambda\$=10 &", table)) >= 1  # a row of its own


@needs("pdftotext", "fc-list")
def test_labels_rename_variants_in_figures_and_tables_but_not_in_the_data(cli):
    words = ("problem=b2", "runs=2", "strategy=es,cmaes", "table.baseline=cmaes", "output=out")
    found = campaign(*words, "figures=true", "figure.labels={cmaes: CMA-ES, es: '進化'}")
    assert "| 進化 | CMA-ES |" in found.table
    assert set(found.runs.variant) == set(pd.read_csv("out/runs.csv").variant) == {"es", "cmaes"}
    text = output_of("pdftotext", "out/figures/convergence.pdf", "-")
    assert "CMA-ES" in text
    assert "進化" in text or not output_of("fc-list", ":lang=zh")
    assert cli("report", "out", "figure.labels={es: ES}", "figures=false").code == 0
    assert "| ES | cmaes |" in Path("out/table.md").read_text()
    for labels, message in (("{cmeas: x}", "did you mean cmaes"), ("{es: cmaes}", "same name")):
        with pytest.raises(InputError, match=message):
            campaign(*words[:-1], f"figure.labels={labels}")


def test_a_label_renames_a_setting_wherever_it_stands():
    words = ("problem=b2", "runs=2", "strategy.mu=2,3", "strategy.lambda=10,20,30")
    found = campaign(*words, r"figure.labels={mu: parents, lambda\=10: few}")
    assert "parents=2 few" in found.table
    assert {each.name for each in Outputs.read(found.path).effects} == {"parents", "lambda"}


def test_all_styles_differ_in_grey():
    styles = map(LineStyle.of, range(MOST_STYLES))
    assert len({(style.dash, style.shape) for style in styles}) == MOST_STYLES


def figures_of(found):
    outputs = Outputs.read(found.path)
    return {figure.name: figure for figure in describe_figures(outputs, Roster(outputs))}


def test_dark_is_better_in_both_heat_maps(column):
    figures = figures_of(column)
    best = (
        pd.read_csv(column.path / "table.csv").query("problem == 'b2'").set_index("variant").value
    )
    names = Roster(Outputs.read(column.path)).variants
    (grid,) = figures["heat_map"].panels[0].layers[0].rows
    assert names[grid["v"][grid["shade"].index(1)]] == best.idxmin()
    rows = figures["ratios"].panels[0].layers[0].rows
    assert best.idxmin() in [names[row["v"]] for row in rows if row["shade"][0] == 1]


def test_a_problems_heat_maps_share_one_scale():
    words = ("problem=b2", "runs=2", "strategy.mu=2,3", "strategy.lambda=10,20")
    panels = figures_of(campaign(*words, "strategy.selection=plus,comma"))["heat_map"].panels
    shades = [shade for panel in panels for shade in panel.layers[0].rows[0]["shade"]]
    assert (len(panels), shades.count(1), shades.count(0)) == (2, 1, 1)


@pytest.mark.parametrize("offset", [0, 1e3, -1e9])
def test_rounding_keeps_the_differences_of_values_with_an_offset(offset):
    gaps = [100, 1, 0.03, 0.02, 0.0123, 0.01]
    kept = [value - offset for value in numbers(offset + gap for gap in gaps)]
    assert kept == pytest.approx(gaps, rel=1e-4)


def test_a_noisy_study_calls_no_single_value_the_best():
    write("noisy.py", "import random\ndef f(x):\n    return x @ x + random.gauss(0, 1)")
    words = ("problem.function=noisy.py:f", "problem.dimension=2", "problem.lower=-1")
    found = campaign(*words, "problem.upper=1", "strategy=auto", "stop.evaluations=200", "runs=1")
    assert list(figures_of(found)["parallel"].legend) == ["feasible", "the best tenth"]
    assert "points that differ" not in (found.path / "report.html").read_text()


def test_no_panel_is_empty():
    found = campaign(
        "problem=b2,b5", "strategy=cmaes", "strategy.lambda=8,12", "stop.evaluations=3000", "runs=1"
    )
    assert found.runs.groupby("problem").reached_target.any().to_dict() == {"b2": True, "b5": False}
    assert [panel.title for panel in figures_of(found)["effect_1"].panels] == ["b2"]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.text("ab漢", max_size=40), max_size=12), st.integers(10, 30))
def test_shortened_names_fit_and_differ_as_the_names_do(names, letters):
    short = shortened(["x" * 20 + name + "y" * 20 for name in names], letters)
    assert len(set(short)) == len(set(names))
    assert all(letters_in(name) <= letters for name in short)


def test_a_heat_map_has_all_of_its_variants_however_many_have_a_curve():
    words = ("strategy.mu=range(1,9)", "strategy.lambda=range(20,30)", "stop.target=null")
    found = campaign("problem=b2", "stop.evaluations=60", "runs=1", "figures=true", *words)
    assert (found.path / "figures/heat_map.svg").read_text().count('fill="rgb(') == 80
