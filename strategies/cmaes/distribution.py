"""The search distribution N(m, σ²C), and how a ranked generation moves it."""

import dataclasses
import math

import numpy as np

from mulambda.strategies.cmaes.covariance import REGULARISED, SINGULAR, Covariance
from mulambda.strategies.cmaes.rates import LearningRates
from mulambda.strategies.compiled import Indices, Matrix, Struct, Vector, kernel, virtual
from mulambda.strategies.compiled.vectors import add, blend, dot, fill, norm, scale
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.space.box import CLIP, NONE, Box
from mulambda.strategies.space.space import REAL


class Distribution(Struct):
    """The search distribution of CMA-ES, with its evolution paths.

    A point is m + σy, with y = Az, AAᵀ = C and z standard normal.
    """

    mean: Vector
    sigma: float
    covariance: Covariance
    rates: LearningRates
    path: Vector  # of y, for C
    step_path: Vector  # of z, for σ
    regularised: bool  # whether C has needed help to stay positive definite
    centres_integers: bool  # the mean is that of the parents as they were rounded
    _box: Box
    _path_deficit: float  # (1 − c_σ)^(2·updates): the share of variance that the step path lacks
    _until_factorisation: int
    _mean_y: Vector
    _mean_z: Vector

    def __init__(
        self, mean: Vector, sigma: float, covariance: Covariance, rates: LearningRates, box: Box
    ) -> None:
        n = len(mean)
        self.mean = mean
        self.sigma = sigma
        self.covariance = covariance
        self._box = box
        self.path, self.step_path, self._mean_y, self._mean_z = (np.zeros(n) for _ in range(4))
        self._path_deficit = 1.0
        self.set_rates(rates)

    def set_rates(self, rates: LearningRates) -> None:
        self.rates = rates
        self._until_factorisation = rates.factorise_every

    def packed(self) -> Vector:
        """The mean, paths and covariance as one vector, at unit σ so that it can be averaged."""
        scaled = self.sigma**2 * self.covariance.entries().ravel()
        return np.concatenate([self.mean, self.sigma * self.path, self.step_path, scaled])

    def step_shape(self) -> StepShape:
        return dataclasses.replace(self.covariance.step_shape(self.sigma), centre=self.mean)

    def load_state(self, packed: Vector) -> None:
        n = len(self.mean)
        self.mean[:], path, self.step_path[:], scaled = np.split(packed, [n, 2 * n, 3 * n])
        if scaled.max() > 0:
            self.sigma = math.sqrt(scaled.max())
            self.path[:] = path / self.sigma
            self.covariance.load(scaled.reshape(-1, n) / scaled.max())

    @kernel
    def step_to_point(self, point: Vector, z: Vector, y: Vector) -> None:
        """Find y and z for a point that was not drawn from here, shortened to a likely length."""
        for i in range(len(y)):
            z[i] = y[i] = (point[i] - self.mean[i]) / self.sigma
        self.covariance.whiten(z)
        length = norm(z)
        if length > self.rates.max_step_length:
            scale(self.rates.max_step_length / length, z, z)
            scale(self.rates.max_step_length / length, y, y)

    @kernel
    def update(self, z: Matrix, y: Matrix, order: Indices) -> StopReason:
        """Learn from a generation, best first in `order`. Return a stop reason, or RUNNING."""
        weights = self.rates.weights
        mean_y = self._mean_y
        mean_z = self._mean_z
        fill(mean_y, 0.0)
        fill(mean_z, 0.0)
        for place in range(self.rates.mu):
            add(weights[place], y[order[place]], mean_y)
            add(weights[place], z[order[place]], mean_z)
        if self.centres_integers:
            self._centre_integers(y, order)
        add(self.sigma, mean_y, self.mean)
        self._adapt(z, y, order)
        return self._factorise_if_due()

    @kernel
    def update_shape(self, rate: float, z: Matrix, y: Matrix, order: Indices) -> StopReason:
        """Like `update`, but only for C, and with this rate in the place of c_μ."""
        self.covariance.decay(1 - rate * self.rates.weight_sum)
        self._learn_steps(rate, z, y, order)
        return self._factorise_if_due()

    @virtual
    def _adapt(self, z: Matrix, y: Matrix, order: Indices) -> None:
        """Update the paths, C and σ."""
        rates = self.rates
        covariance = self.covariance
        n = len(self.mean)
        mean_y = self._mean_y
        mean_z = self._mean_z
        c_sigma = rates.c_sigma
        c_c = rates.c_c
        blend(
            1 - c_sigma, self.step_path, math.sqrt(c_sigma * (2 - c_sigma) * rates.mu_eff), mean_z
        )
        self._path_deficit = (
            self._path_deficit * (1 - c_sigma) ** 2 if self._path_deficit > 1e-20 else 0.0
        )
        length = norm(self.step_path) / rates.chi
        # While σ is far too small, the path would stretch C in its stead: pause the path.
        paused = length >= (1.4 + 2 / (n + 1)) * math.sqrt(1 - self._path_deficit)
        gain = 0.0 if paused else math.sqrt(c_c * (2 - c_c) * rates.mu_eff)
        blend(1 - c_c, self.path, gain, mean_y)
        covariance.decay(
            1 - rates.c_1 * (1 - paused * c_c * (2 - c_c)) - rates.c_mu * rates.weight_sum
        )
        covariance.learn(rates.c_1, self.path)
        self._learn_steps(rates.c_mu, z, y, order)
        self.sigma *= math.exp(min(1.0, c_sigma / rates.d_sigma * (length - 1)))

    @kernel
    def _learn_steps(self, rate: float, z: Matrix, y: Matrix, order: Indices) -> None:
        """Add a generation's steps to C: the rank-μ update."""
        for place, k in enumerate(order):
            weight = rate * self.rates.weights[place]
            if weight < 0:  # however long it is, a bad step removes a bounded variance
                weight *= len(self.mean) / (dot(z[k], z[k]) + 1e-9)
            if weight != 0:
                self.covariance.learn(weight, y[k])

    @kernel
    def _centre_integers(self, y: Matrix, order: Indices) -> None:
        """Round the parents (Marty and others, 2024), or the mean would drift between integers."""
        box = self._box
        mean = self.mean
        for i in range(len(mean)):
            if box.kinds[i] != REAL:
                shift = 0.0
                for place in range(self.rates.mu):
                    x = (mean[i] + self.sigma * y[order[place], i]) * box.scales[i]
                    shift += self.rates.weights[place] * (np.floor(x + 0.5) - x)
                mean[i] += shift / box.scales[i]

    @kernel
    def _factorise_if_due(self) -> StopReason:
        self._until_factorisation -= 1
        if self._until_factorisation:
            return StopReason.RUNNING
        self._until_factorisation = self.rates.factorise_every
        health = self.covariance.factorise()
        if health == SINGULAR:
            return StopReason.ILL_CONDITIONED
        self.regularised |= health == REGULARISED
        if not self._box.plain:
            self._limit_deviations()
        variances = self.covariance.variances
        for i in range(len(variances)):
            if self.sigma * math.sqrt(variances[i]) > max(1e-16 * abs(self.mean[i]), 1e-150):
                return StopReason.RUNNING
        return StopReason.COLLAPSED

    @kernel
    def _limit_deviations(self) -> None:
        """Keep each coordinate's deviation within its bounds, and an integer's above a floor."""
        box = self._box
        n = len(self.mean)
        floor = min(0.3 if self.centres_integers else 0.2, self.rates.mu_eff / n)
        for i in range(n):
            deviation = self.sigma * math.sqrt(self.covariance.variances[i])
            least = 0.0 if box.kinds[i] == REAL else floor / box.scales[i]
            most = math.inf if box.mode == NONE else (box.upper[i] - box.lower[i]) / 3
            if deviation > 0 and not least <= deviation <= most:
                factor = min(max(deviation, least), most) / deviation
                self.covariance.scale_coordinate(i, factor)
                self.path[i] *= factor
                deviation *= factor
            if box.mode == CLIP:  # beyond a bound all is flat, so some points must fall inside
                reach = 2 * deviation
                self.mean[i] = min(max(self.mean[i], box.lower[i] - reach), box.upper[i] + reach)

    @kernel
    def step_size(self) -> float:
        """The root mean square deviation of the real variables, or of any if none is real."""
        variances = self.covariance.variances
        total = 0.0
        reals = 0
        for i in range(len(variances)):
            if self._box.kinds[i] == REAL:
                total = total + variances[i]
                reals = reals + 1
        return self.sigma * math.sqrt(total / reals if reals else variances[0])


class RankedUpdate(Struct):
    """Updates a distribution from points that need not have been drawn from it."""

    _distribution: Distribution
    _points: Matrix
    _z: Matrix
    _y: Matrix
    _order: Indices

    def __init__(self, distribution: Distribution) -> None:
        self._distribution = distribution

    def __call__(self, points: Matrix) -> StopReason:
        """Learn from one generation, best first. Return a stop reason, or RUNNING."""
        assert len(points) == len(self._distribution.rates.weights)
        self._points = np.ascontiguousarray(points)
        self._order = np.arange(len(points))
        self._z = np.zeros(points.shape)
        self._y = np.zeros(points.shape)
        return StopReason(self._update())

    @kernel
    def _update(self) -> int:
        for k in range(len(self._points)):
            self._distribution.step_to_point(self._points[k], self._z[k], self._y[k])
        return self._distribution.update(self._z, self._y, self._order).value
