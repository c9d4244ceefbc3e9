"""Figures of how runs progress: convergence, step sizes and runtime distributions."""

import math

import numpy as np

from mulambda.experiments.outputs.report.looks import MOST_PANELS, Look
from mulambda.experiments.outputs.report.style import Picture, panels, set_scale
from mulambda.experiments.problems import bbob
from mulambda.experiments.results.comparison import Row
from mulambda.experiments.results.curves import BEST, STEP, first_hits, quartile_curves
from mulambda.experiments.results.results import Results
from mulambda.strategies.compiled import Vector
from mulambda.strategies.search.ledger import CHECKPOINTS

_MOST_BANDS = 8
_TARGETS = 51


def convergence(results: Results, rows: list[Row], looks: dict[str, Look]) -> Picture:
    caption = "The best value so far: the median over runs, until half of them have ended."
    return _curves(results, rows, looks, BEST, ("convergence", "Convergence", "best f", caption))


def step_sizes(results: Results, rows: list[Row], looks: dict[str, Look]) -> Picture:
    caption = "The typical step in one coordinate: the median over runs."
    return _curves(results, rows, looks, STEP, ("step_sizes", "Step sizes", "step size", caption))


def _curves(
    results: Results, rows: list[Row], looks: dict[str, Look], column: int, texts: tuple[str, ...]
) -> Picture:
    name, title, label, caption = texts
    figure, axes = panels(
        [row.problem for row in rows[:MOST_PANELS]], ("evaluations", label), looks
    )
    for panel, row in zip(axes, rows, strict=False):
        lowest, highest, ends = math.inf, -math.inf, [1.0]
        for variant, entry in row.entries.items():
            if variant not in looks:
                continue
            sign = entry.cell.sign if column == BEST else 1.0
            at, curves = quartile_curves(results.of(entry.cell), sign, column)
            curves[~(np.abs(curves) < 1e300)] = np.nan
            if column == STEP or entry.cell.target > 0:  # an exact 0 has no place on a log scale
                curves[curves == 0] = np.nan if column == STEP else entry.cell.target
            if not np.isfinite(curves).any():
                continue
            panel.plot(at, curves[1], **looks[variant].line())
            if len(looks) <= _MOST_BANDS or entry.mark == "best":
                band = {"color": looks[variant].colour, "alpha": 0.15, "linewidth": 0}
                panel.fill_between(at, curves[0], curves[2], **band)  # type: ignore[arg-type]
            lowest, highest = min(lowest, np.nanmin(curves)), max(highest, np.nanmax(curves))
            ends.append(at[-1])
        wide = len(ends) > 1 and max(ends) > 8 * min(ends[1:])
        set_scale(panel, "x", "log" if wide else "linear")
        if wide:
            panel.set_xlim(left=max(1, min(ends[1:]) / 30))
        set_scale(panel, "y", _scale(lowest, highest))
    bands = "the quartiles" if len(looks) <= _MOST_BANDS else "the best variant's quartiles"
    return Picture(name, title, f"{caption} Bands span {bands}.", figure)


def _scale(lowest: float, highest: float) -> str:
    if lowest > 0:
        return "log" if 20 * lowest < highest else "linear"
    return (
        "symlog" if max(-lowest, highest) > 1000 * max(1, min(-lowest, abs(highest))) else "linear"
    )


def runtime_distribution(
    results: Results, rows: list[Row], looks: dict[str, Look]
) -> Picture | None:
    """Over the problems that have a target and that every variant ran."""
    rows = [row for row in rows if row.has_target and set(looks) <= set(row.entries)]
    if not rows:
        return None
    longest = max(
        r.evaluations for row in rows for e in row.entries.values() for r in results.of(e.cell)
    )
    at = np.append(CHECKPOINTS[longest > CHECKPOINTS], longest)
    shares = {variant: np.zeros(len(at)) for variant in looks}
    for row in rows:
        targets = targets_of(results, row)
        for variant in looks:
            cell = row.entries[variant].cell
            hits = np.sort([first_hits(r, cell.sign, targets) for r in results.of(cell)], axis=None)
            shares[variant] += np.searchsorted(hits, at, side="right") / len(hits) / len(rows)
    title = f"{len(rows)} problems" if len(rows) > 1 else rows[0].problem
    figure, (panel,) = panels([title], ("evaluations", "share of targets reached"), looks)
    for variant, look in looks.items():
        panel.plot(at, shares[variant], **look.line())
    panel.set_ylim(0, 1.02)
    set_scale(panel, "x", "log")
    caption = (
        f"The share of all runs and {_TARGETS} targets per problem that were reached within a "
        "number of evaluations. Targets fall from the typical first value to the problem's own; "
        "on bbob they are COCO's."
    )
    return Picture("ecdf", "Runtime distribution", caption, figure)


def targets_of(results: Results, row: Row) -> Vector:
    """Minimised: evenly spaced on a log scale, or on a linear one where signs forbid that."""
    cell = next(iter(row.entries.values())).cell
    if cell.problem in bbob.NAMES:
        return bbob.TARGETS
    records = [record for entry in row.entries.values() for record in results.of(entry.cell)]
    firsts = [cell.sign * record.trace[0, BEST] for record in records if len(record.trace)]
    last = cell.sign * cell.target
    first = max(last, float(np.median([f for f in firsts if math.isfinite(f)] or [last])))
    return (np.geomspace if first * last > 0 else np.linspace)(first, last, _TARGETS)
