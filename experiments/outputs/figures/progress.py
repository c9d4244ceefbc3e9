"""Figures of how runs progress: convergence, step sizes and runtime distributions."""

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
from mulambda.strategies.compiled import Indices, Matrix, Vector
from mulambda.strategies.search.ledger import CHECKPOINTS

_TARGETS = 51
_MOST_POINTS = 180_000  # of all curves of a figure, which keeps a page small
_MOST_WITH_BANDS = 1000  # cells
_MOST_RUNS_READ = 40_000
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
    cells = sum(len(row.entries) for row in rows)
    most = max(6, _MOST_POINTS // cells)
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
            at, low, middle, high = curves[:, kept[_evenly(len(kept), most)]]
            series = {"v": roster.variant_number[variant], "x": numbers(at, 12)}
            lines.append(series | {"y": numbers(middle, 7 if has_all_bands else 4)})
            if (is_best := entry.mark == "best" and len(bands) < 8) or has_all_bands:
                bands.append(
                    series | {"y": numbers(low, 4), "y2": numbers(high, 4), "best": is_best}
                )
        if lines:
            layers = [Layer("band", bands), Layer("line", lines)]
            values = [y for each in (*lines, *bands) for y in each["y"] if y is not None]
            x = Axis("evaluations", other="log", span=(1, max(line["x"][-1] for line in lines)))
            y = Axis.of(label, values, 20 if min(values) > 0 else 400)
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


def _curves(results: CampaignResults, cell: Cell, column: int) -> Matrix:
    """Rows of evaluations and of the three quartiles."""
    found = results.arrays(cell).curves
    curves = quartiles_of(found, column)
    curves[~(np.abs(curves) < 1e200)] = np.nan
    if column == STEP or cell.target > 0:  # an exact 0 has no place on a log scale
        curves[curves == 0] = np.nan if column == STEP else cell.target
    return np.vstack([found[0], curves])[:, found[0] > 0]


def _corners(curves: Matrix) -> Indices:
    """The places that are not within a level stretch of all curves."""
    changes = (curves[:, 1:] != curves[:, :-1]).any(axis=0)
    return np.flatnonzero(np.r_[True, changes] | np.r_[changes, True])


def _evenly(count: int, most: int) -> Indices:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _is_wide(lines: list[Row]) -> bool:
    """Whether some curves end so early that a linear axis would hide them."""
    ends = [line["x"][-1] for line in lines]
    return bool(max(ends) > 8 * min(ends))


def runtime_distribution(
    results: CampaignResults, rows: list[ComparisonRow], roster: Roster
) -> Figure | None:
    """The share of targets reached against evaluations, over the problems that have a target."""
    rows, variants = shared_problems([row for row in rows if row.has_target], roster)
    cells = [row.entries[variant].cell for row in rows for variant in variants]
    longest = max((results.arrays(cell).runs["evaluations"].max() for cell in cells), default=0)
    if not longest:
        return None
    at = np.append(CHECKPOINTS[longest > CHECKPOINTS], longest)
    kept = _evenly(len(at), max(6, 2 * _MOST_POINTS // len(cells)))
    runs = min(MOST_CURVE_RUNS, max(10, _MOST_RUNS_READ // len(cells)))
    series = []
    for row in rows:
        targets = targets_of(results, row)
        for variant in variants:
            reached = _shares_reached(results, row.entries[variant].cell, at[kept], targets, runs)
            owners = {"v": roster.variant_number[variant], "p": roster.problem_number[row.problem]}
            series.append(owners | {"y": numbers(reached.round(4))})
    layer = Layer("line", series, x=at[kept].tolist(), combine="mean")
    x = Axis("evaluations", "log", "linear", span=(1, longest))
    panel = Panel("", x, Axis("share of targets reached", ends=(0, 1.02)), [layer])
    several = f"{len(rows)} problems, or those of them that are chosen"
    where = f"on {several if len(rows) > 1 else rows[0].problem}"
    caption = (
        f"The share of all runs and {_TARGETS} targets per problem that were reached within a "
        f"number of evaluations, {where}. Targets fall from the typical first value to the "
        "problem's own."
    )
    if any(cell.problem in bbob.COCO_PROBLEMS for cell in cells):
        caption += " On COCO's suites they are COCO's, of which bbob-constrained has 41."
    caption += f" Each curve is thinned to {len(kept)} points." * (len(kept) < len(at))
    if any(cell.runs > runs for cell in cells):
        caption += f" It is drawn from the first {runs:,} runs of each cell."
    return Figure("ecdf", "Runtime distribution", caption, [panel], shows_variants=True)


def shared_problems(
    rows: list[ComparisonRow], roster: Roster
) -> tuple[list[ComparisonRow], list[str]]:
    """The rows that all of the leading variants have run, and all variants that have run those."""
    rows = [row for row in rows if row.entries.keys() >= set(roster.variants[: roster.styled])]
    return rows, [v for v in roster.variants if all(v in row.entries for row in rows)]


def _shares_reached(
    results: CampaignResults, cell: Cell, at: Vector, targets: Vector, runs: int
) -> Vector:
    """The share of a cell's runs and of these targets that each count of evaluations reached."""
    traces = [record.trace for record in itertools.islice(results.of(cell), runs)]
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
