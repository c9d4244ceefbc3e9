"""Figures of one problem's evaluations, and of what a limit costs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.report.line_styles import COLOURS, MOST_PANELS, LineStyle
from mulambda.experiments.outputs.report.panels import (
    ReportFigure,
    new_panel_grid,
    scale_to_values,
    set_scale,
    shorten_text,
)
from mulambda.experiments.outputs.report.study_section import figure_names
from mulambda.experiments.results.study import ProblemStudy, status_of
from mulambda.experiments.results.trade_off import TradeOff
from mulambda.platform.objectives.named_outputs import as_float
from mulambda.strategies.compiled import Vector
from mulambda.strategies.space.choices import choice_labels
from mulambda.strategies.space.variables import Variable

_MARKS = {
    "infeasible": LineStyle(COLOURS[4], (), "^", has_line=False),
    "feasible": LineStyle(COLOURS[0], (), "o", has_line=False),
    "failed": LineStyle("#B2182B", (), "x", has_line=False),
}
_BEST = LineStyle("#000000", ())
_LIMIT = LineStyle("#595959", (4, 1.5))
_MOST_LIMITS, _MOST_VECTOR_MARKS = 8, 1500
_FAILED_AT = 0.975  # of a panel's height, since they have no value


class StudyFigures:
    def __init__(self, study: ProblemStudy, number: int) -> None:
        self._study, self._names = study, figure_names(number)
        self._points = points = [each for _, each in study.sample]
        self._status = np.array(list(map(status_of, points)))
        self._values = np.array([each.value for each in points])
        self._legend = {kind: style for kind, style in _MARKS.items() if kind in self._status}
        shown = f" It shows {len(points):,} of {study.evaluations:,}."
        self._remark = shown * (len(points) < study.evaluations)
        self._remark += " Failed ones lie along the top." * ("failed" in self._legend)

    def pictures(self) -> Iterator[ReportFigure]:
        if self._points:
            yield self._over_time()
            yield self._against_variables()

    def _over_time(self) -> ReportFigure:
        study, at = self._study, np.array([number for number, _ in self._study.sample])
        limits = dict(list(study.named.limits.items())[:_MOST_LIMITS]) if study.named else {}
        titles = [study.objective, *(f"{name} {limit}" for name, limit in limits.items())]
        legend = self._legend | ({"best so far": _BEST} if "feasible" in self._legend else {})
        legend |= {"limit": _LIMIT} if limits else {}
        figure, (first, *others) = new_panel_grid(titles, ("evaluation", ""), legend)
        self._draw(first, at, self._values)
        order = np.argsort(at, kind="stable")
        feasible = np.where(self._status == "feasible", study.sign * self._values, np.nan)
        best = study.sign * np.fmin.accumulate(feasible[order])
        first.plot(at[order], best, drawstyle="steps-post", linewidth=1, **_BEST.plot_options())
        for panel, (name, limit) in zip(others, limits.items(), strict=True):
            ends = list(filter(math.isfinite, limit.ends))
            for end in ends:
                panel.axhline(end, linewidth=1, **_LIMIT.plot_options())
            values = np.array([as_float(each.outputs.get(name)) for each in self._points])
            self._draw(panel, at, values, ends)
        for panel in (first, *others):
            set_scale(panel, "x", "linear")
        caption = "Each evaluation, in the order of the results" + " of its run" * (study.runs > 1)
        return ReportFigure(self._names[0], "Every evaluation", f"{caption}.{self._remark}", figure)

    def _against_variables(self) -> ReportFigure:
        study = self._study
        shown = dict(list(study.variables.items())[:MOST_PANELS])
        label = shorten_text(study.objective, 30)
        figure, axes = new_panel_grid(list(shown), ("", label), self._legend, 2.2)
        for index, (panel, (name, variable)) in enumerate(zip(axes, shown.items(), strict=True)):
            if variable.choices:
                at = np.array([each.entry.x[index] for each in self._points if each.entry.x])
                at += np.random.default_rng(0).uniform(-0.2, 0.2, len(at))
            else:
                at = np.array([each.named_point[name] for each in self._points], float)
            self._draw(panel, at, self._values)
            _scale_to_variable(panel, variable)
            if study.best:
                value = study.best.named_point()[name]
                place = variable.encode(value) if variable.choices else value
                panel.axvline(place, linewidth=0.8, zorder=1, **_BEST.plot_options())
        caption = "The other variables vary too." + " A line marks the best point." * bool(
            study.best
        )
        if len(shown) < len(study.variables):
            caption += f" It shows the first {len(shown)} of {len(study.variables):,} variables."
        title = f"{label} against each variable"
        return ReportFigure(self._names[1], title, caption + self._remark, figure)

    def _draw(
        self, panel: Axes, at: Vector, values: Vector, ends: list[float] | None = None
    ) -> None:
        values = np.where((np.abs(values) < 1e200) & (self._status != "failed"), values, np.nan)
        size = 4 if len(at) < 200 else 2.5 if len(at) < 2000 else 1.5
        options: dict[str, Any] = {"markersize": size, "rasterized": len(at) > _MOST_VECTOR_MARKS}
        for kind, style in self._legend.items():
            own = self._status == kind
            if kind == "failed":
                along_top: dict[str, Any] = options | {
                    "transform": panel.get_xaxis_transform(),
                    "markersize": 4,
                }
                panel.plot(
                    at[own], np.full(own.sum(), _FAILED_AT), **along_top, **style.plot_options()
                )
            else:
                panel.plot(
                    at[own], values[own], mew=0, alpha=0.7, **options, **style.plot_options()
                )
        panel.margins(y=0.08)
        scale_to_values(panel, np.r_[values[np.isfinite(values)], ends or []])


def _scale_to_variable(panel: Axes, variable: Variable) -> None:
    if choices := choice_labels(variable.choices):
        stride = math.ceil(len(choices) / 8)
        texts = [shorten_text(format_value(choice), 14) for choice in choices[::stride]]
        is_crowded = max(map(len, texts)) * len(texts) > 24
        slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        panel.set_xticks(range(0, len(choices), stride), texts, **slant if is_crowded else {})
    else:
        set_scale(panel, "x", "log" if variable.is_log else "linear")


def trade_off_figure(trade_off: TradeOff, number: int) -> ReportFigure:
    curves = dict(list(trade_off.curves.items())[: 2 * len(COLOURS)])
    styles = {
        label: LineStyle(LineStyle.of(k).colour, LineStyle.of(k).dashes, "o")
        for k, label in enumerate(curves)
    }
    legend = styles if len(styles) > 1 else {}
    if missed := {at for curve in curves.values() for at in curve if math.isnan(curve[at])}:
        legend = legend | {"no feasible point": _MARKS["failed"]}
    labels = (trade_off.limit, f"best {shorten_text(trade_off.objective, 40)}")
    figure, (panel,) = new_panel_grid([""], labels, legend)
    for label, curve in curves.items():
        panel.plot(list(curve), list(curve.values()), **styles[label].plot_options())
    along_top = {"transform": panel.get_xaxis_transform(), **_MARKS["failed"].plot_options()}
    panel.plot(sorted(missed), [_FAILED_AT] * len(missed), **along_top)
    ends = sorted({at for curve in curves.values() for at in curve})
    set_scale(panel, "x", "log" if 0 < 20 * ends[0] <= ends[-1] else "linear")
    if len(ends) <= 10:
        panel.set_xticks(ends)
    values = np.array([value for curve in curves.values() for value in curve.values()])
    scale_to_values(panel, values[np.isfinite(values)])
    caption = "The best feasible value that each limit's runs found."
    title = f"The trade-off between {trade_off.objective} and {trade_off.limit}"
    return ReportFigure(f"trade_off{f'_{number + 1}' * bool(number)}", title, caption, figure)
