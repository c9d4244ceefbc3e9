"""CMA-ES with restarts all over the region, which `auto` spends a large budget on."""

import math

import numpy as np

from mulambda.strategies.cmaes.axis_scan import AxisScan
from mulambda.strategies.cmaes.settings import PopulationSettings
from mulambda.strategies.cmaes.strategy import MOST_NUMBERS, CmaEs
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.compiled.vectors import copy
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.space.space import REAL

_SCAN_SHARE = 0.2  # of the evaluations so far, beyond which no scan begins
_MOST_DOUBLINGS = 9
_SAME = 1e-9  # scores that differ by less than this share


class GlobalCmaEs(CmaEs):
    """After each start, it scans the axes through a new best point, and then starts elsewhere.

    As in NBIPOP (Loshchilov and others, 2012), starts with ever larger populations and shorter
    steps alternate with small, local ones, and the kind that last found the best gets more.
    """

    _scan: AxisScan
    _scanning: bool
    _best: float  # the best score of all, its point, and the step size when it was found
    _best_point: Vector
    _best_step: float
    starts = 0  # so far, with the scans

    def __init__(self, settings: PopulationSettings, start: Start) -> None:
        super().__init__(settings, start)
        if not (start.is_given or np.any(start.space.steps_given) or settings.sigma0):
            self.distribution.sigma *= 2  # no start says where to look
        self._low, self._high = low, high = start.range()
        self._width = 2 * float((high / 2 - low / 2).max())
        counts = np.where(self.box.kinds == REAL, np.inf, np.round((high - low) * self.box.scales))
        self._scan = AxisScan(low, high, counts, start.generator.random(self.n))
        self._best, self._best_point = math.inf, np.zeros(self.n)
        self._scanned = math.inf  # the best score when the last scan began
        self._scores_compare = True  # across starts
        self._spent = dict.fromkeys(("first", "scan", "small", "large"), 0)
        self._regime = self._winner = "first"
        self._doublings, self._is_on_plateau = 0, True

    def _start_at(self, mean: Vector, sigma: float, offspring: int) -> None:
        super()._start_at(mean, sigma, offspring)
        self.starts += 1
        self.distribution.centres_integers = bool(self.box.kinds.any())
        self._termination.hasten()

    @property
    def is_ahead(self) -> bool:
        """Whether the current start is better than all before it."""
        best = self._termination.best
        return best < self._best_before - _SAME * abs(best)

    def note_earlier_start(self, centre: Vector, best: float) -> None:
        super().note_earlier_start(centre, best)
        if best < self._best:
            self._best, self._best_point[:] = best, centre

    def forget_scores(self) -> None:
        super().forget_scores()
        self._scores_compare = False

    def search_centre(self) -> Vector | None:
        return self._best_point if self._scanning else super().search_centre()

    def fit_workers(self, workers: int) -> None:
        self._start.workers = workers
        super().fit_workers(workers)

    def restart(self, evaluations: int, *, open_ended: bool) -> bool:
        spent, termination, best = self._spent, self._termination, self._best_point.copy()
        spent[self._regime] += evaluations - sum(spent.values())
        offspring = self._offspring_for(self._start.workers)
        is_new = self._scores_compare and self._best < self._scanned - _SAME * abs(self._best)
        self._is_on_plateau &= not termination.varied
        was_scanning, self._scanning = self._scanning, False
        if self.is_ahead:
            self._winner = self._regime
        self.note_earlier_start(self.distribution.mean, termination.best)
        if is_new and (was_scanning or termination.has_left_its_best):  # it is not yet refined
            self.note_earlier_start(best, self._best)
            sigma = self._width / 1000 if was_scanning else self._best_step / 10
            self._start_at(best.copy(), sigma, offspring)
        elif is_new and spent["scan"] <= _SCAN_SHARE * evaluations:
            self._start_at(best, self._width / 1000, offspring)
            self._regime, self._scanning, self._scanned = "scan", True, self._best
            self._scan.begin()
        else:
            self._start_elsewhere(offspring)
        return True

    def _start_elsewhere(self, offspring: int) -> None:
        generator, spent = self._start.generator, self._spent
        shares = generator.uniform(0.1, 0.9, self.n)
        mean, sigma = (1 - shares) * self._low + shares * self._high, self._width / 8
        if self._start.space.initialise:
            mean = self._start.points(1, known=False)[0]
        small_share = {"small": 1.0, "large": 0.25}.get(self._winner, 0.5)
        if self._is_on_plateau:  # no two values have differed yet
            sigma = self._width / 3
        elif spent["small"] < small_share * spent["large"]:
            self._regime, sigma = "small", sigma * 30 ** -generator.random()
        else:
            self._regime, self._doublings = "large", min(self._doublings + 1, _MOST_DOUBLINGS)
            offspring = max(offspring, min(offspring << self._doublings, MOST_NUMBERS // self.n))
            sigma /= 1.3**self._doublings
        self._start_at(mean, sigma, offspring)

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        if self._scanning:
            copy(self._best_point, point)
            self._scan.change(point)
            self._born[slot] = -2  # too old for any distribution
        else:
            self._draw_normal(slot, point)

    @kernel
    def update(self) -> None:
        for slot in range(self.batch):
            self._note_result(slot)
        if not self._scanning:
            self._update_distribution(self._z, self._y, self.scores[: self.batch])
            self._leave_plateau()
        elif self._scan.is_done():
            self.halt = StopReason.FLAT

    @kernel
    def absorb(self, slot: int) -> None:
        self._note_result(slot)
        if not self._scanning:
            self._pool_result(slot)
            self._leave_plateau()
        elif self._scan.is_done():
            self.halt = StopReason.FLAT

    @kernel
    def _leave_plateau(self) -> None:
        if self._termination.varied and self._termination.flat_generations >= 3:
            self.halt = StopReason.FLAT

    @kernel
    def _note_result(self, slot: int) -> None:
        score = self.scores[slot]
        if score < self._best:
            if self._scanning and score < self._best - _SAME * abs(score):
                self._scan.note_gain()
            self._best, self._best_step = score, self.distribution.step_size()
            copy(self.points[slot], self._best_point)
