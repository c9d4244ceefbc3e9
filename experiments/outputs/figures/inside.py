"""Figures of what goes on inside a run, from the traces of `trace=full`."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from mulambda.experiments.outputs.figures.description import (
    Axis,
    Figure,
    Layer,
    Panel,
    Row,
    numbers,
)
from mulambda.experiments.outputs.figures.styles import MOST_STYLES, LineStyle
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.results.generations import named_generation_trace
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.search.generation_trace import VALUES

_MOST_CELLS = 8
_GREYS = (LineStyle("#000000"), LineStyle("#767676", (5, 2)), LineStyle("#A6A6A6", (1.2, 1.6)))
_TITLES = {
    "values": "best, mean and worst value",
    "acceptance_rate": "acceptance rate",
    "axis_ratio": "axis ratio",
    "centre": "mean of each coordinate",
    "step": "step of each coordinate",
    "skew": "skew of each coordinate",
}


def inside_figures(results: CampaignResults) -> Iterator[Figure]:
    """A figure for each of the first cells that have such traces, of its least successful run."""
    traced = (cell for cell in results.cells if results.summary(cell).traced)
    for number, cell in enumerate(itertools.islice(traced, _MOST_CELLS), 1):
        labels, count = results.labels, results.summary(cell).traced_runs
        record = max(
            (record for record in results.of(cell) if record.generation_trace),
            key=lambda r: (-math.inf if r.reached_target else cell.sign * r.best_f, r.evaluations),
        )
        title = f"Inside a run of {labels.variant[cell.id]} on {labels.problem[cell.id]}"
        which = f", the least successful of {count:,}" * (count > 1)
        caption = f"Run {record.run}{which}, whose stop reason is {record.stop_reason.label}."
        yield _inside_figure(cell, record, f"inside_{number}", title, caption)


def _inside_figure(cell: Cell, record: RunResult, name: str, title: str, caption: str) -> Figure:
    columns = named_generation_trace(cell, record)
    lines: dict[str, dict[str, list[float]]] = {kind: {} for kind in _TITLES}
    for column, values in columns.items():
        kind, _, variable = ("values", "", column) if column in VALUES else column.partition(":")
        lines.get(kind, {})[variable] = values
    styles = {variable: LineStyle.of(k) for k, variable in enumerate(lines["centre"])}
    at = numbers(columns["evaluations"], 12)
    panels = []
    for kind, found in lines.items():
        own = styles if kind != "values" else {}
        series: list[Row] = [
            {"name": variable, "y": numbers(values, 5)}
            | {"style": replace(own.get(variable) or _GREYS[k % 3], width=0.8).as_data()}
            for k, (variable, values) in enumerate(found.items())
        ]
        if values := [y for each in series for y in each["y"] if y is not None]:
            is_moderate = min(values) < 0 and max(map(abs, values)) < 1000
            y = Axis.of("", values, 1e300 if is_moderate or kind == "acceptance_rate" else 20)
            x = Axis.of("evaluations", at, 1e300)
            panels.append(Panel(_TITLES[kind], x, y, [Layer("line", series, x=at)]))  # type: ignore[arg-type]
    caption += " The best value is black, and the worst light grey."
    if lines["step"]:
        caption += " A coordinate whose step falls far below the others' has frozen."
    return Figure(name, title, caption, panels, styles if len(styles) <= MOST_STYLES else {})
