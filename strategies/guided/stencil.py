"""The points at the end of a fit's descent, which measure its slopes for the parameters' errors."""

from collections import deque

import numpy as np

from mulambda.strategies.compiled import Vector
from mulambda.strategies.fit.slopes import estimate_slopes, reduced
from mulambda.strategies.guided.domain import Domain
from mulambda.strategies.guided.local_fit import FitResult, LocalFit

# In units of the scales. A rough simulator needs a wide one, and a narrow valley a fine one.
SPACINGS = (1e-3, 3e-2, 2e-5, 0.2)
LONGEST = 10.0  # times the spacing, along an axis with a small slope
_STILL_NEAR = 0.1  # of the scales: a last step may slide far along a flat valley


class Stencil:
    """Two points on each principal axis of the slopes, at one spacing after another.

    It ends once its results show every slope. The errors are left to `uncertainty_at`, which finds
    these points in the run's history.
    """

    def __init__(self, domain: Domain, local: LocalFit) -> None:
        self._domain = domain
        self._centre = local.centre
        self._scales = local.scales
        _, values, axes = np.linalg.svd(local.jacobian, full_matrices=False)
        self._axes = axes * np.fmin(np.sqrt(values[0] / values), LONGEST)[:, None] * local.scales
        self._spacings = deque(SPACINGS)
        self._results = [local.centre]
        self.waiting = deque[Vector]()

    def holds_for(self, later: FitResult) -> bool:
        """Whether a later centre is the same optimum, within its errors or within rounding."""
        centre = self._centre
        distance = np.abs((later.point - centre.point) / self._scales).max()
        is_as_good = abs(centre.value - later.value) <= 0.1 * later.value / len(later.residuals)
        return bool(distance < min(SPACINGS) or (is_as_good and distance < _STILL_NEAR))

    def add(self, result: FitResult) -> None:
        self._results.append(result)

    def goes_on(self) -> bool:
        """List the next spacing's points, if there is one and the results so far are not enough."""
        if not self._spacings or self._shows_all_slopes():
            return False
        domain = self._domain
        steps = self._spacings.popleft() * self._axes
        reach = np.minimum(np.abs(steps).max(axis=0), (domain.upper - domain.lower) / 2)
        middle = self._centre.point.clip(domain.lower + reach, domain.upper - reach)
        self.waiting.extend(domain.inside(middle + np.vstack([steps, -steps])))
        return True

    def _shows_all_slopes(self) -> bool:
        centre = self._centre
        n = self._domain.n
        steps = np.array([each.point for each in self._results]) - centre.point
        residuals, changes = reduced(centre.residuals, [e.residuals for e in self._results], n)
        slopes = estimate_slopes(steps, changes, residuals, self._scales, np.ones(n, bool))
        return slopes is not None and slopes.is_sharp
