"""Figures of how runs progress: convergence by evaluations and by time, and step sizes."""

import itertools
from dataclasses import replace

import numpy as np

from mulambda.experiments.outputs.figures.description import (
    MOST_PROBLEMS,
    Axis,
    Figure,
    Layer,
    Panel,
    Row,
    numbers,
)
from mulambda.experiments.outputs.figures.styles import Roster
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.results.comparison import ComparisonRow
from mulambda.experiments.results.curves import (
    BEST,
    MOST_CURVE_RUNS,
    STEP,
    curves_in_time,
    quartiles_of,
)
from mulambda.experiments.results.results import CampaignResults
from mulambda.strategies.compiled import Indices, Matrix

_TIMES = 80  # of a curve against time
MOST_POINTS = 180_000  # of all curves of a figure, which keeps a page small
_MOST_WITH_BANDS = 1000  # cells
MOST_RUNS_READ = 40_000
_TEXTS = {
    BEST: (
        "convergence",
        "Convergence",
        "best f",
        "The best value so far: the median over runs, until half of them have ended.",
    ),
    STEP: (
        "step_sizes",
        "Step sizes",
        "step size",
        "The typical step in one coordinate: the median over runs.",
    ),
}


def quartile_figure(
    results: CampaignResults, rows: list[ComparisonRow], roster: Roster, column: int
) -> Figure:
    """The median curves of BEST or STEP, with a panel for each problem."""
    name, title, label, caption = _TEXTS[column]
    rows = rows[:MOST_PROBLEMS]
    if column == BEST and all(row.cell.objectives for row in rows):
        label = "hypervolume"
    cells = sum(len(row.entries) for row in rows)
    most = max(6, MOST_POINTS // cells)
    has_all_bands = cells <= _MOST_WITH_BANDS
    panels = []
    is_thinned = False
    for row in rows:
        lines: list[Row] = []
        bands: list[Row] = []
        for variant, entry in row.entries.items():
            curves = _curves(results, entry.cell, column)
            if not np.isfinite(curves[2]).any():
                continue
            kept = _corners(curves[1:])
            is_thinned |= len(kept) > most
            at, low, middle, high = curves[:, kept[evenly(len(kept), most)]]
            series = {"v": roster.variant_number[variant], "x": numbers(at, 12)}
            lines.append(series | {"y": numbers(middle, 7 if has_all_bands else 4)})
            if (is_best := entry.mark == "best" and len(bands) < 8) or has_all_bands:
                bands.append(
                    series | {"y": numbers(low, 4), "y2": numbers(high, 4), "best": is_best}
                )
        if lines:
            layers = [Layer("band", bands), Layer("line", lines)]
            x = Axis("evaluations", other="log", span=(1, max(line["x"][-1] for line in lines)))
            y = _value_axis(label, [*lines, *bands])
            panels.append(
                Panel(
                    row.problem,
                    x,
                    y,
                    layers,
                    roster.problem_number[row.problem],
                )
            )
    if any(_is_wide(panel.layers[1].rows) for panel in panels):
        panels = [replace(each, x=replace(each.x, scale="log", other="linear")) for each in panels]
    caption += " Bands span the quartiles"
    caption += (
        "; among over 8 variants, the best one's." if has_all_bands else " of the best variant."
    )
    caption += f" Each curve is thinned to {most} points." * is_thinned
    if any(entry.runs > MOST_CURVE_RUNS for row in rows for entry in row.entries.values()):
        caption += f" It is drawn from the first {MOST_CURVE_RUNS:,} runs of each cell."
    return Figure(name, title, caption, panels, shows_variants=True)


def _value_axis(label: str, series: list[Row]) -> Axis:
    values = [y for each in series for y in each["y"] if y is not None]
    return Axis.of(label, values, 20 if min(values) > 0 else 400)


def _curves(results: CampaignResults, cell: Cell, column: int) -> Matrix:
    """Rows of evaluations and of the three quartiles."""
    found = results.arrays(cell).curves
    return _drawable(np.vstack([found[0], quartiles_of(found, column)]), cell, column)


def _drawable(curves: Matrix, cell: Cell, column: int = BEST) -> Matrix:
    """Quartiles below a row of places, without what no axis can show."""
    values = curves[1:]
    values[~(np.abs(values) < 1e200)] = np.nan
    if column == STEP or cell.target > 0:  # an exact 0 has no place on a log scale
        values[values == 0] = np.nan if column == STEP else cell.target
    return curves[:, curves[0] > 0]


def _corners(curves: Matrix) -> Indices:
    """The places that are not within a level stretch of all curves."""
    changes = (curves[:, 1:] != curves[:, :-1]).any(axis=0)
    return np.flatnonzero(np.r_[True, changes] | np.r_[changes, True])


def evenly(count: int, most: int) -> Indices:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _is_wide(lines: list[Row]) -> bool:
    """Whether some curves end so early that a linear axis would hide them."""
    ends = [line["x"][-1] for line in lines]
    return bool(max(ends) > 8 * min(ends))


def time_figure(results: CampaignResults, rows: list[ComparisonRow], roster: Roster) -> Figure:
    """The median best value against time, for the runs with a parallel model or a simulation."""
    timed = {
        entry.cell.id: entry.cell
        for row in rows[:MOST_PROBLEMS]
        for entry in row.entries.values()
        if results.summary(entry.cell).timed_runs
    }
    models = {cell.value(key) for cell in timed.values() for key in ("parallel", "simulate")}
    runs = min(MOST_CURVE_RUNS, max(10, MOST_RUNS_READ // max(1, len(timed))))
    points = max(6, min(_TIMES, MOST_POINTS // max(1, 4 * len(timed))))
    panels = []
    for row in rows if models - {"none"} else ():
        lines: list[Row] = []
        bands: list[Row] = []
        clocks = set()
        for variant, entry in (pair for pair in row.entries.items() if pair[1].cell.id in timed):
            records = itertools.islice(results.of(entry.cell), runs)
            at, low, middle, high = _drawable(
                curves_in_time(records, entry.cell.sign, points), entry.cell
            )
            if np.isfinite(middle).any():
                series = {"v": roster.variant_number[variant], "x": numbers(at, 5)}
                lines.append(series | {"y": numbers(middle)})
                edges = {"y": numbers(low, 4), "y2": numbers(high, 4)}
                bands.append(series | edges | {"best": entry.mark == "best"})
                clocks.add("real" if entry.cell.value("simulate") == "none" else "virtual")
        if lines:
            title = "seconds" if clocks == {"real"} else f"{' or '.join(sorted(clocks))} seconds"
            x = Axis(title, other="log", span=(0, max(line["x"][-1] for line in lines)))
            if _is_wide(lines):
                x = replace(x, scale="log", other="linear")
            y = _value_axis("best f", [*lines, *bands])
            layers = [Layer("band", bands), Layer("line", lines)]
            panels.append(Panel(row.problem, x, y, layers, roster.problem_number[row.problem]))
    caption = "The best value so far against time: the median over runs, and their quartiles."
    if len(timed) < sum(len(row.entries) for row in rows[:MOST_PROBLEMS]):
        caption += " Runs without a parallel model keep no time, and are left out."
    if any(cell.runs > runs for cell in timed.values()):
        caption += f" It is drawn from the first {runs:,} runs of each cell."
    return Figure("convergence_time", "Convergence in time", caption, panels, shows_variants=True)
