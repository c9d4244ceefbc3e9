"""One start of a fit's search: Gauss-Newton steps in a trust region, without derivatives."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.guided.descent import Candidate
from mulambda.strategies.guided.domain import Domain
from mulambda.strategies.guided.local_fit import FitResult, Forecast, LocalFit
from mulambda.strategies.guided.progress import Progress
from mulambda.strategies.guided.residual_model import ROUGHNESS, Geometry, most_telling
from mulambda.strategies.guided.sampler import MixedDistribution
from mulambda.strategies.guided.scales import Scales
from mulambda.strategies.guided.stencil import Stencil

# Lengths are in units of the scales.
FIRST_RADIUS = 2.0
LEAST_RADIUS = 1e-7
MOST_RADIUS = 1e3
LEAST_STEP = 1e-11
PROBE = 0.1  # of the radius, up to 1: the length of a step that only shows slopes
POOR = 0.1  # shares of the expected gain
GOOD = 0.7
GROWTH = 3.0
SHRINKAGE = 0.7  # for each failure in a row: the failed point itself mends most of the model
MOST_MISSES = 8  # in a row
LEAST_PENALTY = 1e3  # of residuals that are all one number
POINTS = 3  # of the model, for each variable
# Gains as shares of one residual's variance. A gain of 1 is a standard error's worth.
SETTLED = 1e-4
SETTLED_IF_ROUGH = 0.02
BEHIND = 1e-3  # of its value: the gain for which a descent goes on, if it cannot win anyway
EXACT = 1e-6  # of a descent's negligible value
SAME = 1e-6  # the share by which two descents' values may differ at equal optima


@dataclass(eq=False, slots=True, kw_only=True)
class ModelStep(Candidate):
    """A candidate that the model expects to gain."""

    forecast: Forecast
    origin: FitResult


class GaussNewton:
    """A descent on a model of each residual, in the manner of Cartis and Roberts' DFO-GN (2019).

    It steps to the model's optimum. Where slopes are unknown, a *probe* finds them. Once nothing is
    left to gain, a `Stencil` measures the slopes afresh, and the descent goes on if those disagree.
    """

    noisy = False

    def __init__(
        self,
        domain: Domain,
        start: Vector,
        scales: Scales,
        progress: Progress,
        earlier: Progress,
        rng: np.random.Generator,
    ) -> None:
        self.progress = progress
        self.scales = scales
        self.size = self._most_useful = 2 * domain.n + 3  # points at once
        self.is_stuck = False  # it has ended though it expects to gain, as at a kink
        self._domain = domain
        self._start = start
        self._rng = rng
        # After an exact fit, a mirrored one must not win by the luck of its last digits.
        is_exact = earlier.best_value <= EXACT * earlier.negligible
        self._floor = earlier.negligible / EXACT if is_exact else 0.0
        self._radius = FIRST_RADIUS
        self._results: list[FitResult] = []  # those of the model
        self._centre: FitResult | None = None
        self._forecast: Forecast | None = None  # if a step is due
        self._stencil: Stencil | None = None
        self._out: list[Candidate] = []
        self._penalty = 0.0
        self._margins: Vector | float = 0.0  # by which the last step missed its constraints
        self._roughness = ROUGHNESS[0]
        self._misses = 0
        self._is_measuring = False
        self._measured_gain = 0.0  # that the stencil's own slopes have promised
        self._has_model = False
        self._has_news = False
        self._reason = StopReason.RUNNING

    @property
    def distribution(self) -> MixedDistribution:
        """Its trust region as one, from which CMA-ES can go on."""
        steps = min(self._radius, 1.0) * self.scales.values
        return MixedDistribution(self._domain, self._here, steps)

    @property
    def points_wanted(self) -> int:
        if self._stencil and self._stencil.waiting:
            return len(self._stencil.waiting)
        return self._domain.n + 1 - len(self._results)

    def stop_reason(self, in_flight: int) -> StopReason:
        return self._reason

    def widen(self) -> None:
        self._radius *= 2

    def given(self, point: Vector) -> Candidate:
        self._out.append(Candidate(point, point, 0, is_given=True))
        return self._out[-1]

    def propose(self) -> Candidate:
        """The next point, however many are still out."""
        if self._has_news:
            self.learn()
        if self._stencil and self._stencil.waiting:
            return self.given(self._stencil.waiting.popleft())
        if (forecast := self._forecast) and self._centre:
            self._forecast = None
            point = forecast.point
            self._out.append(ModelStep(point, point, 0, forecast=forecast, origin=self._centre))
            return self._out[-1]
        if self._centre is None and self.progress.results:
            point = self._drawn(self.progress.results / self._most_useful)
        elif len(self._out) >= self._most_useful:
            point = self._drawn(len(self._out) / self._most_useful)
        else:  # the slopes will next be needed where the step leads
            point = self._probe(next((step.point for step in self._steps_out), self._here))
        self._out.append(Candidate(point, point, 0))
        return self._out[-1]

    def add(self, known: Candidate, outputs: Vector, *, is_outside: bool) -> None:
        """Learn a result that it never asked for."""
        if not is_outside:
            self.record(known, outputs)
            self._has_model = True  # known points are no probes, however far off
            self._has_news = True

    def recall(self, candidate: Candidate, outputs: Vector | None) -> None:
        """Take back a point that was proposed before. Its residuals are gone, so it is no use."""
        self._out.remove(candidate)
        if isinstance(candidate, ModelStep):
            self._judge(candidate, None)
        self._has_news = True

    def record(self, candidate: Candidate, outputs: Vector) -> None:
        """Keep a result. `learn` follows, after one or several."""
        self._out = [each for each in self._out if each is not candidate]
        self.progress.add(candidate.point, outputs)
        result = None
        if candidate.residuals is not None and _is_usable(outputs, candidate.residuals):
            result = FitResult(candidate.point, float(outputs[0]), candidate.residuals, outputs[1:])
            self._results.append(result)
            if self._stencil and self._is_measuring:
                self._stencil.add(result)
        if isinstance(candidate, ModelStep):
            self._judge(candidate, result)
        elif result is None and self._centre and len(self._results) <= self._domain.n:
            self._radius *= 0.7  # the probes fail

    def learn(self) -> None:
        """Fit the model anew, and decide what comes next."""
        self._has_news = False
        self._forecast = None
        if self.progress.is_stagnant(self.size):
            self._reason = StopReason.STAGNATION
        if self._reason or not self._results:
            return
        self._centre = centre = min(self._results, key=lambda each: each.merit(self._penalty))
        if self._is_measuring and self._goes_on_measuring(centre):
            return
        if (local := self._fit(centre)) is None:
            self.is_stuck = self._radius < LEAST_RADIUS
            self._reason = StopReason.MIN_STEP if self.is_stuck else StopReason.RUNNING
            return
        # Shorter steps would show only roughness, so better slopes must come from probes.
        is_shortest = self._misses and self._radius <= local.least_radius
        self._radius = local.least_radius if is_shortest else self._radius
        if not (self._steps_out or (is_shortest and local.blur > 2 * self._radius)):
            forecast = local.optimum(self._radius, self._penalty, self._margins)
            self._penalty = forecast.penalty
            self._decide(local, forecast)

    @property
    def _here(self) -> Vector:
        return self._centre.point if self._centre else self._start

    @property
    def _steps_out(self) -> list[ModelStep]:
        return [each for each in self._out if isinstance(each, ModelStep)]

    def _steps_to(self, points: list[Vector], centre: Vector) -> Matrix:
        return (np.array(points).reshape(-1, self._domain.n) - centre) / self.scales.values

    def _drawn(self, reach: float) -> Vector:
        """A point further off, in case there is no value here, or a worker has nothing to do."""
        step = (1 + reach) * self.scales.values * self._rng.standard_normal(self._domain.n)
        point: Vector = self._domain.inside((self._here + step)[None])[0]
        return point

    def _probe(self, centre: Vector) -> Vector:
        """The point near a centre, along one variable, that shows the most of the slopes there."""
        length = max(PROBE * min(self._radius, 1.0), math.sqrt(self._roughness))
        axes = np.diag(length * self.scales.values * self._rng.uniform(0.7, 1, self._domain.n))
        tried = self._domain.inside(centre + self._rng.permutation(np.vstack([axes, -axes])))
        points = [each.point for each in self._results] + [each.point for each in self._out]
        known = self._steps_to(points, centre)
        geometry = Geometry(
            known[most_telling(known, len(known), self._roughness)], self._roughness
        )
        point: Vector = tried[geometry.blur(self._steps_to(list(tried), centre)).argmax()]
        return point

    def _fit(self, centre: FitResult) -> LocalFit | None:
        """The model, if the results show a slope for every variable."""
        steps = self._steps_to([each.point for each in self._results], centre.point)
        others = [
            self._results[row]
            for row in most_telling(steps, POINTS * self._domain.n + 2, self._roughness)
        ]
        self._results = [*others, centre]
        if len(others) < self._domain.n:
            return None
        local = LocalFit(self._domain, centre, others, self.scales.values)
        self._roughness = local.roughness
        if not local.is_determined:
            return None
        effects = np.linalg.norm(local.jacobian, axis=0)
        self.scales = self.scales.fitted(centre.point, effects, math.sqrt(centre.value))
        if not self._has_model and self._drops_long_probes():
            return None
        self._has_model = True
        return local.rescaled(self.scales.values)

    def _drops_long_probes(self) -> bool:
        """Forget the first probes that the new scales show to be too long, and say if any was.

        The place of a narrow peak acts on a far smaller scale than its value suggests.
        """
        steps = self._steps_to([each.point for each in self._results], self._start)
        is_near = np.linalg.norm(steps * self.scales.is_relative, axis=1) <= 3 * PROBE
        if is_near.all() or not is_near.any() or self.progress.results > 4 * self._domain.n:
            return False
        self._results = list(itertools.compress(self._results, is_near))
        self._centre = min(self._results, key=lambda each: each.merit(self._penalty))
        return True

    def _judge(self, step: ModelStep, result: FitResult | None) -> None:
        """Adapt the trust region to how much of its forecast a step has gained."""
        forecast = step.forecast
        share = -math.inf
        if result:
            gain = step.origin.merit(self._penalty) - result.merit(self._penalty)
            share = gain / max(forecast.gain, 1e-300)
            self._margins = np.abs(result.constraints - forecast.constraints)
        self._misses = 0 if share >= POOR else self._misses + 1
        if share >= GOOD:
            self._radius = min(max(self._radius / 2, GROWTH * forecast.length), MOST_RADIUS)
        elif share >= POOR:
            self._radius = max(self._radius / 2, forecast.length)
        else:
            self._radius = forecast.length * SHRINKAGE ** min(self._misses, 4)

    def _decide(self, local: LocalFit, forecast: Forecast) -> None:
        """Take the step, measure the slopes, or end. To do none of these is to probe."""
        centre = local.centre
        is_measured = self._stencil is not None and self._stencil.holds_for(centre)
        is_ahead = self._would_lead(centre.value)
        variance = centre.value / len(centre.residuals)
        if not self._would_lead(centre.value - forecast.gain):
            enough = BEHIND * centre.value + self._floor
        elif is_measured:  # polish for as long as that succeeds
            self._measured_gain = self._measured_gain or forecast.gain
            is_done = self._misses and self._measured_gain <= SETTLED_IF_ROUGH * variance
            enough = math.inf if is_done else 1e-14 * centre.value
        else:
            enough = SETTLED * variance
        is_settled = forecast.gain <= enough and not centre.is_infeasible
        if is_settled and self._radius < 1:  # a small radius hides what is left
            is_settled = local.optimum(1.0, self._penalty, self._margins).gain <= enough
        has_shrunk = forecast.length < LEAST_STEP or self._radius < LEAST_RADIUS
        if not (is_settled or has_shrunk or self._misses > MOST_MISSES):
            self._forecast = forecast
        elif is_ahead and not is_measured:
            self._stencil = Stencil(self._domain, local)
            self._is_measuring = self._goes_on_measuring(centre)
        elif is_ahead or local.blur < 2 * max(PROBE, local.least_radius):
            self._reason = StopReason.MIN_STEP
            self.is_stuck = is_ahead and not is_settled and centre.value > self.progress.negligible

    def _would_lead(self, value: float) -> bool:
        """Whether a value beats the earlier descents' by more than the luck of rounding."""
        return value < (1 - SAME) * self.progress.to_beat - self._floor

    def _goes_on_measuring(self, centre: FitResult) -> bool:
        assert self._stencil
        if self._stencil.waiting or any(each.is_given for each in self._out):
            return True
        self._is_measuring = self._stencil.goes_on()
        if self._is_measuring:  # nearer points may show nothing but rounding
            self._results = [centre]
        self._radius = 1.0
        self._misses = 0
        self._measured_gain = 0.0
        return self._is_measuring


def _is_usable(outputs: Vector, residuals: Vector) -> bool:
    """Whether a result is one. SciPy's users are used to give one large number for all failures."""
    is_penalty = len(residuals) > 2 and residuals.min() == residuals.max() >= LEAST_PENALTY
    return bool(np.isfinite(outputs).all() and not is_penalty)
