"""The report's pictures of solutions."""

import math
from pathlib import Path

import numpy as np
import pytest

from mulambda.experiments.outputs.figures.solutions import solution_figures
from mulambda.experiments.outputs.outputs import Outputs
from tests.support import campaign, write

CITIES = np.array([[0, 0], [3000, 0], [3000, 4000], [1000, 5000], [0, 4000]])


def panel_of(*words):
    found = campaign(*words, "strategy=cmaes", "stop.evaluations=400", "runs=3", "output=out")
    outputs = Outputs.read(found.path)
    (picture,) = solution_figures(outputs.results, outputs.comparison.rows)
    return picture.panels[0], found.runs.best_f.min()


@pytest.mark.parametrize("kind", ["EUC_2D", "EXPLICIT"])
def test_the_drawn_tour_has_the_best_length(kind, cli):
    if kind == "EUC_2D":
        body = "NODE_COORD_SECTION\n" + "".join(f"{k} {x} {y}\n" for k, (x, y) in enumerate(CITIES))
    else:
        body = "EDGE_WEIGHT_FORMAT: FULL_MATRIX\nEDGE_WEIGHT_SECTION\n"
        body += " ".join(f"{math.dist(a, b):.0f}" for a in CITIES for b in CITIES)
    write("a.tsp", f"DIMENSION: 5\nEDGE_WEIGHT_TYPE: {kind}\n{body}\nEOF")
    panel, best = panel_of("problem=tsp", "problem.file=a.tsp")
    legs = np.diff([(tour := panel.layers[0].rows[0])["x"], tour["y"]]).T
    assert np.hypot(*legs.T).sum() == pytest.approx(best, abs=5)
    Path("a.tsp").unlink()
    assert cli("report", "out").code == 0
    assert not Path("out/figures/solution_tsp.pdf").exists()


def test_the_drawn_rays_and_glass_add_up_to_the_value(cli):
    panel, best = panel_of("problem=lens")
    misses = np.array([ray["y"][-1] for ray in panel.layers[0].rows])
    widths = 2 * np.abs(panel.layers[1].rows[0]["x"])
    assert misses @ misses + widths.min() + widths.max() == pytest.approx(best)
    assert cli("report", "out").code == 0
    assert "The best lenses" in Path("out/report.html").read_text()


def test_the_drawn_controller_has_the_best_error():
    panel, best = panel_of("problem=fuzzy_curve", "problem.curve=step_inverse")
    wanted, answers = (np.array(line["y"]) for line in panel.layers[1].rows)
    assert ((wanted - answers) ** 2).sum() == pytest.approx(best, rel=1e-5)


def test_the_drawn_pyramid_lies_on_its_own_histogram():
    panel, _ = panel_of("problem=fuzzy_colour")
    heights = np.reshape(panel.layers[0].rows[0]["shade"], (32, 32)).T
    middle = [(heights.sum(axis) @ (np.arange(32) + 0.5)) / 32 / heights.sum() for axis in (0, 1)]
    support = panel.layers[1].rows[1]
    assert np.mean([support["x"][:4], support["y"][:4]], axis=1) == pytest.approx(middle, abs=0.03)
