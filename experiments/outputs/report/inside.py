"""Figures of what goes on inside a run, from the traces of `trace=full`."""

import itertools
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from mulambda.experiments.outputs.report.line_styles import COLOURS, LineStyle
from mulambda.experiments.outputs.report.panels import (
    ReportFigure,
    new_panel_grid,
    scale_to_values,
    set_scale,
)
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.results.generations import named_generation_trace
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.search.generation_trace import VALUES

_MOST_CELLS, _MOST_NAMED = 8, 2 * len(COLOURS)
_TITLES = {
    "values": "best, mean and worst value",
    "acceptance_rate": "acceptance rate",
    "axis_ratio": "axis ratio",
    "centre": "mean of each coordinate",
    "step": "step of each coordinate",
    "skew": "skew of each coordinate",
}


def inside_figures(results: CampaignResults) -> Iterator[ReportFigure]:
    """A figure for each of the first cells that have such traces, of its least successful run."""
    traced = (cell for cell in results.cells if results.summary(cell).traced)
    for number, cell in enumerate(itertools.islice(traced, _MOST_CELLS), 1):
        labels, count = results.labels, results.summary(cell).traced_runs
        record = max(
            (record for record in results.of(cell) if record.generation_trace),
            key=lambda r: (-np.inf if r.reached_target else cell.sign * r.best_f, r.evaluations),
        )
        title = f"Inside a run of {labels.variant[cell.id]} on {labels.problem[cell.id]}"
        which = f", the least successful of {count:,}" * (count > 1)
        caption = f"Run {record.run}{which}, whose stop reason is {record.stop_reason.label}."
        yield _inside_figure(cell, record, f"inside_{number}", title, caption)


def _inside_figure(
    cell: Cell, record: RunResult, name: str, title: str, caption: str
) -> ReportFigure:
    columns = named_generation_trace(cell, record)
    lines: dict[str, dict[str, list[float]]] = {kind: {} for kind in _TITLES}
    for column, values in columns.items():
        kind, _, variable = ("values", "", column) if column in VALUES else column.partition(":")
        lines.get(kind, {})[variable] = values
    lines = {kind: found for kind, found in lines.items() if found or kind == "values"}
    styles = {variable: LineStyle.of(k) for k, variable in enumerate(lines.get("centre", ()))}
    legend = styles if len(styles) <= _MOST_NAMED else {}
    figure, axes = new_panel_grid([_TITLES[kind] for kind in lines], ("evaluations", ""), legend)
    for panel, (kind, found) in zip(axes, lines.items(), strict=True):
        _draw_lines(panel, columns["evaluations"], found, styles if kind != "values" else {})
        if kind == "acceptance_rate":
            panel.set_ylim(bottom=0, top=1.15 * panel.get_ylim()[1])
    caption += " The best value is black, and the worst light grey."
    if "step" in lines:
        caption += " A coordinate whose step falls far below the others' has frozen."
    return ReportFigure(name, title, caption, figure)


def _draw_lines(
    panel: Axes, at: list[float], lines: dict[str, list[float]], styles: dict[str, LineStyle]
) -> None:
    table = np.array(list(lines.values())).reshape(-1, len(at))
    table[~(np.abs(table) < 1e200)] = np.nan
    for place, (name, values) in enumerate(zip(lines, table, strict=True)):
        style = styles.get(name) or LineStyle(("#000000", "#767676", "#B5B5B5")[place % 3], ())
        panel.plot(at, values, linewidth=0.9, **style.plot_options())
    set_scale(panel, "x", "linear")
    finite = table[np.isfinite(table)]
    if len(finite) and finite.min() < 0 and np.abs(finite).max() < 1000:
        set_scale(panel, "y", "linear")
    else:
        scale_to_values(panel, finite)
