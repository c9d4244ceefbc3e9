"""Which variables a result depends on, by a Gaussian process with a length scale for each."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mulambda.strategies.common.blas_threads import one_blas_thread
from mulambda.strategies.compiled import Matrix, Vector

MOST_VARIABLES = 40
_MOST_CANDIDATES = 4000
_LEAST_FIT = 0.8  # the correlation of the values and their predictions from the others
_LEAST_SHARE = 0.02
_LEAST_EVIDENCE = 6.0  # in log likelihood, that a variable must add
_SHUFFLES = 4
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Importance:
    """Each variable's share of the effect, and those that matter; or why that cannot be told."""

    warning: str = ""
    shares: dict[str, float] = field(default_factory=dict)
    mattering: list[str] = field(default_factory=list)  # the largest share first
    fit: float = math.nan


def points_needed(n: int) -> int:
    return max(20, 5 * n)


def importance_of(points: Matrix, values: Vector, names: list[str], choices: Mask) -> Importance:
    """The variables' effects on a result within the region that these points cover.

    A search crowds round its optimum, so the model is fitted to points that lie far apart.
    """
    points, first = np.unique(points[np.isfinite(values)], axis=0, return_index=True)
    values = values[np.isfinite(values)][first]
    n = len(names)
    if n > MOST_VARIABLES:
        return Importance(f"It is worked out for up to {MOST_VARIABLES} variables.")
    if len(points) < points_needed(n):
        return Importance(
            f"There are too few evaluations to tell: {len(points)} different points have a value, "
            f"and it takes at least {points_needed(n)}."
        )
    spans = np.ptp(points, axis=0)
    points = np.where(choices, points, (points - points.min(axis=0)) / np.where(spans, spans, 1))
    chosen = _far_apart(points, choices, min(80 + 6 * n, 250))
    points = points[chosen]
    values = values[chosen]
    if values.min() == values.max():
        return Importance("The value is the same at all points.")
    with one_blas_thread:
        gaps = _squared_gaps(points, points, choices)
        model = max((_Model(gaps, *warp) for warp in _warps(values)), key=lambda m: m.evidence)
        if not model.fit >= _LEAST_FIT:
            return Importance(
                "There are too few evaluations to tell, for a result as rough or noisy as this: a "
                f"model's predictions correlate with it by only {model.fit:.2f}.",
                fit=model.fit,
            )
        effects = model.effects()
        shares = effects / (effects.sum() or 1)
        order = (i for i in np.argsort(-shares) if shares[i] >= _LEAST_SHARE)
        mattering = [names[i] for i in order if model.needs(i)]
    return Importance("", dict(zip(names, shares.tolist(), strict=True)), mattering, model.fit)


def _far_apart(points: Matrix, choices: Mask, count: int) -> list[int]:
    """The indices of points, each the farthest from those before it."""
    candidates = np.arange(len(points))[:: math.ceil(len(points) / _MOST_CANDIDATES)]
    chosen = [0]
    nearest = np.full(len(candidates), np.inf)
    while len(chosen) < count:
        gaps = _squared_gaps(points[candidates], points[chosen[-1:]], choices).sum(axis=0)[:, 0]
        nearest = np.minimum(nearest, gaps)
        if nearest.max() < 1e-6 and len(chosen) >= points_needed(len(choices)):
            break
        chosen.append(int(candidates[nearest.argmax()]))
    return chosen


def _squared_gaps(first: Matrix, second: Matrix, choices: Mask) -> NDArray[np.float64]:
    """For each variable, the squared distance between any two points."""
    gaps = first.T[:, :, None] - second.T[:, None, :]
    return np.where(choices[:, None, None], 0.25 * (gaps != 0), gaps**2)


def _warps(values: Vector) -> list[tuple[Vector, float]]:
    """The values as they are and with their long tail compressed, each with its log Jacobian."""
    values = values / np.abs(values).max()
    middle = float(np.median(values))
    tail = values if values.max() - middle >= middle - values.min() else -values
    above = tail - tail.min()
    above += above.mean() / 2
    found = []
    for warped, slopes in ((values, np.ones(len(values))), (np.log(above), 1 / above)):
        scale = warped.std()
        found.append(((warped - warped.mean()) / scale, float(np.log(slopes / scale).sum())))
    return found


