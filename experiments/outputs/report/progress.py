"""Figures of how runs progress: convergence, step sizes and runtime distributions."""

import math

import numpy as np

from mulambda.experiments.outputs.report.line_styles import MOST_PANELS, LineStyle
from mulambda.experiments.outputs.report.panels import ReportFigure, new_panel_grid, set_scale
from mulambda.experiments.problems import bbob
from mulambda.experiments.results.comparison import ComparisonRow
from mulambda.experiments.results.curves import BEST, STEP, first_hits, quartile_curves
from mulambda.experiments.results.results import CampaignResults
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
        lowest, highest, ends = math.inf, -math.inf, [1.0]
        for variant, entry in row.entries.items():
            if variant not in styles:
                continue
            sign = entry.cell.sign if column == BEST else 1.0
            at, curves = quartile_curves(results.of(entry.cell), sign, column)
            curves[~(np.abs(curves) < 1e300)] = np.nan
            if column == STEP or entry.cell.target > 0:  # an exact 0 has no place on a log scale
                curves[curves == 0] = np.nan if column == STEP else entry.cell.target
            if not np.isfinite(curves).any():
                continue
            panel.plot(at, curves[1], **styles[variant].plot_options())
            if len(styles) <= _MOST_BANDS or entry.mark == "best":
                band = {"color": styles[variant].colour, "alpha": 0.15, "linewidth": 0}
                panel.fill_between(at, curves[0], curves[2], **band)  # type: ignore[arg-type]
            lowest, highest = min(lowest, np.nanmin(curves)), max(highest, np.nanmax(curves))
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
    longest = max(
        r.evaluations for row in rows for e in row.entries.values() for r in results.of(e.cell)
    )
    at = np.append(CHECKPOINTS[longest > CHECKPOINTS], longest)
    shares = {variant: np.zeros(len(at)) for variant in styles}
    for row in rows:
        targets = targets_of(results, row)
        for variant in styles:
            cell = row.entries[variant].cell
            hits = np.sort([first_hits(r, cell.sign, targets) for r in results.of(cell)], axis=None)
            shares[variant] += np.searchsorted(hits, at, side="right") / len(hits) / len(rows)
    title = f"{len(rows)} problems" if len(rows) > 1 else rows[0].problem
    figure, (panel,) = new_panel_grid([title], ("evaluations", "share of targets reached"), styles)
    for variant, style in styles.items():
        panel.plot(at, shares[variant], **style.plot_options())
    panel.set_ylim(0, 1.02)
    set_scale(panel, "x", "log")
    caption = (
        f"The share of all runs and {_TARGETS} targets per problem that were reached within a "
        "number of evaluations. Targets fall from the typical first value to the problem's own; "
        "on bbob they are COCO's."
    )
    return ReportFigure("ecdf", "Runtime distribution", caption, figure)


def targets_of(results: CampaignResults, row: ComparisonRow) -> Vector:
    """A problem's minimised targets for the runtime distribution, log-spaced where signs allow."""
    cell = next(iter(row.entries.values())).cell
    if cell.problem in bbob.COCO_PROBLEMS:
        return bbob.TARGETS
    records = [record for entry in row.entries.values() for record in results.of(entry.cell)]
    firsts = [cell.sign * record.trace[0, BEST] for record in records if len(record.trace)]
    last = cell.sign * cell.target
    first = max(last, float(np.median([f for f in firsts if math.isfinite(f)] or [last])))
    return (np.geomspace if first * last > 0 else np.linspace)(first, last, _TARGETS)
