"""Figures of one problem's evaluations, and of what a limit costs."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mulambda.experiments.outputs.figures.description import (
    MOST_PANELS,
    Axis,
    Figure,
    Layer,
    Panel,
    Row,
    numbers,
)
from mulambda.experiments.outputs.figures.styles import COLOURS, MOST_STYLES, LineStyle, Roster
from mulambda.experiments.outputs.figures.threads import (
    MOST_COORDINATES,
    MOST_THREADS,
    Coordinate,
    choice_names,
    threads_panel,
)
from mulambda.experiments.results.study import ProblemStudy, SampledPoint, status_of
from mulambda.experiments.results.trade_off import TradeOff
from mulambda.platform.objectives.named_outputs import as_float
from mulambda.strategies.compiled import Vector
from mulambda.strategies.space.variables import Variable

_MARKS = {
    "infeasible": LineStyle(COLOURS[4], (), "triangle-up", 0),
    "feasible": LineStyle(COLOURS[0], (), "circle", 0),
    "failed": LineStyle("#B2182B", (), "cross", 0),
}
_BEST = LineStyle("#000000", width=0.9)
_LIMIT = LineStyle("#595959", (5, 2), width=0.9)
_MOST_LIMITS = 8
_MOST_MARKS = 12_000  # in one figure
_MOST_IN_PANEL = 2000
# From the best tenth to the rest of the feasible points. Their widths tell them apart in grey.
_THREADS = {
    "infeasible": LineStyle("#E8C98A", (1.2, 1.6), width=0.5),
    "feasible": LineStyle("#9CC3E0", width=0.5),
    "the best tenth": LineStyle(COLOURS[0], width=0.8),
    "the best": LineStyle("#000000", width=1.8),
}


def figure_names(number: int) -> list[str]:
    """The names of a problem's figures, by its place among the user's problems."""
    names = ("evaluations", "variables", "parallel", "front", "front_parallel", "fit")
    return [f"{name}_{number + 1}" if number else name for name in names]


class StudyFigures:
    def __init__(self, study: ProblemStudy, number: int, roster: Roster) -> None:
        self._study = study
        self._names = figure_names(number)
        self._roster = roster
        self._limits = dict(list(study.named.limits.items())[:_MOST_LIMITS]) if study.named else {}
        statuses = {status_of(each.point) for each in study.sample}
        self._legend = {kind: style for kind, style in _MARKS.items() if kind in statuses}

    def pictures(self) -> Iterator[Figure]:
        if self._study.sample and not self._study.lacks_objective:
            yield self._over_time()
            yield self._against_variables()
        if self._study.sample and not self._study.front:
            yield self._parallel_coordinates()

    def _thinned(self, most: int) -> tuple[list[SampledPoint], str]:
        """About this many points, with each new best, and a sentence if those are not all."""
        sample = self._study.sample
        stride = math.ceil(len(sample) / most)
        leaders = set([k for k, each in enumerate(sample) if each.leads][-most // 4 :])
        points = [each for k, each in enumerate(sample) if k % stride == 0 or k in leaders]
        total = self._study.evaluations
        return points, f" It shows {len(points):,} of {total:,}." * (len(points) < total)

    def _over_time(self) -> Figure:
        study = self._study
        points, remark = self._thinned(min(_MOST_IN_PANEL, _MOST_MARKS // (1 + len(self._limits))))
        at = np.array([each.place for each in points], float)
        x = Axis.of("evaluation", at, 1e300)
        first = self._panel(study.objective, x, points, at, [each.point.value for each in points])
        leaders = sorted((each for each in study.sample if each.leads), key=lambda each: each.place)
        if leaders := leaders[:: math.ceil(len(leaders) / _MOST_IN_PANEL) or 1]:
            best = study.sign * np.fmin.accumulate([study.sign * e.point.value for e in leaders])
            steps = {"x": [*(e.place for e in leaders), at.max()], "y": numbers([*best, best[-1]])}
            first.layers.append(Layer("steps", [steps | {"name": "best so far"}], _BEST))
        panels = [first]
        for name, limit in self._limits.items():
            values = [as_float(each.point.outputs.get(name)) for each in points]
            ends = list(filter(math.isfinite, limit.ends))
            panels.append(self._panel(f"{name} {limit}", x, points, at, values, ends))
        legend = self._legend | ({"best so far": _BEST} if leaders else {})
        legend |= {"limit": _LIMIT} if self._limits else {}
        caption = "Each evaluation, in the order of the results" + " of its run" * (study.runs > 1)
        caption += f".{remark}" + " Failed ones lie along the top." * ("failed" in legend)
        return Figure(self._names[0], "Every evaluation", caption, panels, legend)

    def _against_variables(self) -> Figure:
        study = self._study
        shown = dict(list(study.variables.items())[:MOST_PANELS])
        points, remark = self._thinned(min(_MOST_IN_PANEL, _MOST_MARKS // len(shown)))
        values = [each.point.value for each in points]
        panels = []
        for index, (name, variable) in enumerate(shown.items()):
            at = _values_of(points, index, name, variable)
            if variable.choices:
                x = Axis(
                    name, names=choice_names(variable), ends=(-0.5, len(variable.choices) - 0.5)
                )
                at = at + np.random.default_rng(0).uniform(-0.2, 0.2, len(at))
            else:
                x = Axis.of(name, at, 1 if variable.is_log else 1e300)
            panel = self._panel("", x, points, at, values)
            if study.best and name in study.best.named_point():
                value = study.best.named_point()[name]
                place = {"x": variable.encode(value) if variable.choices else value}
                panel.layers.insert(0, Layer("rule", [place], _BEST))
            panels.append(replace(panel, y=replace(panel.y, title=study.objective)))
        caption = "The other variables vary too." + " A line marks the best point." * bool(
            study.best
        )
        if len(shown) < len(study.variables):
            caption += f" It shows the first {len(shown)} of {len(study.variables):,} variables."
        title = f"{study.objective} against each variable"
        return Figure(self._names[1], title, caption + remark, panels, self._legend)

    def _panel(
        self,
        title: str,
        x: Axis,
        points: list[SampledPoint],
        at: Vector,
        values: list[float],
        ends: list[float] | None = None,
    ) -> Panel:
        groups = defaultdict(list)
        for place, each in enumerate(points):
            if not math.isnan(at[place]):
                groups[status_of(each.point), each.variant].append(place)
        size = 14 if len(points) < 200 else 7
        layers = []
        heights = list(ends or ())
        for kind, style in self._legend.items():
            rows = []
            for (status, variant), own in groups.items():
                row: Row = {"v": self._roster.variant_number[variant], "name": kind}
                row |= {"x": numbers(at[own]), "trial": [points[k].point.trial for k in own]}
                if status == kind and kind != "failed":
                    row["y"] = numbers(values[k] for k in own)
                    heights += (y for y in row["y"] if y is not None)
                rows += [row] * (status == kind)
            layers.append(Layer("points", rows, style, size=size))
        layers.append(Layer("rule", [{"y": end} for end in ends or ()], _LIMIT))
        return Panel(title, x, replace(Axis.of("", heights), is_hidden=not heights), layers)

    def _parallel_coordinates(self) -> Figure:
        """A thread for each evaluation, through its variables and its results."""
        study = self._study
        points, remark = self._thinned(MOST_THREADS)
        points = [each for each in points if not each.point.error]
        results = [study.objective] * (not study.lacks_objective) + list(self._limits)
        if study.lacks_objective and points:
            results += (k for k, v in points[0].point.outputs.items() if math.isfinite(as_float(v)))
        results = list(dict.fromkeys(results))[: MOST_COORDINATES // 2]
        columns: dict[str, Coordinate] = {}
        for index, (name, variable) in enumerate(study.variables.items()):
            if len(columns) + len(results) < MOST_COORDINATES:
                names = choice_names(variable)
                columns[name] = Coordinate(
                    _values_of(points, index, name, variable), variable.is_log, names
                )
        for name in results:
            outputs = (e.point.outputs.get(name, e.point.value) for e in points)
            values = np.array(list(map(as_float, outputs)))
            columns[name] = Coordinate.of_output(values)
        if not points or len(columns) < 2:
            return Figure(self._names[2], "", "", [])
        kinds = self._kinds_of(points)
        owners = [
            {"v": self._roster.variant_number[each.variant], "trial": each.point.trial}
            for each in points
        ]
        panel = threads_panel(columns, owners, kinds, _THREADS)
        caption = "A line for each evaluation with a result, between each column's extremes."
        if len(columns) < len(study.variables) + len(results):
            caption += (
                f" It has {len(columns) - len(results)} of {len(study.variables):,} variables."
            )
        legend = {kind: style for kind, style in _THREADS.items() if kind in kinds}
        return Figure(self._names[2], "Parallel coordinates", caption + remark, [panel], legend)

    def _kinds_of(self, points: list[SampledPoint]) -> list[str]:
        kinds = [status_of(each.point) for each in points]
        ranked = [k for k, kind in enumerate(kinds) if kind == "feasible"]
        ranked.sort(key=lambda k: self._study.sign * points[k].point.value)
        for rank, k in enumerate(
            ranked[: 1 + len(ranked) // 10] * (not self._study.lacks_objective)
        ):
            kinds[k] = "the best tenth" if rank or self._study.is_noisy else "the best"
        return kinds


def _values_of(points: list[SampledPoint], index: int, name: str, variable: Variable) -> Vector:
    """A variable's values; of a category, the places of its choices. NaN where it is inactive."""
    values = []
    for point in (each.point for each in points):
        if name not in point.named_point:
            values.append(math.nan)
        elif variable.choices and point.entry.x:
            values.append(point.entry.x[index])
        else:
            values.append(point.named_point[name])
    return np.array(values, float)


