"""The errors of one run's fit, by the names of its parameters."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mulambda.strategies.common.words import first_few
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.fit.neighbourhood import MOST_PARAMETERS
from mulambda.strategies.fit.uncertainty import Uncertainty

_WITHOUT_ERRORS = {
    "unfinished": "The run has not finished",
    "unconverged": "The best point is not yet an optimum",
    "unexplored": "The evaluations round the best point are too few or too rough",
    "limited": "A limit or constraint holds the fit back",
    "few_residuals": "There are no more residuals than parameters",
    "many_parameters": f"There are over {MOST_PARAMETERS} parameters",
}
_CLOSELY_CORRELATED = 0.99
_MANY_RESIDUALS = 30  # among which chance makes none as large as all others together
_MOST_NAMED = 12


@dataclass(frozen=True, eq=False)
class RunFit:
    """What a fit's residuals say of its parameters, in the user's names and units."""

    names: list[str]
    uncertainty: Uncertainty
    has_absolute_sigma: bool

    @property
    def covariance(self) -> Matrix:
        """The covariance, which is all NaN if there is none."""
        if (covariance := self.uncertainty.covariance) is None:
            return np.broadcast_to(np.nan, (len(self.names),) * 2)
        return covariance

    @property
    def errors(self) -> Vector:
        errors: Vector = np.sqrt(self.covariance.diagonal())
        return errors

    @property
    def correlation(self) -> Matrix:
        if self.uncertainty.covariance is None:
            return self.covariance
        with np.errstate(all="ignore"):
            correlation: Matrix = (self.covariance / self.errors / self.errors[:, None]).clip(-1, 1)
        np.fill_diagonal(correlation, correlation.diagonal().round())
        return correlation

    def notes(self) -> list[str]:
        """For each parameter, why it has no error of its own; empty if it has one."""
        found = self.uncertainty
        words = {0.0: "fixed", math.inf: "not determined"}
        notes = [words.get(error, "") for error in self.errors.tolist()]
        if found.covariance is None:
            notes = [found.verdict.replace("_", " ")] * len(notes)
        for word, places in (("on a bound", found.on_bounds), ("discrete", found.discrete)):
            for place in places:
                notes[place] = word
        return notes

    def doubts(self, residuals: Vector | None) -> Iterator[str]:
        """Sentences on what to know before the parameters and their errors are used."""
        found = self.uncertainty
        if found.covariance is None:
            yield f"{_WITHOUT_ERRORS[found.verdict]}, so no errors are given."
        squares = np.square(np.zeros(1) if residuals is None else residuals)
        if len(squares) >= _MANY_RESIDUALS and squares.max() > squares.sum() / 2:
            yield (
                f"Residual {squares.argmax() + 1:,} of {len(squares):,} makes up "
                f"{squares.max() / squares.sum():.0%} of the sum of squares: check that point."
            )
        if found.on_bounds:
            yield f"On a bound, and held for the others' errors: {self._list(found.on_bounds)}."
        if found.covariance is None:
            return
        if found.discrete:
            yield f"Discrete, and held for the others' errors: {self._list(found.discrete)}."
        if len(undetermined := np.flatnonzero(self.errors == math.inf)) == 1:
            yield f"The data do not determine {self._list(undetermined)}: fix it, or measure more."
        elif len(undetermined):
            yield (
                f"The data cannot tell {self._list(undetermined)} apart: other values fit as well. "
                "Fix some of them, or measure more."
            )
        yield from self._close_correlations()
        if self.has_absolute_sigma and found.degrees_of_freedom > 0:
            yield from _scatter_doubts(float(squares.sum()), found.degrees_of_freedom)

    def _close_correlations(self) -> Iterator[str]:
        correlation = np.triu(np.nan_to_num(self.correlation), 1)
        pairs = np.argwhere(np.abs(correlation) > _CLOSELY_CORRELATED).tolist()
        pairs.sort(key=lambda pair: -abs(correlation[*pair]))
        texts = [f"{self.names[i]} and {self.names[j]} ({correlation[i, j]:.4f})" for i, j in pairs]
        if texts:
            yield f"Closely correlated, so that their errors go together: {first_few(texts)}."

    def _list(self, places: Any) -> str:
        return first_few([self.names[place] for place in places], _MOST_NAMED)

    def to_line(self) -> dict[str, Any]:
        return vars(self) | {"uncertainty": vars(self.uncertainty)}

    @classmethod
    def from_line(cls, line: dict[str, Any]) -> Self:
        found = Uncertainty(**line["uncertainty"])
        if found.covariance is not None:
            found.covariance = np.array(found.covariance, float)
        return replace(cls(**line), uncertainty=found)


def _scatter_doubts(chi_squared: float, freedom: int) -> Iterator[str]:
    """A sentence if the residuals are far larger than their sigma allows."""
    from scipy.special import chdtrc

    if chdtrc(freedom, chi_squared) < 1e-3 and (ratio := math.sqrt(chi_squared / freedom)) > 1.1:
        yield (
            f"The residuals are {ratio:.3g} times their sigma, so the errors are too small: the "
            "model misses something, sigma is too small, or this is a local optimum."
        )
