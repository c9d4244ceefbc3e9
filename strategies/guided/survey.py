"""The opening of the guided search where there are choices: a look at the whole region."""

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.guided.descent import Candidate
from mulambda.strategies.guided.domain import Domain
from mulambda.strategies.guided.process import GaussianProcess, MixedKernel
from mulambda.strategies.guided.progress import Progress
from mulambda.strategies.guided.sampler import MixedDistribution

_RESULTS_PER_VARIABLE = 12
_MOST_RESULTS = 150
_LEAST_DESIGN = 6
_DESCENT_STEPS = 0.4  # of the first steps
_FAVOUR = 0.7  # the probability that a descent adds to the best point's choices
_MOST_PENDING = 100
_REFIT = 1.12  # times as many results
_ELITE = 4
_SMALL_GAIN = 0.01  # of the values' deviation
_DOUBT = 3.0
_NARROWING = (0.2, 0.06, 0.02)  # the steps of each round of the search for the best candidate


class Survey:
    """Bayesian optimisation by expected improvement, which finds the choices to descend with.

    A descent's model is local, so it cannot say what another choice would give at its own best.
    """

    noisy = False

    def __init__(
        self, domain: Domain, steps: Vector, progress: Progress, rng: np.random.Generator
    ) -> None:
        n = domain.n
        self.progress = progress
        self.size = _MOST_PENDING
        self.results: list[tuple[Candidate, Vector]] = []
        self._domain = domain
        self._steps = steps
        self._rng = rng
        low, high = domain.region
        self._low = low - 0.5 * ~domain.reals
        self._widths = high + 0.5 * ~domain.reals - self._low
        self._length = min(_RESULTS_PER_VARIABLE * n, _MOST_RESULTS)
        self._first = max(_LEAST_DESIGN, n)  # points that are spread blindly
        self._design = list(domain.draw(self._first - 1, rng))
        self._out: list[Candidate] = []
        self._kernel = MixedKernel.usual(np.isin(np.arange(n), domain.categories))
        self._refit_at = 0.0
        self._is_spent = False  # the last point promised next to nothing

    @property
    def distribution(self) -> MixedDistribution:
        """The one with which a descent goes on."""
        best = self.progress.best_point
        mean = self._low + self._widths / 2 if best is None else best
        distribution = MixedDistribution(self._domain, mean, _DESCENT_STEPS * self._steps)
        distribution.favour(self._domain.rounded(mean), _FAVOUR)
        return distribution

    @property
    def points_wanted(self) -> int:
        return self._first - len(self.results)

    def stop_reason(self, in_flight: int) -> StopReason:
        has_constraints = any(len(outputs) > 1 for _, outputs in self.results)
        if has_constraints or len(self.results) >= self._length:
            return StopReason.STAGNATION
        return StopReason.RUNNING

    def widen(self) -> None:
        """It looks everywhere already."""

    def learn(self) -> None:
        """Its model is fitted when a point is wanted."""

    def given(self, point: Vector) -> Candidate:
        self._out.append(Candidate(point, point, -2, is_given=True))
        return self._out[-1]

    def propose(self) -> Candidate:
        if self._design and len(self.results) + len(self._out) < self._first:
            return self.given(self._design.pop())
        values = np.array([outputs[0] for _, outputs in self.results])
        if len(set(values[np.isfinite(values)])) < 2 or len(self._out) > _MOST_PENDING:
            return self.given(self._domain.draw(1, self._rng)[0])
        return self.given(self._most_promising(_warped(values)))

    def add(self, known: Candidate, outputs: Vector, *, is_outside: bool) -> None:
        if not is_outside:
            self.record(known, outputs)

    def recall(self, candidate: Candidate, outputs: Vector | None) -> None:
        self._out.remove(candidate)

    def record(self, candidate: Candidate, outputs: Vector) -> None:
        self._out = [each for each in self._out if each is not candidate]
        self.results.append((candidate, outputs))
        self.progress.add(candidate.point, outputs)

    def _most_promising(self, values: Vector) -> Vector:
        points = np.array([candidate.point for candidate, _ in self.results])
        pending = np.array([each.point for each in self._out]).reshape(-1, self._domain.n)
        if len(values) >= self._refit_at:
            self._kernel = self._kernel.fitted(self._unit(points), values)
            self._refit_at = _REFIT * len(values) + 1
        process = GaussianProcess(self._kernel, self._unit(points), values, self._unit(pending))
        taken = {point.tobytes() for point in (*points, *pending)}

        # A model that sees little left to gain is often too sure of the places it has not been.
        doubt = _DOUBT if self._is_spent else 1.0

        def best_of(candidates: Matrix) -> Matrix:
            gains = process.expected_gains(self._unit(candidates), doubt)
            gains[[each.tobytes() in taken for each in candidates]] = -1
            return candidates[np.argsort(-gains)[:_ELITE]]

        near = self._varied(points[np.argsort(values)[:_ELITE]], 150, 0.4)
        elite = best_of(np.vstack([self._domain.draw(100, self._rng), near]))
        for step in _NARROWING:
            elite = best_of(np.vstack([elite, self._varied(elite, 60, step)]))
        is_small = process.expected_gains(self._unit(elite[:1]))[0] < _SMALL_GAIN
        self._is_spent = is_small and not self._is_spent
        best: Vector = elite[0]
        return best

    def _unit(self, points: Matrix) -> Matrix:
        unit: Matrix = (points - self._low) / self._widths
        return unit

    def _varied(self, parents: Matrix, count: int, step: float) -> Matrix:
        """Copies with some variables changed, by up to about this share of their ranges."""
        rng = self._rng
        domain = self._domain
        points = parents[rng.integers(len(parents), size=count)]
        changes = rng.random(points.shape) < rng.random((count, 1)) ** 2
        changes[np.arange(count), rng.integers(domain.n, size=count)] = True
        lengths = step * 20 ** -rng.random((count, 1)) * self._widths
        lengths = np.maximum(lengths, 0.6 * domain.integers)
        moved = points + lengths * rng.standard_normal(points.shape)
        moved = np.where(self._kernel.is_category, domain.draw(count, rng), moved)
        return domain.rounded(domain.inside(np.where(changes, moved, points).clip(*domain.region)))


def _warped(values: Vector) -> Vector:
    """Values of about unit size, in which the bad ones are drawn together. A failure is worst."""
    values = np.fmin(values, values[np.isfinite(values)].max())
    heights = values / 2 - values.min() / 2
    heights = np.minimum(heights / (np.median(heights) or heights.max()), 1e100)
    heights = np.where(heights > 1, 1 + np.log(heights), heights)
    # The prior expects 0, so what is far from all results counts as rather bad.
    warped: Vector = (heights - heights.mean()) / heights.std() - 1
    return warped
