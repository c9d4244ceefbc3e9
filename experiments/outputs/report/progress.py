"""Figures of how runs progress: convergence, step sizes and runtime distributions."""

import itertools
import math

import numpy as np

from mulambda.experiments.outputs.report.line_styles import MOST_PANELS, LineStyle
from mulambda.experiments.outputs.report.panels import ReportFigure, new_panel_grid, set_scale
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems import bbob
from mulambda.experiments.results.comparison import ComparisonRow
from mulambda.experiments.results.curves import (
    BEST,
    MOST_CURVE_RUNS,
    STEP,
    quartiles_of,
    sample_traces,
)
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import minimised
from mulambda.strategies.compiled import Vector
from mulambda.strategies.search.ledger import CHECKPOINTS

_MOST_BANDS = 8
_TARGETS = 51


def convergence(
    results: CampaignResults, rows: list[ComparisonRow], styles: dict[str, LineStyle]
) -> ReportFigure:
    caption = "The best value so far: the median over runs, until half of them have ended."
    return _quartile_figure(
        results, rows, styles, BEST, ("convergence", "Convergence", "best f", caption)
    )


def step_sizes(
    results: CampaignResults, rows: list[ComparisonRow], styles: dict[str, LineStyle]
) -> ReportFigure:
    caption = "The typical step in one coordinate: the median over runs."
    return _quartile_figure(
        results, rows, styles, STEP, ("step_sizes", "Step sizes", "step size", caption)
    )


def _quartile_figure(
    results: CampaignResults,
    rows: list[ComparisonRow],
    styles: dict[str, LineStyle],
    column: int,
    texts: tuple[str, ...],
) -> ReportFigure:
    name, title, label, caption = texts
    figure, axes = new_panel_grid(
        [row.problem for row in rows[:MOST_PANELS]], ("evaluations", label), styles
    )
    for panel, row in zip(axes, rows, strict=False):
        lowest = math.inf
        highest = -math.inf
        ends = [1.0]
        for variant, entry in row.entries.items():
            if variant not in styles:
                continue
            found = results.arrays(entry.cell).curves
            at = found[0]
            curves = quartiles_of(found, column)
            curves[~(np.abs(curves) < 1e300)] = np.nan
            if column == STEP or entry.cell.target > 0:  # an exact 0 has no place on a log scale
                curves[curves == 0] = np.nan if column == STEP else entry.cell.target
            if not np.isfinite(curves).any():
                continue
            panel.plot(at, curves[1], **styles[variant].plot_options())
            if len(styles) <= _MOST_BANDS or entry.mark == "best":
                band = {"color": styles[variant].colour, "alpha": 0.15, "linewidth": 0}
                panel.fill_between(at, curves[0], curves[2], **band)  # type: ignore[arg-type]
            lowest = min(lowest, np.nanmin(curves))
            highest = max(highest, np.nanmax(curves))
            ends.append(at[-1])
        wide = len(ends) > 1 and max(ends) > 8 * min(ends[1:])
        set_scale(panel, "x", "log" if wide else "linear")
        if wide:
            panel.set_xlim(left=max(1, min(ends[1:]) / 30))
        set_scale(panel, "y", _axis_scale(lowest, highest))
    bands = "the quartiles" if len(styles) <= _MOST_BANDS else "the best variant's quartiles"
    return ReportFigure(name, title, f"{caption} Bands span {bands}.", figure)


def _axis_scale(lowest: float, highest: float) -> str:
    if lowest > 0:
        return "log" if 20 * lowest < highest else "linear"
    return (
        "symlog" if max(-lowest, highest) > 1000 * max(1, min(-lowest, abs(highest))) else "linear"
    )


def runtime_distribution(
    results: CampaignResults, rows: list[ComparisonRow], styles: dict[str, LineStyle]
) -> ReportFigure | None:
    """Draw the share of targets reached against evaluations.

    It covers the problems that have a target and that every variant ran.
    """
    rows = [row for row in rows if row.has_target and set(styles) <= set(row.entries)]
    if not rows:
        return None
    cells = (entry.cell for row in rows for entry in row.entries.values())
    longest = max(results.arrays(cell).runs["evaluations"].max() for cell in cells)
    at = np.append(CHECKPOINTS[longest > CHECKPOINTS], longest)
    shares = {variant: np.zeros(len(at)) for variant in styles}
    for row in rows:
        targets = targets_of(results, row)
        for variant in styles:
            reached = _shares_reached(results, row.entries[variant].cell, at, targets)
            shares[variant] += reached / len(rows)
    title = f"{len(rows)} problems" if len(rows) > 1 else rows[0].problem
    figure, (panel,) = new_panel_grid([title], ("evaluations", "share of targets reached"), styles)
    for variant, style in styles.items():
        panel.plot(at, shares[variant], **style.plot_options())
    panel.set_ylim(0, 1.02)
    set_scale(panel, "x", "log")
    caption = (
        f"The share of all runs and {_TARGETS} targets per problem that were reached within a "
        "number of evaluations. Targets fall from the typical first value to the problem's own; "
        "on COCO's suites they are COCO's, of which bbob-constrained has 41."
    )
    return ReportFigure("ecdf", "Runtime distribution", caption, figure)


def _shares_reached(results: CampaignResults, cell: Cell, at: Vector, targets: Vector) -> Vector:
    """The share of a cell's runs and of these targets that each count of evaluations reached."""
    traces = [record.trace for record in itertools.islice(results.of(cell), MOST_CURVE_RUNS)]
    best = minimised(cell, sample_traces(traces, at)[..., BEST])
    missed: Vector = np.searchsorted(np.sort(targets), best).mean(axis=0)
    return 1 - missed / len(targets)


def targets_of(results: CampaignResults, row: ComparisonRow) -> Vector:
    """A problem's minimised targets for the runtime distribution, log-spaced where signs allow."""
    cell = next(iter(row.entries.values())).cell
    if suite := bbob.COCO_PROBLEMS.get(cell.problem):
        return suite.targets
    runs = (results.arrays(entry.cell).runs[:MOST_CURVE_RUNS] for entry in row.entries.values())
    firsts = np.concatenate([cell.sign * each["first_f"] for each in runs])
    last = cell.sign * cell.target
    finite = firsts[np.isfinite(firsts)]
    first = max(last, float(np.median(finite))) if len(finite) else last
    return (np.geomspace if first * last > 0 else np.linspace)(first, last, _TARGETS)
