"""Drawing a campaign's figures, and saving them for papers."""

import base64
import io
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib as mpl

from mulambda.experiments.outputs.report import progress
from mulambda.experiments.outputs.report.effects import Effects
from mulambda.experiments.outputs.report.looks import looks_of
from mulambda.experiments.outputs.report.page import SavedPicture
from mulambda.experiments.outputs.report.style import RC, Picture
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.results import Results
from mulambda.experiments.results.summary import Summaries


def save_figures(
    path: Path, results: Results, summaries: Summaries, comparison: Comparison
) -> list[SavedPicture]:
    """Under figures/, as SVG and PDF."""
    (folder := path / "figures").mkdir(exist_ok=True)
    with mpl.rc_context(RC), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # such as for a letter that the font lacks
        return [_saved(picture, folder) for picture in _pictures(results, summaries, comparison)]


def _pictures(results: Results, summaries: Summaries, comparison: Comparison) -> Iterator[Picture]:
    looks = looks_of(comparison)
    if rows := comparison.rows:
        yield progress.convergence(results, rows, looks)
        yield progress.step_sizes(results, rows, looks)
        yield from filter(None, [progress.runtime_distribution(results, rows, looks)])
        yield from Effects(results, summaries, comparison, looks).pictures()


def _saved(picture: Picture, folder: Path) -> SavedPicture:
    picture.figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
    (folder / f"{picture.name}.svg").write_bytes(svg.getvalue())
    picture.figure.savefig(folder / f"{picture.name}.pdf", metadata={"CreationDate": None})
    return SavedPicture(
        picture.name, picture.title, picture.caption, base64.b64encode(svg.getvalue()).decode()
    )
