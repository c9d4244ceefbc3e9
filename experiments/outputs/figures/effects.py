"""Figures of what the swept settings do."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.figures.description import (
    MOST_PANELS,
    MOST_PROBLEMS,
    Axis,
    Figure,
    Layer,
    Panel,
    Row,
    numbers,
)
from mulambda.experiments.outputs.figures.styles import MOST_STYLES, LineStyle, Roster
from mulambda.experiments.outputs.tables.captions import measure_name
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import LIMITS, Labels, is_row_key, short_key
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import Summaries
from mulambda.strategies.compiled import Vector

_SHAPES = ("circle", "square", "diamond", "triangle-up")
_WORKERS, _DIMENSION = "parallel.workers", "problem.dimension"


@dataclass
class EffectFigures:
    """The figures of the swept settings' effects that a campaign calls for."""

    results: CampaignResults
    summaries: Summaries
    comparison: Comparison
    roster: Roster

    def __post_init__(self) -> None:
        self._entries = {
            e.cell.id: (row, e) for row in self.comparison.rows for e in row.entries.values()
        }
        self._cells = [entry.cell for _, entry in self._entries.values()]

    def pictures(self) -> Iterator[Figure]:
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
        return len(self.comparison.variants) <= MOST_STYLES * fewest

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
        return Labels(cells, given, swept, distinct=False, renames=self.results.renames)

    def _plotted_measure(self, cells: Sequence[Cell]) -> tuple[str, Callable[[Cell], float]]:
        """The label and the function of the y axis: the table's cost, else the best value."""
        costs = {self._entries[cell.id][0].measure for cell in cells} - {"value", "mean"}
        if not costs:
            return "median best f", lambda cell: self._entries[cell.id][1].median_best

        def cost(cell: Cell) -> float:
            row, entry = self._entries[cell.id]
            return math.inf if row.measure == "value" else entry.value

        return measure_name(costs.pop()), cost

    def _effect_figure(self, key: str, name: str, title: str) -> Figure:
        label, measure = self._plotted_measure(self._cells_with_numbers(key))
        by_cost = label.startswith("expected")
        caption = "A missing point reached the target in no run." * by_cost
        return self._line_figure(key, measure, (name, title, label, caption), log=True)

    def _against_workers(self, key: str, title: str) -> Figure:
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
    ) -> Figure:
        name, title, label, caption = texts
        cells = sorted(self._cells_with_numbers(key), key=lambda cell: cell.value(key))
        labels = self._labels_without(cells, key)
        grouped: dict[str, dict[str, list[Cell]]] = defaultdict(lambda: defaultdict(list))
        for cell in cells:
            grouped[labels.problem[cell.id]][labels.variant[cell.id]].append(cell)
        names = list(dict.fromkeys(labels.variant[cell.id] for cell in cells))
        legend = {}
        if not is_row_key(key):  # a line passes through several variants
            looks = enumerate(names[:MOST_STYLES])
            legend = {
                n: LineStyle("#8C8C8C", LineStyle.of(k).dash, _SHAPES[(k + k // 4) % 4])
                for k, n in looks
            }
            caption += " Points have the colours of their variants."
        values = self._swept_numbers(key)
        x = replace(Axis.of(short_key(key), values, 10), ticks=values if len(values) <= 7 else None)
        panels = []
        for problem, lines in list(grouped.items())[:MOST_PROBLEMS]:
            series = [
                self._series(key, measure, line, n, legend.get(n))
                for n, line in lines.items()
                if n in legend or not legend
            ]
            if heights := [y for each in series for y in each["y"] if y is not None]:
                y = Axis.of(label, heights, 5 if log else 1e300)
                layers = [Layer("line", series, size=0), Layer("points", series, size=22)]
                panels.append(Panel(problem, x, y, layers, self.roster.problem_number.get(problem)))
        shown = legend if len(legend) > 1 else {}
        return Figure(name, title, caption.strip(), panels, shown, shows_variants=not legend)

    def _series(
        self,
        key: str,
        measure: Callable[[Cell], float],
        cells: list[Cell],
        name: str,
        style: LineStyle | None,
    ) -> Row:
        labels = self.results.labels
        variants = [self.roster.variant_number[labels.variant[cell.id]] for cell in cells]
        problems = [self.roster.problem_number[labels.problem[cell.id]] for cell in cells]
        series: Row = {"x": [cell.value(key) for cell in cells], "y": numbers(map(measure, cells))}
        own = (
            {"v": variants, "style": style.as_data(), "name": name} if style else {"v": variants[0]}
        )
        return series | own | {"p": problems}

    def _heat_map(self, down: str, across: str) -> Figure | None:
        cells = self._cells_with_numbers(down, across)
        if not cells:
            return None
        labels = self._labels_without(cells, down, across)
        label, measure = self._plotted_measure(cells)
        several = len(set(labels.variant.values())) > 1
        grids = defaultdict(list)
        for cell in cells:
            grids[labels.problem[cell.id], labels.variant[cell.id] * several].append(cell)
        if several and len(grids) > MOST_PANELS:  # it would show only the first few problems
            return None
        rows = self._swept_numbers(down)[::-1]
        columns = self._swept_numbers(across)
        x = Axis(short_key(across), "band", names=list(map(format_value, columns)))
        y = Axis(short_key(down), "band", names=list(map(format_value, rows)))
        shades: dict[str, float | None] = {}
        for name in {name for name, _ in grids}:  # a problem's panels share one scale
            alike = [cell for cell in cells if labels.problem[cell.id] == name]
            sign = alike[0].sign if label.startswith("median") else -1 if "AOCC" in label else 1
            found = _shades(sign * np.array(list(map(measure, alike))))
            shades |= {cell.id: shade for cell, shade in zip(alike, found, strict=True)}
        panels = []
        for names, own in list(grids.items())[:MOST_PROBLEMS]:
            values = np.array(list(map(measure, own)))
            if not np.isfinite(values).any():
                continue
            series = {
                "x": [columns.index(cell.value(across)) for cell in own],
                "y": [rows.index(cell.value(down)) for cell in own],
                "v": [self.roster.variant_number[self.results.labels.variant[c.id]] for c in own],
                "shade": [shades[cell.id] for cell in own],
                "text": [_short_number(value) for value in values.tolist()],
                "tip": [f"{label}: {value:.12g}" for value in values.tolist()],
            }
            problem = self.roster.problem_number.get(names[0])
            title = ", ".join(filter(None, names))
            height = min(max(1.3 * len(rows), 6), 14)
            panels.append(Panel(title, x, y, [Layer("cells", [series])], problem, rows=height))
        caption = f"The {label}. Darker is better, within each problem; grey has no result."
        return Figure("heat_map", f"{short_key(down)} against {short_key(across)}", caption, panels)


def _shades(scores: Vector) -> list[float | None]:
    """1 for the least score and 0 for the largest, on a log scale if all are positive."""
    if not len(finite := scores[np.isfinite(scores)]):
        return [None] * len(scores)
    if finite.min() > 0:
        scores, finite = np.log(scores), np.log(finite)
    return numbers(1 - (scores - finite.min()) / (np.ptp(finite) or 1), 2)


def _short_number(value: float) -> str:
    if not math.isfinite(value):
        return "∞" if math.isinf(value) else ""
    if 1000 <= abs(value) < 1e9:
        return f"{value / 1e6:.3g}M" if abs(value) >= 999_500 else f"{value / 1e3:.3g}k"
    return f"{value:.3g}".replace("e-0", "e-").replace("e+", "e")
