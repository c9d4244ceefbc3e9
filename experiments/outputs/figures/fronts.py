"""Figures of fronts: one problem's as it grew, and the variants' attainment surfaces."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.figures.description import (
    MOST_PROBLEMS,
    Axis,
    Figure,
    Layer,
    Panel,
    Row,
    numbers,
)
from mulambda.experiments.outputs.figures.study import figure_names
from mulambda.experiments.outputs.figures.styles import COLOURS, LineStyle, Roster
from mulambda.experiments.outputs.figures.threads import (
    MOST_COORDINATES,
    MOST_THREADS,
    Coordinate,
    choice_names,
    threads_panel,
)
from mulambda.experiments.outputs.tables.front_text import design_of
from mulambda.experiments.problems.registry import has_known_front
from mulambda.experiments.results.comparison import ComparisonRow
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.study import ProblemStudy
from mulambda.platform.objectives.named_outputs import as_float
from mulambda.platform.runs.front import RunFront
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.front.measures import attainment_surfaces, non_dominated, spread_over

_MOST_DESIGNS = 1200  # in all panels together, since each holds its text
_MOST_LINES = 60  # of that
_MOST_OTHERS = 1500
_MOST_CORNERS = 60  # of a staircase
_MOST_RUNS = 100
_STAGES = {10: "#C6DBEF", 4: "#9ECAE1", 2: "#6BAED6"}  # by the divisor of the evaluations
_MARKS = {
    "dominated": LineStyle("#BDBDBD", (), "circle", 0),
    "front": LineStyle(COLOURS[0], (), "circle", 0),
    "extreme": LineStyle("#000000", (), "square", 0),
    "knee": LineStyle(COLOURS[1], (), "diamond", 0),
}
_THREADS = {
    "front": LineStyle("#9CC3E0", width=0.6),
    "extreme": LineStyle("#000000", (5, 2), width=1.0),
    "knee": LineStyle(COLOURS[1], width=1.8),
}


def front_figures(study: ProblemStudy, number: int) -> Iterator[Figure]:
    """A problem's front in the plane of each two objectives, and in parallel coordinates."""
    if study.front:
        scatter, parallel = figure_names(number)[3:5]
        yield _scatter_figure(scatter, study, study.front)
        yield _parallel_figure(parallel, study, study.front)


def _shown_designs(front: RunFront, most: int) -> tuple[dict[int, str], str]:
    """The kinds of the designs to draw, by row, and a sentence if those are not all."""
    kinds = dict.fromkeys(spread_over(front.values, most).tolist(), "front")
    kinds |= {row: "knee" if word == "knee" else "extreme" for word, row in front.notable().items()}
    return kinds, f" It shows {len(kinds):,} of {len(front):,} designs." * (len(kinds) < len(front))


def _design_text(front: RunFront, row: int) -> str:
    roles = [word for word, place in front.notable().items() if place == row]
    count = front.counts[row]
    origin = f"evaluation {count:,} of its run" if count else "a known result"
    lines = (f"{name} = {format_value(value)[:80]}" for name, value in design_of(front, row))
    return "\n".join([", ".join([*roles, origin]), *itertools.islice(lines, _MOST_LINES)])


