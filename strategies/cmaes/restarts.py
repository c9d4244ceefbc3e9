"""The population and step size of each restart: IPOP (Auger and Hansen) and BIPOP (Hansen)."""

import numpy as np

from mulambda.strategies.cmaes.settings import PopulationSettings


class RestartSchedule:
    """Chooses the population and step size of each restart.

    IPOP doubles λ each time. BIPOP also spends as much on small, local starts.
    """

    def __init__(self, settings: PopulationSettings, offspring: int, most: int) -> None:
        self._mixed, self._limit = settings.restarts == "bipop", settings.max_restarts
        self._first, self._most = offspring, max(offspring, most)
        self._doublings = 0
        self._spent = {"first": 0, "large": 0, "small": 0}
        self._regime = "first"

    def next(
        self, evaluations: int, generator: np.random.Generator, *, open_ended: bool
    ) -> tuple[int, float] | None:
        """The next λ and the factor on sigma0, after `evaluations` in all; None to stop."""
        self._spent[self._regime] += evaluations - sum(self._spent.values())
        if self._mixed and self._spent["small"] < self._spent["large"]:
            self._regime = "small"
            size, step = generator.random(2)
            growth = max(1, self._large_population() / (2 * self._first))
            return int(self._first * growth ** (size**2)), float(10 ** (-2 * step))
        if self._doublings < self._limit:
            self._doublings += 1
        elif open_ended:
            return None
        self._regime = "large"
        return self._large_population(), 1.0

    def raise_first_population(self, offspring: int) -> None:
        self._first, self._most = max(self._first, offspring), max(self._most, offspring)

    def _large_population(self) -> int:
        return min(self._first << min(self._doublings, 30), self._most)
