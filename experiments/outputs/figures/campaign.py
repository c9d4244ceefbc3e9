"""The figures that a campaign calls for."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mulambda.experiments.outputs.figures import distributions, progress, standing
from mulambda.experiments.outputs.figures.description import MOST_PROBLEMS, Figure
from mulambda.experiments.outputs.figures.effects import EffectFigures
from mulambda.experiments.outputs.figures.inside import inside_figures
from mulambda.experiments.outputs.figures.solutions import solution_figures
from mulambda.experiments.outputs.figures.study import StudyFigures, trade_off_figure
from mulambda.experiments.outputs.figures.styles import Roster
from mulambda.experiments.outputs.tables.analysis import MOST_DETAILED, Analysis
from mulambda.experiments.results.curves import BEST, STEP


def describe_figures(
    analysis: Analysis, roster: Roster, within: Path | None = None
) -> list[Figure]:
    """The figures that have something to show. `within` is as for `solution_figures`."""
    figures = [each for each in _figures(analysis, roster, within) if each and each.panels]
    if (count := len(analysis.comparison.rows)) <= MOST_PROBLEMS:
        return figures
    more = f" It has the first {MOST_PROBLEMS} of {count:,} problems."
    return [
        replace(each, caption=each.caption + more)
        if each.name == "ratios" or each.panels[0].problem is not None
        else each
        for each in figures
    ]


def _figures(analysis: Analysis, roster: Roster, within: Path | None) -> Iterator[Figure | None]:
    results = analysis.results
    comparison = analysis.comparison
    ranking = analysis.ranking
    rows = comparison.rows
    for number, trade_off in enumerate(analysis.trade_offs[:MOST_DETAILED]):
        yield trade_off_figure(trade_off, number)
    for number, study in enumerate(analysis.studies[:MOST_DETAILED]):
        yield from StudyFigures(study, number, roster).pictures()
    if not rows or analysis.open_design:  # the order of a design's points means nothing
        return
    if ranking.is_large and analysis.effects:
        yield standing.main_effects(analysis.effects)
    if ranking.is_large and len(rows) > 1:
        yield standing.ratio_map(comparison, ranking, roster)
    yield standing.critical_difference_diagram(comparison, ranking)
    yield standing.performance_profile(comparison, roster)
    yield progress.quartile_figure(results, rows, roster, BEST)
    yield progress.time_figure(results, rows, roster)
    if any(results.summary(cell).has_step_sizes for cell in results.cells):
        yield progress.quartile_figure(results, rows, roster, STEP)
    yield distributions.runtime_distribution(results, comparison.problems, roster)
    if results.settings.measure == "aocc":
        yield distributions.attainment_figure(results, comparison.problems, roster)
    yield from EffectFigures(results, analysis.summaries, comparison, roster).pictures()
    if not results.questions:  # a run that is cut short has no point
        yield from solution_figures(results, rows, within)
        yield from inside_figures(results)