class _Model:
    """A Gaussian process with a Matérn kernel, whose settings maximise the likelihood.

    `logs` holds the logarithms of each variable's inverse squared length, and then of the noise.
    """

    def __init__(self, gaps: NDArray[np.float64], values: Vector, jacobian: float) -> None:
        self._gaps = gaps
        self._values = values
        n = len(gaps)
        self._logs = self._best_logs(np.r_[np.full(n, -math.log(n)), -5.0], steps=40)
        self._least_cost = self._cost(self._logs)[0]
        self.evidence = jacobian - self._least_cost
        # A few far points may spoil the plain correlation, and many equal values that of ranks.
        predicted = values - self._weights / np.diag(self._inverse)
        pairs = np.array([values, predicted])
        both = (pairs, np.argsort(np.argsort(pairs)))
        self.fit = max(0.0, *(float(np.corrcoef(each[0], each[1])[0, 1]) for each in both))
        self._fitted = self._weights

    def effects(self) -> Vector:
        """How far the prediction typically moves when one variable takes another point's value."""
        rates = np.exp(self._logs[:-1])
        generator = np.random.default_rng(0)
        squares = np.tensordot(rates, self._gaps, 1)
        predicted = _matern(squares)[0] @ self._fitted
        changes = np.zeros(len(rates))
        for _ in range(_SHUFFLES):
            order = generator.permutation(len(predicted))
            for i, gaps in enumerate(self._gaps):
                moved = _matern(np.maximum(squares + rates[i] * (gaps[order] - gaps), 0))[0]
                changes[i] += np.mean((moved @ self._fitted - predicted) ** 2)
        return np.sqrt(changes)

    def needs(self, variable: int) -> bool:
        """Whether the values are clearly less likely under a model without this variable."""
        start = np.r_[np.minimum(self._logs[:-1], 2.0), max(self._logs[-1], -5.0)]
        logs = self._best_logs(start, steps=15, without=variable)
        return self._cost(logs)[0] - self._least_cost >= _LEAST_EVIDENCE

    def _best_logs(self, start: Vector, *, steps: int, without: int | None = None) -> Vector:
        from scipy.optimize import minimize

        bounds = [(-16.0, 7.0)] * len(self._gaps) + [(-18.0, 2.0)]
        if without is not None:
            start[without] = -16.0
            bounds[without] = (-16.0, -16.0)
        return np.array(
            minimize(self._cost, start, jac=True, bounds=bounds, options={"maxiter": steps}).x
        )

    def _cost(self, logs: Vector) -> tuple[float, Vector]:
        """The negative log likelihood and its gradient, with the variance at its best."""
        from scipy.linalg import cho_factor, cho_solve

        rates = np.exp(logs[:-1])
        noise = math.exp(logs[-1])
        count = len(self._values)
        kernel, slopes = _matern(np.tensordot(rates, self._gaps, 1))
        factor = cho_factor(kernel + (noise + 1e-10) * np.eye(count), check_finite=False)
        self._inverse = cho_solve(factor, np.eye(count), check_finite=False)
        self._weights = weights = self._inverse @ self._values
        variance = weights @ self._values / count
        cost = count / 2 * math.log(variance) + np.log(np.diag(factor[0])).sum()
        inner = (self._inverse - np.outer(weights, weights) / variance) / 2
        by_rate = rates * np.tensordot(self._gaps, inner * slopes, 2)
        return float(cost), np.r_[by_rate, noise * np.trace(inner)]


def _matern(squares: Matrix) -> tuple[Matrix, Matrix]:
    """The kernel with ν = 5/2 at these squared distances, and its slope by them."""
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    return (1 + r + r * r / 3) * decay, -5 / 6 * (1 + r) * decay
