"""Drawing a campaign's figures, and saving them for papers."""

import base64
import io
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib as mpl

from mulambda.experiments.outputs.report import progress, standing
from mulambda.experiments.outputs.report.effects import EffectFigures
from mulambda.experiments.outputs.report.inside import inside_figures
from mulambda.experiments.outputs.report.line_styles import variant_styles
from mulambda.experiments.outputs.report.page import SavedFigure
from mulambda.experiments.outputs.report.panels import RC, ReportFigure
from mulambda.experiments.outputs.report.solutions import solution_figures
from mulambda.experiments.outputs.report.study_figures import StudyFigures, trade_off_figure
from mulambda.experiments.outputs.report.study_section import MOST_DETAILED
from mulambda.experiments.outputs.tables.analysis import Analysis

_DPI = 200  # of crowded marks, which are drawn as pixels


def render_figures(analysis: Analysis, folder: Path | None = None) -> list[SavedFigure]:
    """Draw a campaign's figures for its page, and save them in any folder as SVG and PDF."""
    if folder:
        folder.mkdir(exist_ok=True)
    with mpl.rc_context(RC), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # such as for a letter that the font lacks
        return [_save_figure(picture, folder) for picture in _draw_figures(analysis) if picture]


def _draw_figures(analysis: Analysis) -> Iterator[ReportFigure | None]:
    results = analysis.results
    comparison = analysis.comparison
    ranking = analysis.ranking
    rows = comparison.rows
    styles = variant_styles(comparison)
    for number, trade_off in enumerate(analysis.trade_offs[:MOST_DETAILED]):
        yield trade_off_figure(trade_off, number)
    for number, study in enumerate(analysis.studies[:MOST_DETAILED]):
        yield from () if study.lacks_objective else StudyFigures(study, number).pictures()
    if not rows or analysis.open_design:  # the order of a design's points means nothing
        return
    if ranking.is_large and analysis.effects:
        yield standing.main_effects(analysis.effects)
    if ranking.is_large and len(rows) > 1:
        yield standing.ratio_map(comparison, ranking)
    yield standing.critical_difference_diagram(comparison, ranking)
    yield standing.performance_profile(comparison, styles)
    yield progress.convergence(results, rows, styles)
    if any(results.summary(cell).has_step_sizes for cell in results.cells):
        yield progress.step_sizes(results, rows, styles)
    yield progress.runtime_distribution(results, comparison.problems, styles)
    yield from EffectFigures(results, analysis.summaries, comparison, styles).pictures()
    yield from solution_figures(results, rows)
    yield from inside_figures(results)


def _save_figure(picture: ReportFigure, folder: Path | None) -> SavedFigure:
    picture.figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None}, dpi=_DPI)
    if folder:
        (folder / f"{picture.name}.svg").write_bytes(svg.getvalue())
        picture.figure.savefig(
            folder / f"{picture.name}.pdf", metadata={"CreationDate": None}, dpi=_DPI
        )
    return SavedFigure(
        picture.name,
        picture.title,
        picture.caption,
        base64.b64encode(svg.getvalue()).decode(),
        picture.figure.get_figwidth(),
        len(picture.figure.axes) > 9,
    )
