"""Pictures of the best solutions of the tour, the lens and the fuzzy problems."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.experiments.files.tsplib import read_map
from mulambda.experiments.outputs.figures.description import (
    Axis,
    Figure,
    Layer,
    Panel,
    Row,
    numbers,
)
from mulambda.experiments.outputs.figures.styles import COLOURS, LineStyle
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


def solution_figures(
    results: CampaignResults, rows: list[ComparisonRow], within: Path | None = None
) -> Iterator[Figure]:
    """A figure for each kind of problem that can be drawn, with each cell's best solution.

    A problem's data file is read only if it lies `within` that folder.
    """
    for kind, (describe, title, caption) in _PICTURES.items():
        cells = [e.cell for row in rows for e in row.entries.values() if e.cell.problem == kind]
        allowed = [cell for cell in cells if _lies_within(cell, within)][:_MOST_PANELS]
        found = (each for cell in allowed for each in _best_of(results, cell))
        if panels := [replace(describe(*solution), title=name) for name, *solution in found]:
            more = f" It shows {len(panels)} of {len(cells):,} cells." * (len(panels) < len(cells))
            yield Figure(f"solution_{kind}", title, caption + more, panels)


def _lies_within(cell: Cell, folder: Path | None) -> bool:
    files = filter(None, (cell.value(f"problem.{key}") for key in ("file", "warm_start")))
    return folder is None or all(Path(file).resolve().is_relative_to(folder) for file in files)


def _path(x: Any, y: Any, style: LineStyle) -> Row:
    return {"x": numbers(x), "y": numbers(y), "style": style.as_data()}


def _picture(layers: list[Layer], x: Axis, y: Axis) -> Panel:
    """A panel in which a length is the same in both directions."""
    assert x.ends
    assert y.ends
    return Panel("", x, y, layers, aspect=(y.ends[1] - y.ends[0]) / (x.ends[1] - x.ends[0]))


def _around(values: Any, least: float, *, is_hidden: bool = False) -> Axis:
    """An axis with a margin, and at least this long."""
    middle = float(np.max(values) + np.min(values)) / 2
    reach = 0.53 * max(float(np.ptp(values)), least)
    return Axis(ends=(middle - reach, middle + reach), is_hidden=is_hidden)


def _best_of(results: CampaignResults, cell: Cell) -> Iterator[tuple[str, Any, Seed, Vector]]:
    """A cell's title, problem, seed of that and best point, unless its data file has gone."""
    best, labels = best_result(results.of(cell), cell.sign), results.labels
    if best is None or cell.value("problem.rotate"):
        return
    names = (labels.problem, labels.variant)
    parts = [each[cell.id] for each in names if len(set(each.values())) > 1]
    name = ", ".join([*parts, f"run {best.run}"])
    with contextlib.suppress(InputError):
        problem = CellValidator().validate_saved(cell).problem
        seed = Seed((cell.value("seed"), best.run)).child(1)
        yield (
            f"f = {best.best_f:.5g}: {name}",
            problem,
            seed,
            np.array(best.best_x),
        )


def _tour(problem: Any, seed: Seed, x: Vector) -> Panel:
    cities = read_map(Path(problem.file))
    cities = _map_from_distances(problem.distances) if cities is None else cities
    order = np.argsort(x, kind="stable")
    across, up = cities[np.append(order, order[0])].T
    rows = [{"x": numbers(across), "y": numbers(up)}]
    layers = [Layer("line", rows, LineStyle(COLOURS[0], width=0.8))]
    layers.append(Layer("points", rows, LineStyle("#000000"), size=6))
    least = float(np.ptp(cities, axis=0).max()) / 4 or 1.0
    return _picture(layers, *(_around(side, least, is_hidden=True) for side in (across, up)))


def _map_from_distances(distances: Matrix) -> Matrix:
    """Places that have about these distances, by classical scaling."""
    squares = ((distances + distances.T) / 2) ** 2
    np.fill_diagonal(squares, 0)
    means = squares.mean(axis=0)
    values, vectors = np.linalg.eigh((means + means[:, None] - means.mean() - squares) / 2)
    places: Matrix = vectors[:, :-3:-1] * np.sqrt(np.fmax(values[:-3:-1], 0))
    return places


def _lens(problem: Any, seed: Seed, x: Vector) -> Panel:
    leaving, meeting, screen = lens_rays(x)
    edge = leaving[0] * len(leaving) / max(1, len(leaving) - 1) or 1.0
    heights = np.linspace(edge, -edge, len(x))
    glass = _path(np.r_[x, -x[::-1]] / 2, np.r_[heights, heights[::-1]], LineStyle(COLOURS[0]))
    light = LineStyle(COLOURS[4], width=0.5)
    rays = [
        _path([-15, 0, screen], [a, a, b], light) for a, b in zip(leaving, meeting, strict=True)
    ]
    layers = [Layer("line", rays), Layer("area", [glass])]
    layers.append(Layer("rule", [{"x": float(screen)}], LineStyle(_GREY)))
    up = _around(np.r_[heights, np.clip(meeting, -screen, screen)], screen / 4)
    return _picture(layers, _around([-15, screen], 1), up)


def _curve(problem: Any, seed: Seed, x: Vector) -> Panel:
    (error := problem.function(seed))(x)
    inputs, outputs = np.sort(x.reshape(2, RULES, CORNERS))
    degrees = np.array([0, 0.12, 0.12, 0]) - 0.17
    sets = []
    for colour, across, up in zip(COLOURS, inputs, outputs, strict=False):
        sets += [_path(across, degrees, LineStyle(colour)), _path(degrees, up, LineStyle(colour))]
    wanted = _path(GRID, problem.wanted, LineStyle(_GREY, (5, 2)))
    lines = Layer("line", [wanted, _path(GRID, error.answers, LineStyle("#000000"))])
    axis = Axis(ends=(-0.17, 1.05), ticks=[0, 0.5, 1])
    return _picture([Layer("area", sets), lines], axis, axis)


def _colour(problem: Any, seed: Seed, x: Vector) -> Panel:
    hue, saturation, height = problem.function(seed).bins.T
    half = 0.5 / len(np.unique(hue))
    bins = {"x": hue - half, "x2": hue + half, "y": saturation - half, "y2": saturation + half}
    histogram = {
        key: numbers(values, 4) for key, values in (bins | {"shade": height / 1.3}).items()
    }
    outlines = [
        _path(corners[:, 0], corners[:, 1], LineStyle("#000000", dash))
        for corners, dash in zip(x.reshape(2, 4, 2)[:, [0, 1, 2, 3, 0]], ((), (5, 2)), strict=True)
    ]
    layers = [Layer("boxes", [histogram]), Layer("line", outlines)]
    return _picture(layers, Axis("hue", ends=(0, 1)), Axis("saturation", ends=(0, 1)))


_PICTURES: dict[str, tuple[Callable[..., Panel], str, str]] = {
    "tsp": (
        _tour,
        "The best tours",
        "Where a file has no coordinates, the cities lie at about their distances.",
    ),
    "lens": (_lens, "The best lenses", "The ray through each prism, up to the screen."),
    "fuzzy_curve": (
        _curve,
        "The best fuzzy controllers",
        "The answer to each input, and dashed the wanted one. A rule's input set lies along the "
        "bottom, and its output set along the left, in the same colour.",
    ),
    "fuzzy_colour": (
        _colour,
        "The best fuzzy colours",
        "The histogram, with the pyramid's core and, dashed, its support.",
    ),
}
