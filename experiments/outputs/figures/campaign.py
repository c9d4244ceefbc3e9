"""The figures that a campaign calls for."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mulambda.experiments.outputs.figures import distributions, progress, standing
from mulambda.experiments.outputs.figures.description import MOST_PROBLEMS, Figure
from mulambda.experiments.outputs.figures.effects import EffectFigures
from mulambda.experiments.outputs.figures.fits import fit_figure
from mulambda.experiments.outputs.figures.fronts import attainment_surface_figure, front_figures
from mulambda.experiments.outputs.figures.inside import inside_figures
from mulambda.experiments.outputs.figures.solutions import solution_figures
from mulambda.experiments.outputs.figures.study import StudyFigures, trade_off_figure
from mulambda.experiments.outputs.figures.styles import Roster
from mulambda.experiments.outputs.tables.analysis import MOST_DETAILED, Analysis
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.curves import BEST, STEP

_OF_FULL_SAMPLES = ("ratios", "critical_difference", "performance_profile")


def describe_figures(
    analysis: Analysis, roster: Roster, within: Path | None = None
) -> list[Figure]:
    """The figures that have something to show. `within` is as for `solution_figures`."""
    figures = (each for each in _figures(analysis, roster, within) if each and each.panels)
    return [replace(f, caption=f.caption + _gaps_in(f, analysis.comparison)) for f in figures]


def _gaps_in(figure: Figure, comparison: Comparison) -> str:
    """What a figure lacks of a comparison's problems and runs."""
    text = ""
    is_by_problem = figure.name == "ratios" or figure.panels[0].problem is not None
    if is_by_problem and (count := len(comparison.rows)) > MOST_PROBLEMS:
        text += f" It has the first {MOST_PROBLEMS} of {count:,} problems."
    if comparison.dropped and figure.name in _OF_FULL_SAMPLES:
        text += " It leaves out the variants that the race dropped."
    elif comparison.dropped:
        text += " The variants that the race dropped have only a few runs."
    return text


def _figures(analysis: Analysis, roster: Roster, within: Path | None) -> Iterator[Figure | None]:
    results = analysis.results
    comparison = analysis.comparison
    ranking = analysis.ranking
    rows = comparison.rows
    for number, trade_off in enumerate(analysis.trade_offs[:MOST_DETAILED]):
        yield trade_off_figure(trade_off, number)
    for number, study in enumerate(analysis.studies[:MOST_DETAILED]):
        yield fit_figure(study, number)
        yield from front_figures(study, number)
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
        yield attainment_surface_figure(results, rows, roster)
        yield from solution_figures(results, rows, within)
        yield from inside_figures(results)
