"""Drawing a campaign's figures, and saving them for papers."""

import base64
import io
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib as mpl

from mulambda.experiments.outputs.report import progress
from mulambda.experiments.outputs.report.effects import EffectFigures
from mulambda.experiments.outputs.report.line_styles import variant_styles
from mulambda.experiments.outputs.report.page import SavedFigure
from mulambda.experiments.outputs.report.panels import RC, ReportFigure
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import Summaries


def save_figures(
    path: Path, results: CampaignResults, summaries: Summaries, comparison: Comparison
) -> list[SavedFigure]:
    """Draw a campaign's figures, and save them under figures/ as SVG and PDF."""
    (folder := path / "figures").mkdir(exist_ok=True)
    with mpl.rc_context(RC), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # such as for a letter that the font lacks
        return [
            _save_figure(picture, folder)
            for picture in _draw_all_figures(results, summaries, comparison)
        ]


def _draw_all_figures(
    results: CampaignResults, summaries: Summaries, comparison: Comparison
) -> Iterator[ReportFigure]:
    styles = variant_styles(comparison)
    if rows := comparison.rows:
        yield progress.convergence(results, rows, styles)
        yield progress.step_sizes(results, rows, styles)
        yield from filter(None, [progress.runtime_distribution(results, rows, styles)])
        yield from EffectFigures(results, summaries, comparison, styles).pictures()


def _save_figure(picture: ReportFigure, folder: Path) -> SavedFigure:
    picture.figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
    (folder / f"{picture.name}.svg").write_bytes(svg.getvalue())
    picture.figure.savefig(folder / f"{picture.name}.pdf", metadata={"CreationDate": None})
    return SavedFigure(
        picture.name, picture.title, picture.caption, base64.b64encode(svg.getvalue()).decode()
    )
