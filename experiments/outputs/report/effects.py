"""Figures of what the swept settings do."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.report.line_styles import DASHES, MOST_PANELS, LineStyle
from mulambda.experiments.outputs.report.panels import (
    ReportFigure,
    new_panel_grid,
    set_scale,
    tick_text,
)
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import LIMITS, Labels, is_row_key, short_key
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import Summaries

_MARKERS = "osD^vP*X"
_MOST_LINES = 16
_WORKERS, _DIMENSION = "parallel.workers", "problem.dimension"


@dataclass
class EffectFigures:
    """Draws the figures of the swept settings' effects that a campaign calls for."""

    results: CampaignResults
    summaries: Summaries
    comparison: Comparison
    styles: dict[str, LineStyle]

    def __post_init__(self) -> None:
        self._entries = {
            e.cell.id: (row, e) for row in self.comparison.rows for e in row.entries.values()
        }
        self._cells = [entry.cell for _, entry in self._entries.values()]

    def pictures(self) -> Iterator[ReportFigure]:
        numeric = [key for key in self.results.manifest.swept if len(self._swept_numbers(key)) > 1]
        settings = [key for key in numeric if key not in (_WORKERS, _DIMENSION, "seed")]
        settings = [key for key in settings if not key.startswith(LIMITS)]  # see `TradeOff`
        if len(settings) == 2 and (picture := self._heat_map(*settings)):
            yield picture
        elif len(settings) != 2 and self._is_readable(settings):
            for number, key in enumerate(settings[:3], 1):
                yield self._effect_figure(
                    key, f"effect_{number}", f"The effect of {short_key(key)}"
                )
        if _DIMENSION in numeric:
            yield self._effect_figure(_DIMENSION, "dimension", "Growth with dimension")
        if _WORKERS in numeric:
            for key, title in (("speedup", "Speed-up"), ("utilisation", "Utilisation")):
                yield self._against_workers(key, title)

    def _is_readable(self, settings: list[str]) -> bool:
        """Whether each setting's figure can have a line for every choice of the others."""
        fewest = min((len(self._swept_numbers(key)) for key in settings), default=1)
        return len(self.comparison.variants) <= _MOST_LINES * fewest

    def _swept_numbers(self, key: str) -> list[float]:
        values = (cell.value(key) for cell in self._cells)
        return sorted({v for v in values if isinstance(v, int | float) and not isinstance(v, bool)})

    def _cells_with_numbers(self, *keys: str) -> list[Cell]:
        return [c for c in self._cells if all(isinstance(c.value(k), int | float) for k in keys)]

    def _labels_without(self, cells: Sequence[Cell], *keys: str) -> Labels:
        """Labels that leave these keys out, and so name lines and panels."""
        given, swept = (
            [key for key in listed if key not in keys]
            for listed in (self.results.manifest.given, self.results.manifest.swept)
        )
        return Labels(cells, given, swept, distinct=False)

    def _plotted_measure(self, cells: Sequence[Cell]) -> tuple[str, Callable[[Cell], float]]:
        """The label and the function of the y axis: the table's cost, else the best value."""
        costs = {self._entries[cell.id][0].measure for cell in cells} - {"value"}
        if not costs:
            return "median best f", lambda cell: self._entries[cell.id][1].median_best

        def cost(cell: Cell) -> float:
            row, entry = self._entries[cell.id]
            return math.inf if row.measure == "value" else entry.value

        return f"expected {costs.pop()}", cost

    def _effect_figure(self, key: str, name: str, title: str) -> ReportFigure:
        label, measure = self._plotted_measure(self._cells_with_numbers(key))
        by_cost = label.startswith("expected")
        caption = "A missing point reached the target in no run." * by_cost
        return self._line_figure(key, measure, (name, title, label, caption), log=True)

    def _against_workers(self, key: str, title: str) -> ReportFigure:
        def measure(cell: Cell) -> float:
            return self.summaries[cell.id].get(key, math.nan) or math.nan

        caption = {
            "speedup": "The expected time with the fewest workers, over that with these.",
            "utilisation": "The share of the workers' time that went into evaluations.",
        }[key]
        return self._line_figure(
            _WORKERS, measure, (key, title, title.lower(), caption), log=key == "speedup"
        )

    def _line_figure(
        self, key: str, measure: Callable[[Cell], float], texts: tuple[str, ...], *, log: bool
    ) -> ReportFigure:
        name, title, label, caption = texts
        cells = sorted(self._cells_with_numbers(key), key=lambda cell: cell.value(key))
        labels = self._labels_without(cells, key)
        grouped: dict[str, dict[str, list[Cell]]] = defaultdict(lambda: defaultdict(list))
        for cell in cells:
            grouped[labels.problem[cell.id]][labels.variant[cell.id]].append(cell)
        names = list(dict.fromkeys(labels.variant[cell.id] for cell in cells))
        if is_row_key(key):
            legend = {
                n: LineStyle(style.colour, style.dashes, "o") for n, style in self.styles.items()
            }
        else:  # a line passes through several variants, so only its points take their colours
            legend = {
                n: LineStyle(
                    "#999999", DASHES[i % len(DASHES)], _MARKERS[(i + i // 8) % len(_MARKERS)]
                )
                for i, n in enumerate(names[:_MOST_LINES])
            }
            caption += " Points have the colours of their variants."
        shown_legend = legend if len(legend) > 1 else {}
        figure, axes = new_panel_grid(
            list(grouped)[:MOST_PANELS], (short_key(key), label), shown_legend
        )
        for panel, lines in zip(axes, grouped.values(), strict=False):
            drawn = {legend[n]: line for n, line in lines.items() if n in legend}
            self._draw_lines(panel, key, measure, drawn, log=log)
        return ReportFigure(name, title, caption, figure)

    def _draw_lines(
        self,
        panel: Axes,
        key: str,
        measure: Callable[[Cell], float],
        lines: dict[LineStyle, list[Cell]],
        *,
        log: bool,
    ) -> None:
        heights: list[float] = []
        for style, cells in lines.items():
            x, y = [cell.value(key) for cell in cells], np.array(list(map(measure, cells)))
            y[~np.isfinite(y)] = np.nan
            variants = (self.results.labels.variant[cell.id] for cell in cells)
            colours = [self.styles.get(variant, style).colour for variant in variants]
            panel.plot(x, y, **LineStyle(style.colour, style.dashes).plot_options())
            panel.scatter(x, y, c=colours, marker=style.marker, s=28, zorder=3)
            heights += y[np.isfinite(y)].tolist()
        values = self._swept_numbers(key)
        set_scale(panel, "x", "log" if values[0] > 0 and values[-1] >= 10 * values[0] else "linear")
        if len(values) <= 7:
            panel.set_xticks(values)
        wide = log and bool(heights) and 0 < 5 * min(heights) < max(heights)
        set_scale(panel, "y", "log" if wide else "linear")

    def _heat_map(self, down: str, across: str) -> ReportFigure | None:
        cells = self._cells_with_numbers(down, across)
        if not cells:
            return None
        labels, (label, measure) = (
            self._labels_without(cells, down, across),
            self._plotted_measure(cells),
        )
        several = len(set(labels.variant.values())) > 1
        rows, columns = self._swept_numbers(down), self._swept_numbers(across)
        grids: dict[str, np.ndarray] = defaultdict(
            lambda: np.full((len(rows), len(columns)), np.nan)
        )
        for cell in cells:
            title = labels.problem[cell.id] + (f", {labels.variant[cell.id]}" if several else "")
            grids[title][rows.index(cell.value(down)), columns.index(cell.value(across))] = measure(
                cell
            )
        if several and len(grids) > MOST_PANELS:  # it would show only the first few problems
            return None
        figure, axes = new_panel_grid(
            list(grids)[:MOST_PANELS], (short_key(across), short_key(down)), {}, 3.0
        )
        for panel, grid in zip(axes, grids.values(), strict=False):
            _draw_grid(panel, grid * cells[0].sign if label.startswith("median") else grid, grid)
            for axis, values in ((panel.xaxis, columns), (panel.yaxis, rows)):
                stride = math.ceil(len(values) / 8)
                axis.set_ticks(
                    range(0, len(values), stride), list(map(format_value, values[::stride]))
                )
        caption = f"The {label}: lighter is better, and grey has no result."
        return ReportFigure(
            "heat_map", f"{short_key(down)} against {short_key(across)}", caption, figure
        )


def _draw_grid(panel: Axes, scores: np.ndarray, values: np.ndarray) -> None:
    finite = np.isfinite(scores)
    shades = np.where(finite, scores, np.nan)
    if finite.any():
        shades = np.log(shades) if np.nanmin(shades) > 0 else shades
        shades = np.asarray(Normalize(np.nanmin(shades), np.nanmax(shades))(shades))
    colours = colormaps["cividis_r"].with_extremes(bad="#DDDDDD")
    edges = (np.arange(count + 1) - 0.5 for count in scores.shape[::-1])
    panel.pcolormesh(*edges, np.where(finite, shades, np.nan), cmap=colours, vmin=0, vmax=1)
    panel.grid(visible=False)
    room = panel.get_position().width * panel.figure.bbox.width / panel.figure.dpi / scores.shape[1]
    if room < 0.28 or scores.shape[0] > 14:  # inches: too small for a number
        return
    for (row, column), value in np.ndenumerate(values):
        text = tick_text(float(f"{value:.2g}" if room < 0.5 else f"{value:.3g}"))
        colour = "white" if finite[row, column] and shades[row, column] > 0.45 else "black"
        text = text if finite[row, column] else "∞" if np.isinf(value) else ""
        panel.text(column, row, text, ha="center", va="center", color=colour, fontsize=7)
