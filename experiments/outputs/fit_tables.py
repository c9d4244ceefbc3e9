"""fit.csv and fit_curves.csv: each fit's parameters with their errors, and its curves."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from mulambda.experiments.outputs.csv_files import LABELS, label_columns
from mulambda.experiments.outputs.csv_writer import CsvTable
from mulambda.experiments.results.fits import fitted_curves, fitted_runs
from mulambda.experiments.results.results import CampaignResults


def parameter_table(results: CampaignResults) -> CsvTable:
    """A row for each parameter of each run, with its correlation with each other one."""
    names: dict[str, None] = {}
    for _, record in fitted_runs(results):
        if record.fit and record.fit.uncertainty.covariance is not None:
            names |= dict.fromkeys(record.fit.names)

    def rows() -> Iterator[list[Any]]:
        for cell, record in fitted_runs(results):
            point = record.named_point()
            fit = record.parameter_errors()
            freedom = fit.uncertainty.degrees_of_freedom or math.nan
            own = zip(point.items(), fit.errors.tolist(), fit.notes(), fit.correlation, strict=True)
            for (name, value), error, note, correlations in own:
                by_name = dict(zip(point, correlations.tolist(), strict=True)) if names else {}
                yield [
                    *(*label_columns(results, cell), record.run, name, value, error, note),
                    *(record.best_f, freedom, *(by_name.get(other, math.nan) for other in names)),
                ]

    header = [*LABELS, "run", "parameter", "value", "standard_error", "note"]
    header += ["sum_of_squares", "degrees_of_freedom", *(f"correlation.{name}" for name in names)]
    return header, rows()


def curve_table(results: CampaignResults) -> CsvTable:
    """A row for each residual of each run's best point."""

    def rows() -> Iterator[list[Any]]:
        for cell, record in fitted_runs(results):
            labels = [*label_columns(results, cell), record.run]
            for curve in fitted_curves(results, record):
                columns = (curve.x, curve.measured, curve.sigma, curve.fitted, curve.residuals)
                lists = (itertools.repeat(math.nan) if c is None else c.tolist() for c in columns)
                yield from ([*labels, curve.name, *row] for row in zip(*lists, strict=False))

    return [*LABELS, "run", "curve", "x", "measured", "sigma", "fitted", "residual"], rows()