def _scatter_figure(name: str, study: ProblemStudy, front: RunFront) -> Figure:
    objectives = list(front.signs)
    pairs = list(itertools.combinations(range(len(objectives)), 2))
    kinds, remark = _shown_designs(front, _MOST_DESIGNS // len(pairs))
    texts = {row: _design_text(front, row) for row in kinds}
    values = front.values * front.factors
    places, tried = _feasible_results(study, front)
    others = _near(tried, front.values) * front.factors
    others = others[:: 1 + len(others) * len(pairs) // _MOST_OTHERS]
    stages = _stages(places, tried, front.factors) if len(pairs) == 1 else {}
    panels = []
    for across, up in pairs:
        layers = [Layer("points", [_marks(others, across, up)], _MARKS["dominated"], size=5)]
        layers += (Layer("line", [row], style) for style, row in stages.values())
        for kind in ("front", "extreme", "knee"):
            if rows := [row for row in kinds if kinds[row] == kind]:
                marks = _marks(values[rows], across, up) | {"design": [texts[k] for k in rows]}
                size = 14 if kind == "front" else 45
                layers.append(Layer("points", [marks | {"name": kind}], _MARKS[kind], size=size))
        shown = np.vstack([values, others])
        x, y = (_axis(objectives[k], shown[:, k]) for k in (across, up))
        panels.append(Panel("", x, y, layers))
    legend = _MARKS | {text: style for text, (style, _) in stages.items()}
    caption = "The feasible designs that no other beats in all objectives, and those near them."
    caption += " Lines show the front as it grew." * bool(stages)
    return Figure(name, "The front", caption + remark, panels, legend)


def _feasible_results(study: ProblemStudy, front: RunFront) -> tuple[Vector, Matrix]:
    """The places of the feasible evaluations in their runs, and their minimised objectives."""
    sample = [each for each in study.sample if not each.point.violation]
    values = [each.point.entry.evaluation.objectives for each in sample]
    places = np.array([each.place for each in sample], float)
    return places, np.array(values, float).reshape(-1, len(front.signs))


def _near(values: Matrix, front: Matrix) -> Matrix:
    """The rows that lie within a fifth of a range of a front's worst values."""
    near: Matrix = values[(values <= front.max(axis=0) + np.ptp(front, axis=0) / 5).all(axis=1)]
    return near


def _stages(places: Vector, values: Matrix, factors: Vector) -> dict[str, tuple[LineStyle, Row]]:
    """The staircases of some earlier fronts, by their names."""
    stages = {}
    for divisor, colour in _STAGES.items():
        count = int(places.max(initial=0)) // divisor
        if len(earlier := values[places <= count]) > 1:
            name = f"after {count:,}"
            row = _staircase(earlier[non_dominated(earlier)], factors) | {"name": name}
            stages[name] = LineStyle(colour, width=1.0), row
    return stages


def _staircase(front: Matrix, factors: Vector, worst: Vector | None = None) -> Row:
    """The edge of what a front of two minimised objectives dominates, in the user's sign."""
    front = front[spread_over(front, _MOST_CORNERS)]
    across, up = front[np.argsort(front[:, 0])].repeat(2, axis=0).T
    if worst is None:
        across, up = across[1:], up[:-1]
    else:
        across, up = np.append(across, worst[0]), np.insert(up, 0, worst[1])
    return {"x": numbers(factors[0] * across), "y": numbers(factors[1] * up)}


def _marks(values: Matrix, across: int, up: int) -> Row:
    return {"x": numbers(values[:, across]), "y": numbers(values[:, up])}


def _axis(title: str, values: Vector) -> Axis:
    """An axis for these values alone, which earlier fronts may leave."""
    axis = Axis.of(title, values, 100)
    low, high = axis.span
    if axis.scale != "linear" or low == high:
        return axis
    margin = 0.04 * (high - low)
    return replace(axis, ends=(low - margin, high + margin), other="")


def _parallel_figure(name: str, study: ProblemStudy, front: RunFront) -> Figure:
    kinds, remark = _shown_designs(front, MOST_THREADS)
    columns = {}
    for objective in front.signs:
        values = np.array([as_float(front.outputs[row][objective]) for row in kinds])
        columns[objective] = Coordinate.of_output(values)
    room = MOST_COORDINATES - len(columns)
    for key, variable in itertools.islice(study.variables.items(), room):
        place = variable.encode if variable.choices else float
        points = map(front.named_point, kinds)
        values = np.array([place(point[key]) if key in point else np.nan for point in points])
        coordinate = Coordinate(values, variable.is_log, choice_names(variable))
        columns[f"x.{key}" if key in columns else key] = coordinate
    owners = [{"design": _design_text(front, row)} for row in kinds]
    panel = threads_panel(columns, owners, list(kinds.values()), _THREADS)
    caption = f"A line for each design on the front, between each column's extremes.{remark}"
    if room < len(study.variables):
        caption += f" It has {room} of {len(study.variables):,} variables."
    return Figure(name, "The front in parallel coordinates", caption, [panel], _THREADS)


def attainment_surface_figure(
    results: CampaignResults, rows: list[ComparisonRow], roster: Roster
) -> Figure:
    """What half of each variant's runs attain, for each problem and each two objectives."""
    panels: list[Panel] = []
    is_compared = len(roster.variants) > 1
    for row in rows[:MOST_PROBLEMS]:
        is_wanted = is_compared or any(entry.runs > 1 for entry in row.entries.values())
        if is_wanted and (row.cell.objectives or has_known_front(row.cell.problem)):
            panels += _attainment_panels(results, row, roster)
    caption = (
        "Half of a variant's runs have found a design that is at least as good as any point on "
        "its line, and the band runs from a quarter of the runs to three quarters."
    )
    if any(has_known_front(row.cell.problem) for row in rows):
        caption += " A benchmark's objectives are scaled from its ideal to its reference point."
    if any(entry.runs > _MOST_RUNS for row in rows for entry in row.entries.values()):
        caption += f" It is drawn from the first {_MOST_RUNS} runs of each cell."
    return Figure("attainment_surfaces", "Attainment", caption, panels, shows_variants=True)


def _attainment_panels(
    results: CampaignResults, row: ComparisonRow, roster: Roster
) -> Iterator[Panel]:
    fronts = {
        variant: [record.front for record in itertools.islice(results.of(entry.cell), _MOST_RUNS)]
        for variant, entry in row.entries.items()
    }
    if (first := next(filter(None, itertools.chain(*fronts.values())), None)) is None:
        return
    names = list(first.signs)
    is_scaled = first.indicator.ideal is not None
    worst = np.ones(len(names)) if is_scaled else first.indicator.reference
    for pair in map(list, itertools.combinations(range(len(names)), 2)):
        lines: list[Row] = []
        bands: list[Row] = []
        factors = first.factors[pair]
        for variant, own in fronts.items():
            sets = [each.indicator.scaled(each.values)[:, pair] for each in own if each]
            best, middle, last = attainment_surfaces(sets, len(own), worst[pair])
            owner = {"v": roster.variant_number[variant]}
            if len(middle):
                lines.append(owner | _staircase(middle, factors, worst[pair]))
            if len(best) and len(own) > 1:
                bands.append(owner | _band(best, last, factors, worst[pair]) | {"best": False})
        layers = [Layer("band", bands), Layer("line", lines)]
        x, y = (
            Axis.of(names[k], [value for line in lines for value in line[side]], 100)
            for k, side in zip(pair, "xy", strict=True)
        )
        yield Panel(row.problem, x, y, layers, roster.problem_number[row.problem])


def _band(best: Matrix, last: Matrix, factors: Vector, worst: Vector) -> Row:
    """The area between two attainment surfaces, in the user's sign."""
    at = np.linspace(best[:, 0].min(), worst[0], _MOST_CORNERS)

    def heights(surface: Matrix) -> Vector:
        is_reached = surface[:, 0] <= at[:, None]
        lowest: Vector = np.where(is_reached, surface[:, 1], np.inf).min(axis=1, initial=worst[1])
        return lowest

    low, high = (numbers(factors[1] * heights(each), 4) for each in (best, last))
    return {"x": numbers(factors[0] * at, 4), "y": low, "y2": high}
