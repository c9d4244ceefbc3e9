"""The grid of panels that every figure is made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from mulambda.experiments.outputs.report.line_styles import LineStyle
from mulambda.strategies.compiled import Vector

RC: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titley": 1.0,  # a fixed place spares measuring every tick
    "grid.color": "#E6E6E6",
    "lines.linewidth": 1.5,
    "text.parse_math": False,  # names are the user's
    "pdf.fonttype": 42,
    "svg.hashsalt": "mulambda",
}
_PANEL_HEIGHT, WIDTH = 2.55, 10.0  # inches
_LEFT, _RIGHT, _ABOVE, _BELOW = 0.8, 0.2, 0.35, 0.55
_LEGEND_ROW, LETTER = 0.2, 0.075


@dataclass(frozen=True)
class ReportFigure:
    name: str
    title: str
    caption: str
    figure: Figure


def new_panel_grid(
    titles: Sequence[str],
    labels: tuple[str, str],
    legend: dict[str, LineStyle],
    height: float = _PANEL_HEIGHT,
) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of panels, placed by hand: a layout engine is far slower."""
    count = len(titles)
    columns = min(count, 2 if count == 4 else 3)
    rows, width = math.ceil(count / columns), WIDTH / columns
    height = max(height, 3.6 if columns == 1 else 2.9 if columns == 2 else 0)
    names = [shorten_text(name, 60) for name in legend]
    across = max(1, int(WIDTH / (0.75 + LETTER * max(map(len, names), default=0))))
    below = 0.15 + _LEGEND_ROW * math.ceil(len(names) / across) if names else 0
    total = rows * height + below
    figure, axes = Figure((WIDTH, total)), []
    for index, title in enumerate(titles):
        left, top = index % columns * width, total - index // columns * height
        size = ((width - _LEFT - _RIGHT) / WIDTH, (height - _ABOVE - _BELOW) / total)
        panel = figure.add_axes(((left + _LEFT) / WIDTH, (top - height + _BELOW) / total, *size))
        panel.set_title(shorten_text(title, int((width - 0.9) / LETTER)), fontsize=9.5, loc="left")
        if index + columns >= count:
            panel.set_xlabel(labels[0])
        if index % columns == 0:
            panel.set_ylabel(labels[1])
        axes.append(panel)
    if names:
        handles = [Line2D([], [], **style.plot_options()) for style in legend.values()]
        texts = [f" {name}" for name in names]  # matplotlib hides a label that starts with _
        options: dict[str, Any] = {"frameon": False, "handlelength": 3, "handletextpad": 0.3}
        figure.legend(handles, texts, loc="lower center", ncols=min(across, len(names)), **options)
    return figure, axes


def set_scale(panel: Axes, side: str, scale: str) -> None:
    """Make an axis linear, log or symlog, with few and plain ticks. Call it after drawing."""
    axis = panel.xaxis if side == "x" else panel.yaxis
    if axis.get_scale() != scale:
        panel.set(**{f"{side}scale": scale})
    low, high = sorted(axis.get_view_interval())
    if scale == "log" and high / low >= 100:
        axis.set_major_locator(LogLocator(numticks=6))
    elif scale == "log" and high / low >= 5:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    elif scale == "symlog":
        axis.get_major_locator().set_params(numticks=6)  # type: ignore[call-arg]
    else:
        axis.set_major_locator(MaxNLocator(4))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value)))


def scale_to_values(panel: Axes, values: Vector) -> None:
    """Choose the axis on which a few far values do not squeeze the others into a line."""
    sizes, scale = np.abs(values), "linear"
    if len(values) and values.min() > 0:
        scale = "log" if values.max() > 20 * values.min() else "linear"
    elif sizes.any() and sizes.max() > 50 * (usual := np.quantile(sizes[sizes > 0], 0.25)):
        panel.set_yscale(scale := "symlog", linthresh=10 ** math.ceil(math.log10(usual)))
    set_scale(panel, "y", scale)


def tick_text(value: float) -> str:
    if 1000 <= abs(value) < 1e7 and value % 10 == 0:
        return f"{value / 1e6:g}M" if abs(value) >= 1e6 else f"{value / 1e3:g}k"
    return f"{value:.7g}".replace("e+", "e").replace("e0", "e").replace("e-0", "e-")


def shorten_text(text: str, length: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= length else f"{text[: length // 2 - 1]}…{text[-length // 2 :]}"
