"""Figures of the share of runs that reach targets: runtime distributions, and attainment."""

from typing import TypeAlias

import numpy as np

from mulambda.experiments.outputs.figures.description import (
    MOST_PANELS,
    Axis,
    Figure,
    Layer,
    Panel,
    Row,
    numbers,
)
from mulambda.experiments.outputs.figures.progress import MOST_POINTS, MOST_RUNS_READ, evenly
from mulambda.experiments.outputs.figures.styles import Roster
from mulambda.experiments.problems.bbob import COCO_PROBLEMS
from mulambda.experiments.results.attainment import (
    TARGETS_PER_PROBLEM,
    RuntimeDistribution,
    attainment,
)
from mulambda.experiments.results.comparison import ComparisonRow
from mulambda.experiments.results.curves import MOST_CURVE_RUNS
from mulambda.experiments.results.groups import grouped_rows, shared_problems
from mulambda.experiments.results.view import ViewResults
from mulambda.strategies.common.words import first_few
from mulambda.strategies.compiled import Matrix, Vector

_Groups: TypeAlias = dict[str, tuple[list[ComparisonRow], list[str]]]  # the rows and variants
_SHARES = np.linspace(0.1, 0.9, 5)  # at which the attainment function gets darker
_GAPS = 81  # on its axis


def runtime_distribution(
    results: ViewResults, rows: list[ComparisonRow], roster: Roster
) -> Figure | None:
    """The share of targets reached against evaluations per variable, for each group."""
    rows = [row for row in rows if row.has_target]
    groups = _shared_groups(results, rows, roster)
    cells = [
        row.entries[v].cell for own, variants in groups.values() for row in own for v in variants
    ]
    if not any(results.summary(cell).longest for cell in cells):
        return None
    most = max(6, 2 * MOST_POINTS // len(cells))
    runs = _runs_to_read(len(cells))
    panels = []
    is_thinned = False
    for name, (own, variants) in groups.items():
        distribution = RuntimeDistribution(results, own)
        at = distribution.per_variable()
        is_thinned |= len(at) > most
        at = at[evenly(len(at), most)]
        series = [
            {"v": roster.variant_number[variant], "p": roster.problem_number[row.problem]}
            | {"y": numbers(shares.round(4))}
            for row, of_row in zip(own, distribution.shares(variants, at, runs), strict=True)
            for variant, shares in zip(variants, of_row, strict=True)
        ]
        layer = Layer("line", series, x=at.round(6).tolist(), combine="mean")
        y = Axis("share of targets reached", ends=(0, 1.02))
        panels.append(Panel(name if len(groups) > 1 else "", _per_variable_axis(at), y, [layer]))
    problems = [row.problem for own, _ in groups.values() for row in own]
    where = f"{len(problems)} problems, or those of them that are chosen"
    caption = (
        "The share of all runs and targets that were reached within a number of evaluations per "
        f"variable, on {where if len(problems) > 1 else problems[0]}. A problem's "
        f"{TARGETS_PER_PROBLEM} targets fall from the typical first value to its own."
    )
    if any(cell.problem in COCO_PROBLEMS for cell in cells):
        caption += " On COCO's suites they are COCO's, from 100 down to the target."
    caption += _left_out(rows, groups)
    if is_thinned:
        caption += f" Each curve is thinned to {most} points."
    if any(cell.runs > runs for cell in cells):
        caption += f" It is drawn from the first {runs:,} runs of each cell."
    return Figure("ecdf", "Runtime distribution", caption, panels, shows_variants=True)


def attainment_figure(results: ViewResults, rows: list[ComparisonRow], roster: Roster) -> Figure:
    """The attainment function of each leading variant on each group, on the AOCC's scale."""
    scales = {row.problem: row.question.scale for row in rows if row.question}
    groups = _shared_groups(results, rows, roster)
    runs = _runs_to_read(sum(len(row.entries) for row in rows))
    wanted = [(g, v) for g, (_, variants) in groups.items() for v in variants[: roster.styled]]
    panels = []
    for name, variant in wanted[:MOST_PANELS]:
        own = [(row, scale) for row in groups[name][0] if (scale := scales[row.problem])]
        at = RuntimeDistribution(results, groups[name][0]).per_variable()
        floor = min(scale.floor for _, scale in own)
        gaps = np.geomspace(results.settings.ceiling, floor, _GAPS)
        shares = np.zeros((_GAPS, len(at)))
        for row, scale in own:
            counts = np.floor(at * row.cell.dimension + 1e-6)
            targets = np.where(gaps > scale.floor, gaps, scale.floor) + scale.sign * scale.optimum
            shares += attainment(results, row.entries[variant].cell, counts, targets, runs)
        bands = _attainment_bands(shares / len(own), at, gaps, roster.variant_number[variant])
        y = Axis("gap to the optimum", "log", ends=(floor, gaps[0]), span=(floor, gaps[0]))
        title = f"{variant}, {name}" if len(groups) > 1 else variant
        panels.append(Panel(title, _per_variable_axis(at), y, [Layer("band", bands)]))
    caption = (
        "The share of all runs and problems that had come within a gap after a number of "
        "evaluations per variable. The shade deepens at 10%, 30%, 50%, 70% and 90%."
    )
    caption += _left_out(rows, groups)
    if len(wanted) > len(panels):
        caption += f" It shows the first {len(panels)} of {len(wanted)} panels."
    if any(row.cell.runs > runs for row in rows):
        caption += f" It is drawn from the first {runs:,} runs of each cell."
    return Figure("attainment", "Attainment function", caption, panels)


def _attainment_bands(shares: Matrix, at: Vector, gaps: Vector, variant: int) -> list[Row]:
    """For each of `_SHARES`, the region of the counts and gaps that so many runs have attained."""
    depths = ((shares >= share - 1e-9).sum(axis=0) for share in _SHARES)
    common = {"v": variant, "x": numbers(at), "y2": [gaps[0]] * len(at), "best": True}
    return [common | {"y": numbers(gaps[np.maximum(depth - 1, 0)], 3)} for depth in depths]


def _left_out(rows: list[ComparisonRow], groups: _Groups) -> str:
    """A caption's sentence on the problems that are in none of its groups."""
    shown = {row.problem for own, _ in groups.values() for row in own}
    others = [row.problem for row in rows if row.problem not in shown]
    return f" It leaves out {first_few(others)}, which not all variants ran." if others else ""


def _shared_groups(results: ViewResults, rows: list[ComparisonRow], roster: Roster) -> _Groups:
    groups = grouped_rows(rows, results.settings.by)
    shared = {k: shared_problems(own, roster.variants, roster.styled) for k, own in groups.items()}
    return {name: found for name, found in shared.items() if all(found)}


def _runs_to_read(cells: int) -> int:
    return min(MOST_CURVE_RUNS, max(10, MOST_RUNS_READ // cells))


def _per_variable_axis(at: Vector) -> Axis:
    return Axis("evaluations per variable", "log", "linear", span=(float(at[0]), float(at[-1])))
