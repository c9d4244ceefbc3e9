"""The figure of a fit: its data, its curves and its residuals."""

from dataclasses import replace

import numpy as np

from mulambda.experiments.outputs.figures.description import (
    MOST_PANELS,
    Axis,
    Figure,
    Layer,
    Panel,
    numbers,
)
from mulambda.experiments.outputs.figures.study import figure_names
from mulambda.experiments.outputs.figures.styles import COLOURS, LineStyle
from mulambda.experiments.results.fits import FittedCurve
from mulambda.experiments.results.study import ProblemStudy
from mulambda.strategies.compiled import Indices, Vector

_MEASURED = LineStyle(COLOURS[0], (), "circle", 0)
_FITTED = LineStyle("#000000", width=1.0)
_ZERO = LineStyle("#595959", (5, 2), width=0.7)
_MOST_MARKS = 6000  # of each kind
_MOST_IN_PANEL = 1000


def fit_figure(study: ProblemStudy, number: int) -> Figure | None:
    if not (curves := study.curves[: MOST_PANELS // 2]):
        return None
    most = min(_MOST_IN_PANEL, _MOST_MARKS // len(curves))
    panels = [panel for curve in curves for panel in _panels_of(curve, most)]
    caption = "The residuals at the best point, in the objective's order."
    legend = {}
    if curves[0].measured is not None:
        caption = (
            "The best point's curves at the measured points. A residual is the fit less the data"
        )
        caption += "." if curves[0].sigma is None else ", over its sigma."
        legend = {"measured": _MEASURED, "fit": _FITTED}
    caption += " A pattern in the residuals is something that the model misses."
    if any(len(curve.x) > most for curve in curves):
        caption += " Of each stretch of points, it shows those with the least and largest residual."
    if len(curves) < len(study.curves):
        caption += f" It has the first {len(curves)} of {len(study.curves):,} curves."
    return Figure(figure_names(number)[5], "The fit and its residuals", caption, panels, legend)


def _panels_of(curve: FittedCurve, most: int) -> list[Panel]:
    rows = _shown_rows(curve, most)
    at = numbers(curve.x[rows])
    x = Axis.of(curve.x_name, curve.x, 1 if _is_spaced_by_factors(curve.x) else 1e300)
    size = 10 if len(rows) < 200 else 4

    def marks(name: str, values: Vector) -> list[dict[str, object]]:
        return [{"name": name, "x": at, "y": numbers(values[rows])}]

    layers = [
        Layer("rule", [{"y": 0}], _ZERO),
        Layer("points", marks("residual", curve.residuals), _MEASURED, size=size),
    ]
    title = "residual" if curve.sigma is None else "residual / σ"
    residuals = Panel("", x, Axis.of(title, curve.residuals, 1e300), layers)
    if curve.measured is None or curve.fitted is None:
        return [residuals]
    layers = [
        Layer("points", marks("measured", curve.measured), _MEASURED, size=size),
        Layer("line", marks("fit", curve.fitted), _FITTED, size=0),
    ]
    y = Axis.of(
        curve.name, [curve.measured, curve.fitted], 1e3 if curve.measured.min() > 0 else 1e300
    )
    return [Panel(curve.name, x, y, layers), replace(residuals, title=f"{curve.name}: residuals")]


def _shown_rows(curve: FittedCurve, most: int) -> Indices:
    """The points in the order of x; of too many, the extremes of each stretch."""
    order = np.argsort(curve.x, kind="stable")
    if len(order) <= most:
        return order
    kept = []
    for rows in np.array_split(order, most // 2):
        own = curve.residuals[rows]
        kept += rows[np.unique([own.argmin(), own.argmax()])].tolist()
    return np.array(kept)


def _is_spaced_by_factors(x: Vector) -> bool:
    """Whether points lie as a sweep of frequencies does, which calls for a logarithmic axis."""
    return bool(x.min() > 0 and np.median(x) < 0.1 * x.max())
