"""The measurements behind a campaign's fits, as its journals keep them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.journal import read_note
from mulambda.platform.objectives.fit import Fit
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import RESIDUALS

FIT_NOTE = "fit"


class FittedCurve(NamedTuple):
    """One curve at a run's best point. An objective that gives residuals itself has only those."""

    name: str
    x_name: str
    x: Vector
    residuals: Vector
    measured: Vector | None = None
    fitted: Vector | None = None
    sigma: Vector | None = None  # if one was given
    interpolation_error: float = 0.0  # as a sum of squared residuals


def fitted_curves(results: CampaignResults, record: RunResult) -> list[FittedCurve]:
    if not isinstance(residuals := record.outputs.get(RESIDUALS), np.ndarray):
        return []
    saved = read_note(results.folder.journal_path(record.cell, record.run), FIT_NOTE)
    if saved is None:
        places = np.arange(1, len(residuals) + 1, dtype=float)
        return [FittedCurve(RESIDUALS, "number", places, residuals)]
    fit = Fit.from_line(saved)
    return [
        FittedCurve(
            curve.name,
            fit.x or "row",
            curve.x if fit.x else curve.x + 1,
            own,
            curve.values,
            curve.values + curve.sigma * own,
            curve.sigma if fit.has_sigma else None,
            fit.interpolation_error(curve, record.outputs),
        )
        for curve, own in fit.by_curve(residuals)
    ]


def fitted_runs(results: CampaignResults) -> Iterator[tuple[Cell, RunResult]]:
    """The runs of fits that have a best point, so far. A closed cell's study has moved on."""
    for cell in (cell for cell in results.manifest.open_cells if cell.is_fit):
        for records in (results.of(cell), results.unrecorded(cell)):
            yield from ((cell, record) for record in records if record.best_x is not None)
