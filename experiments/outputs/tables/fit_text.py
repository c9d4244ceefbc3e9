"""A fit's parameters and errors in words and rows, for the terminal and the report alike."""

import math
from collections.abc import Iterator

import numpy as np

from mulambda.experiments.outputs.tables.layout import Table, TableField
from mulambda.experiments.results.study import ProblemStudy
from mulambda.platform.runs.fit import RunFit
from mulambda.strategies.common.words import counted, first_few
from mulambda.strategies.contract.evaluation import RESIDUALS

_MOST_CORRELATED = 16  # parameters in the table of correlations


def error_texts(fit: RunFit) -> dict[str, str]:
    """For each parameter, its standard error or why it has none. Nothing, if no parameter has."""
    if fit.uncertainty.covariance is None:
        return {}
    own = zip(fit.names, fit.errors.tolist(), fit.notes(), strict=True)
    return {
        name: f"({note})" if note else f"± {error:#.2g}".rstrip(".") for name, error, note in own
    }


def rounded_by_error(value: float, error: float) -> str:
    """A value with the digits that its error, of two digits, leaves some meaning."""
    size = max(abs(value), error)
    digits = math.floor(math.log10(size)) - math.floor(math.log10(float(f"{error:.1e}"))) + 2
    return f"{value:#.{min(max(digits, 2), 15)}g}".rstrip(".")


def value_texts_of(study: ProblemStudy) -> dict[str, str]:
    """The values of those parameters that have errors, rounded by these."""
    if not (study.fit and study.best):
        return {}
    own = zip(study.best.named_point().items(), study.fit.errors.tolist(), strict=True)
    return {name: rounded_by_error(v, error) for (name, v), error in own if 0 < error < math.inf}


def fit_remarks(study: ProblemStudy) -> Iterator[str]:
    assert study.fit
    assert study.best
    fit = study.fit
    if (freedom := fit.uncertainty.degrees_of_freedom) > 0:
        variance = study.best.best_f / freedom
        degrees = f"{counted(freedom, 'degree')} of freedom"
        if fit.has_absolute_sigma:
            yield f"χ² is {variance:.3g} for each of {degrees}. The errors follow from sigma."
        else:
            yield f"The errors are scaled by the residuals: {variance**0.5:.3g} for {degrees}."
    yield from fit.doubts(study.best.outputs.get(RESIDUALS))
    count = sum(len(curve.residuals) for curve in study.curves)
    variance = 1.0 if fit.has_absolute_sigma else study.best.best_f / max(count, 1)
    if coarse := [curve.name for curve in study.curves if curve.interpolation_error > variance]:
        yield (
            f"The model has so few points of {first_few(coarse)} that interpolating between them "
            "may bias the fit by more than its errors: let it write more."
        )


def correlation_table(fit: RunFit) -> Table | None:
    places = np.flatnonzero((fit.errors > 0) & (fit.errors < math.inf))
    if len(places) < 2:
        return None
    caption = "Near 1 or −1, a change of one parameter can be made up for by the other."
    if len(places) > _MOST_CORRELATED:
        places = places[:_MOST_CORRELATED]
        caption += f" These are the first {_MOST_CORRELATED}; fit.csv has all."
    correlation = fit.correlation[np.ix_(places, places)].tolist()
    names = [fit.names[place] for place in places]
    fields = ([TableField(f"{value:.3f}") for value in row] for row in correlation)
    return Table("", names, list(zip(names, fields, strict=True)), caption)
