"""Pictures of the best solutions of the tour, the lens and the fuzzy problems."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mulambda.experiments.files.tsplib import read_map
from mulambda.experiments.outputs.report.line_styles import COLOURS
from mulambda.experiments.outputs.report.panels import ReportFigure, new_panel_grid
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.validation import CellValidator
from mulambda.experiments.problems.functions import lens_rays
from mulambda.experiments.problems.fuzzy_curve import CORNERS, GRID, RULES
from mulambda.experiments.results.comparison import ComparisonRow
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.runs.result import best_result
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector

_MOST_PANELS = 12
_GREY = "#8C8C8C"


def solution_figures(results: CampaignResults, rows: list[ComparisonRow]) -> Iterator[ReportFigure]:
    """A figure for each kind of problem that can be drawn, with each cell's best solution."""
    for kind, (draw, title, caption) in _PICTURES.items():
        cells = [e.cell for row in rows for e in row.entries.values() if e.cell.problem == kind]
        if found := [each for cell in cells[:_MOST_PANELS] for each in _best_of(results, cell)]:
            figure, axes = new_panel_grid([name for name, *_ in found], ("", ""), {}, 3.0)
            for panel, (_, *solution) in zip(axes, found, strict=True):
                panel.grid(visible=False)
                draw(panel, *solution)
            more = f" It shows {len(found)} of {len(cells):,} cells." * (len(found) < len(cells))
            yield ReportFigure(f"solution_{kind}", title, caption + more, figure)


def _best_of(results: CampaignResults, cell: Cell) -> Iterator[tuple[str, Any, Seed, Vector]]:
    """A cell's title, problem, seed of that and best point, unless its data file has gone."""
    best, labels = best_result(results.of(cell), cell.sign), results.labels
    if best is None or cell.value("problem.rotate"):
        return
    names = (labels.problem, labels.variant)
    name = ", ".join(each[cell.id] for each in names if len(set(each.values())) > 1)
    with contextlib.suppress(InputError):
        problem = CellValidator().validate_saved(cell).problem
        seed = Seed((cell.value("seed"), best.run)).child(1)
        yield (
            f"f = {best.best_f:.5g}{': ' * bool(name)}{name}",
            problem,
            seed,
            np.array(best.best_x),
        )


def _draw_tour(panel: Axes, problem: Any, seed: Seed, x: Vector) -> None:
    cities = read_map(Path(problem.file))
    cities = _map_from_distances(problem.distances) if cities is None else cities
    order = np.argsort(x, kind="stable")
    path = cities[np.append(order, order[0])]
    panel.plot(*path.T, color=COLOURS[0], linewidth=1, marker="o", markersize=2.5, mfc="k", mew=0)
    panel.set_aspect("equal")
    panel.set_axis_off()


def _map_from_distances(distances: Matrix) -> Matrix:
    """Places that have about these distances, by classical scaling."""
    squares = ((distances + distances.T) / 2) ** 2
    np.fill_diagonal(squares, 0)
    means = squares.mean(axis=0)
    values, vectors = np.linalg.eigh((means + means[:, None] - means.mean() - squares) / 2)
    places: Matrix = vectors[:, :-3:-1] * np.sqrt(np.fmax(values[:-3:-1], 0))
    return places


def _draw_lens(panel: Axes, problem: Any, seed: Seed, x: Vector) -> None:
    leaving, meeting, screen = lens_rays(x)
    edge = leaving[0] * len(leaving) / max(1, len(leaving) - 1) or 1.0
    panel.fill_betweenx(np.linspace(edge, -edge, len(x)), -x / 2, x / 2, color=COLOURS[0], lw=0)
    for start, end in zip(leaving, meeting, strict=True):
        panel.plot([-15, 0, screen], [start, start, end], color=COLOURS[4], lw=0.6, zorder=0)
    panel.axvline(screen, color=_GREY, linewidth=1)
    panel.set_aspect("equal")


def _draw_curve(panel: Axes, problem: Any, seed: Seed, x: Vector) -> None:
    (error := problem.function(seed))(x)
    inputs, outputs = np.sort(x.reshape(2, RULES, CORNERS))
    degrees = np.array([0, 0.12, 0.12, 0]) - 0.17
    for colour, across, up in zip(COLOURS, inputs, outputs, strict=False):
        panel.fill(across, degrees, degrees, up, color=colour, alpha=0.45, linewidth=0)
    panel.plot(GRID, problem.wanted, color=_GREY, dashes=(4, 1.5))
    panel.plot(GRID, error.answers, color="k")
    panel.set(xlim=(-0.17, 1.05), ylim=(-0.17, 1.05), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])


def _draw_colour(panel: Axes, problem: Any, seed: Seed, x: Vector) -> None:
    hue, saturation, height = problem.function(seed).bins.T
    hues, saturations = np.unique(hue), np.unique(saturation)
    heights = height.reshape(len(hues), -1).T
    panel.pcolormesh(hues, saturations, heights, cmap="Blues", vmax=1.3, rasterized=True)
    for corners, dashes in zip(x.reshape(2, 4, 2), ("-", "--"), strict=True):
        panel.fill(*corners.T, fill=False, edgecolor="k", linestyle=dashes)
    panel.set(xlim=(0, 1), ylim=(0, 1), xlabel="hue", ylabel="saturation", aspect="equal")


_PICTURES: dict[str, tuple[Callable[..., None], str, str]] = {
    "tsp": (
        _draw_tour,
        "The best tours",
        "Where a file has no coordinates, the cities lie at about their distances.",
    ),
    "lens": (_draw_lens, "The best lenses", "The ray through each prism, up to the screen."),
    "fuzzy_curve": (
        _draw_curve,
        "The best fuzzy controllers",
        "The answer to each input, and dashed the wanted one. A rule's input set lies along the "
        "bottom, and its output set along the left, in the same colour.",
    ),
    "fuzzy_colour": (
        _draw_colour,
        "The best fuzzy colours",
        "The histogram, with the pyramid's core and, dashed, its support.",
    ),
}