def trade_off_figure(trade_off: TradeOff, number: int) -> Figure:
    curves = dict(list(trade_off.curves.items())[:MOST_STYLES])
    styles = {label: LineStyle.of(k) for k, label in enumerate(curves)}
    series = [
        {
            "name": label,
            "x": list(curve),
            "y": numbers(curve.values()),
            "style": styles[label].as_data(),
        }
        for label, curve in curves.items()
    ]
    legend = styles if len(styles) > 1 else {}
    layers = [Layer("line", series, size=0), Layer("points", series, size=22)]
    if missed := sorted({at for curve in curves.values() for at in curve if math.isnan(curve[at])}):
        legend = legend | {"no feasible point": _MARKS["failed"]}
        layers.append(Layer("points", [{"x": missed}], _MARKS["failed"], size=30))
    ends = sorted({at for curve in curves.values() for at in curve})
    x = replace(Axis.of(trade_off.limit, ends), ticks=ends if len(ends) <= 10 else None)
    values = [value for curve in curves.values() for value in curve.values()]
    panel = Panel("", x, Axis.of(f"best {trade_off.objective}", values), layers)
    caption = "The best feasible value that each limit's runs found."
    title = f"The trade-off between {trade_off.objective} and {trade_off.limit}"
    return Figure(f"trade_off{f'_{number + 1}' * bool(number)}", title, caption, [panel], legend)
