"""Noticing noise, searching through it, and measuring the result afresh."""

import dataclasses
import enum
import math
import warnings
from collections import defaultdict, deque
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.evaluation import Evaluation, mean_outputs
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.search.result_warnings import CONVERGED
from mulambda.strategies.search.source import PointList, StrategySource
from mulambda.strategies.search.task import SearchTask
from mulambda.strategies.space.space import CATEGORY, REAL

# The checks do not depend on the budget, so that a run with a larger one begins alike.
_FIRST_CHECK = 10
_SECOND_CHECK = 200
_ROUNDING = 1e-12  # values that differ by this share are the same
_REPEATS = 4  # of the centre, to learn how large the noise is there
_STALLS_TO_END = 3  # a run without a budget
_LOOKS_TO_END = 12  # it, if none of them saw the values reach a new low
_GENERATIONS_PER_LOOK = 4
_WIDEN_FROM = 1e-3  # of the first step. Noise that shows only below this leaves a restart to do
# The stops after which there is time to measure the result.
_LEAVE_TIME = (*CONVERGED, StopReason.GENERATIONS, StopReason.FINISHED)
_HIDDEN = 3.0  # noise hides the ranking once the values spread by no more than this times it


class NoisySearch(Protocol):
    """What the noise handler needs of its search."""

    ledger: Ledger

    @property
    def source(self) -> StrategySource: ...
    @property
    def point_to_check(self) -> Observation | None: ...
    def centre(self) -> Vector: ...
    def allowed(self, x: Vector) -> Vector: ...
    def step_size(self) -> float: ...


class Measurements(PointList):
    """A list that has each of a few points several times."""

    def __init__(self, points: Matrix, repeats: int, search: NoisySearch) -> None:
        super().__init__(np.tile(points, (repeats, 1)), "repeat", search.ledger, search.step_size())
        self._distinct = len(points)

    def latest(self, index: int = 0) -> Observation | None:
        """The last observation of one point so far."""
        return next(reversed(self._observations_of(index)), None)

    def results(self, index: int = 0) -> list[Evaluation]:
        """The results of one point so far. If the user has moved it, those at its last place."""
        found = self._observations_of(index)
        return [each.evaluation for each in found if np.array_equal(each.x, found[-1].x)]

    def _observations_of(self, index: int) -> list[Observation]:
        rows = range(index, len(self.points), self._distinct)
        return [self.observations[row] for row in rows if row in self.observations]

    def draws(self, index: int = 0) -> Vector:
        """The finite values of one point so far; none if the point is infeasible on average."""
        results = self.results(index)
        constraints = [each.constraints for each in results if each.constraints is not None]
        values: Vector = np.array([each.value for each in results])
        if constraints and not (np.mean(constraints, axis=0) <= 0).all():
            return values[:0]
        return values[np.isfinite(values)]


class Estimate(NamedTuple):
    """A point, with the mean of fresh measurements there."""

    observation: Observation
    standard_error: float

    @property
    def value(self) -> float:
        return self.observation.evaluation.value

    @classmethod
    def of(cls, measured: Measurements) -> "Estimate | None":
        """None unless most of the measurements have a value."""
        draws = measured.draws()
        if len(draws) < 2 or 2 * len(draws) <= len(measured.points):
            return None
        error = float(draws.std(ddof=1)) / math.sqrt(len(draws))
        valued = (each for each in measured.results() if math.isfinite(each.value))
        outputs = [each.outputs for each in valued if each.outputs is not None]
        mean = Evaluation(float(draws.mean()), outputs=mean_outputs(outputs) if outputs else None)
        last = measured.latest()
        assert last is not None
        return cls(dataclasses.replace(last, evaluation=mean), error)


class _Phase(enum.Enum):
    CHECKING = enum.auto()  # whether there is any noise
    SEARCHING = enum.auto()
    SELECTING = enum.auto()  # among the candidates for the result
    MEASURING = enum.auto()  # the one that was selected, since selecting favours luck


class NoiseHandler:
    """Decides, at a few moments of a search, which points to measure again.

    A deterministic objective costs it two checks at most. The schedule calls `look` between
    generations once `due` points are asked for, and never lets its strategy ask beyond `limit`.
    """

    def __init__(self, task: SearchTask) -> None:
        self._rules = task.stop
        self._kinds = task.space.kinds
        self._n = task.space.free_dimension
        self._phase = _Phase.CHECKING
        self._round: Measurements | None = None
        self._centres: deque[Vector] = deque(maxlen=6)  # since the values last fell
        self._level, self._stalls = math.inf, 0  # the median value at the last look
        self._lowest = math.inf
        self._lowest_at = 0
        self._looks = 0
        self._has_stalled = False  # noise has hidden all progress
        self._due = int(
            min(_FIRST_CHECK, task.space.size)
        )  # before it ends for having seen them all
        self._is_known = shows_noise(task.known)
        if self._is_known:
            self._due = 1
        elif checks := len(_repeated_values(task.known)):  # an earlier search has made these
            self._due = _SECOND_CHECK if checks == 1 else UNLIMITED
        self.limit = UNLIMITED

    @property
    def due(self) -> int:
        if self._round and self._phase in (_Phase.CHECKING, _Phase.SEARCHING):
            return 0 if self._round.done else UNLIMITED
        return self._due

    @property
    def has_finished(self) -> bool:
        """Whether its checks are over, and have found no noise."""
        return not (self.found_noise or self._round) and self._due == UNLIMITED

    @property
    def found_noise(self) -> bool:
        return self._phase != _Phase.CHECKING

    @property
    def estimate(self) -> Estimate | None:
        """The result, once it has been measured."""
        is_final = self._phase == _Phase.MEASURING
        return Estimate.of(self._round) if is_final and self._round else None

    def look(self, search: NoisySearch) -> Measurements | None:
        """Draw conclusions from the last measurements, and return the next ones, if any."""
        ledger = search.ledger
        last = self._round
        if ledger.asked >= self.limit:
            is_searching = self._phase == _Phase.SEARCHING
            self._round = self._select(search) if is_searching else self._measure(search)
        elif self._phase == _Phase.CHECKING:
            self._round = None if last else self._check(search)
            if last:
                self._judge_check(search, last)
        else:
            self._round = self._judge_stall(search, last) if last else self._watch(search)
        return None if self._round is last else self._round

    def postpone(self) -> None:
        """Allow for a trial that took no evaluation."""
        self._due = min(self._due + 1, UNLIMITED)
        self.limit = min(self.limit + 1, UNLIMITED)

    def review_stop(self, search: NoisySearch) -> None:
        """Under noise, measure the result before the run ends, and judge the target by that."""
        ledger = search.ledger
        target = self._rules.target
        if not self.found_noise:
            return
        if ledger.reason in _LEAVE_TIME and ledger.evaluations + ledger.refused < ledger.budget:
            self._put_stop_off(search, ledger.reason)
        elif target is not None and (found := self.estimate) and found.value <= target:
            ledger.reason = StopReason.TARGET

    def warning(self, reason: StopReason) -> str | None:
        """A key of `WARNINGS` or nothing, if noise settles the matter; else None."""
        if not self.found_noise:
            return None
        if not (reason and self.estimate):
            return "lucky"
        return "" if self._has_stalled or reason in CONVERGED else None

    def _put_stop_off(self, search: NoisySearch, reason: StopReason) -> None:
        """Put this stop off until the result is measured."""
        if self._phase == _Phase.SEARCHING:
            search.ledger.end_after(_reserve(search.ledger.asked), reason)
            self.limit = search.ledger.asked
        else:
            search.ledger.end_after(UNLIMITED, reason)

    def _check(self, search: NoisySearch) -> Measurements | None:
        """Measure the best point again."""
        ledger = search.ledger
        best = search.point_to_check
        if self._is_known and math.isfinite(ledger.best_f):
            self._allow_for_noise(search)
            return None
        if best is None or not math.isfinite(ledger.best_f):
            self._due = ledger.asked + 10
            return None
        # What the user has added may come from another version of the objective, or be rounded.
        self._checked = _as_row(best.evaluation)
        self._checks_added = best.origin == "known"
        values = ledger.recent_values[np.isfinite(ledger.recent_values)]
        is_coarse = 1 < len(np.unique(values)) < min(4, len(values))  # a repeat may agree by chance
        repeats = _REPEATS if is_coarse else 1 + self._checks_added
        return Measurements(best.x[None], repeats, search)

    def _judge_check(self, search: NoisySearch, last: Measurements) -> None:
        ledger = search.ledger
        known = self._checked
        results = list(map(_as_row, last.results()))
        latest = last.latest()
        is_same_point = latest is not None and np.array_equal(latest.x, last.points[0])
        if is_same_point and not self._checks_added:
            results.insert(0, known)
        results = [row for row in results if np.isfinite(row).all()]
        results = [row for row in results if len(row) == len(results[0])]
        if len(results) > 1 and _differ(np.array(results), ledger.first_value):
            self._allow_for_noise(search)
            return
        if results and is_same_point and not math.isclose(results[0][0], known[0], rel_tol=1e-3):
            warnings.warn(
                f"The best point was added with a value of size {abs(known[0]):g}, but its trial "
                f"gave {abs(results[0][0]):g}. The added value stays the best until it is beaten.",
                stacklevel=2,
            )
        # The first check may have met a plateau, or a place without noise.
        self._due = _SECOND_CHECK if ledger.asked < _SECOND_CHECK else UNLIMITED

    def _allow_for_noise(self, search: NoisySearch) -> None:
        self._phase = _Phase.SEARCHING
        search.ledger.distrust_single_values()
        search.source.allow_for_noise()
        self._plan_next_look(search)

    def _watch(self, search: NoisySearch) -> Measurements | None:
        """Measure the centre if the values have stopped falling, or if the target is in reach."""
        ledger = search.ledger
        rules = self._rules
        self._plan_next_look(search)
        if ledger.results_since_progress() >= (rules.stagnation or UNLIMITED):
            self._put_stop_off(search, StopReason.STAGNATION)
            return None
        self._looks += 1
        if rules.open_ended and self._looks > 1.5 * self._lowest_at + _LOOKS_TO_END:
            self._put_stop_off(search, StopReason.STAGNATION)
            return None
        recent = ledger.recent_values[np.isfinite(ledger.recent_values)]
        if len(recent) < 4:
            return None
        low, level, high = np.quantile(recent, [0.16, 0.5, 0.84])
        self._spread = (high - low) / 2
        margin = 2.5 * self._spread / math.sqrt(len(recent))
        self._fell = level < self._level - margin
        if level < self._lowest - margin:
            self._lowest = level
            self._lowest_at = self._looks
        self._level = level
        if self._fell:
            self._centres.clear()
        self._centres.append(search.centre())
        in_reach = rules.target is not None and low <= rules.target
        if (self._fell and not in_reach) or ledger.asked + _REPEATS > self.limit:
            return None
        return Measurements(self._centres[-1][None], _REPEATS, search)

    def _judge_stall(self, search: NoisySearch, last: Measurements) -> Measurements | None:
        found = Estimate.of(last)
        target = self._rules.target
        if found and target is not None and found.value + 2 * found.standard_error <= target:
            self._phase = _Phase.MEASURING
            search.ledger.halt(StopReason.TARGET)
            return last
        noise = found.standard_error * math.sqrt(_REPEATS) if found else 0.0
        if not self._fell and _HIDDEN * noise >= self._spread:
            self._stalls = self._stalls + 1
            self._has_stalled = True
            if self._rules.open_ended and self._stalls >= _STALLS_TO_END:
                self._put_stop_off(search, StopReason.STAGNATION)
                return None
            if search.step_size() >= _WIDEN_FROM * search.source.sigma0:
                search.source.widen()
        self._plan_next_look(search)
        return None

    def _plan_next_look(self, search: NoisySearch) -> None:
        ledger = search.ledger
        generation = max(search.source.batch, self._n)
        self._due = ledger.asked + max(
            len(ledger.recent_values), _GENERATIONS_PER_LOOK * generation
        )
        if ledger.budget < UNLIMITED:  # results that are out must be back in time
            self.limit = ledger.budget - _reserve(ledger.budget) - ledger.in_flight()

    def _select(self, search: NoisySearch) -> Measurements | None:
        ledger = search.ledger
        self._phase = _Phase.SELECTING
        self._due = UNLIMITED
        self._candidates = self._candidates_for_result(search)
        left = min(ledger.budget - ledger.asked, _reserve(ledger.budget))
        repeats = left // 2 // len(self._candidates) if len(self._candidates) > 1 else 0
        self.limit = ledger.budget - (left - repeats * len(self._candidates))
        return Measurements(self._candidates, repeats, search) if repeats else None

    def _measure(self, search: NoisySearch) -> Measurements:
        ledger = search.ledger
        chosen = 0
        if last := self._round:
            draws = map(last.draws, range(len(self._candidates)))
            counts, means = np.array([(len(d), d.sum() / max(1, len(d))) for d in draws]).T
            chosen = np.lexsort((means, 2 * counts <= counts.max()))[0]
        self._phase = _Phase.MEASURING
        self.limit = UNLIMITED
        left = ledger.budget - ledger.asked
        return Measurements(self._candidates[[chosen]], left, search)

    def _candidates_for_result(self, search: NoisySearch) -> Matrix:
        """The mean of the latest centres, the centre, and the best draw."""
        centres = np.array([*self._centres, search.centre()])
        mean = np.clip(centres.mean(axis=0), centres.min(axis=0), centres.max(axis=0))
        mean = np.where(self._kinds == REAL, mean, np.floor(mean + 0.5))
        mean = np.where(self._kinds == CATEGORY, centres[-1], mean)
        points = (search.allowed(mean), centres[-1], search.ledger.best_x)
        return np.array(list({point.tobytes(): point for point in points}.values()))


def shows_noise(observations: Iterable[Observation]) -> bool:
    """Whether any point among these was evaluated again, with another value."""
    return any(_differ(values, abs(values[0, 0])) for values in _repeated_values(observations))


def _repeated_values(observations: Iterable[Observation]) -> list[Matrix]:
    """For each point that has several values, a column of those."""
    by_point = defaultdict(list)
    for each in observations:
        if math.isfinite(each.evaluation.value):
            by_point[each.x.tobytes()].append([each.evaluation.value])
    return [np.array(values) for values in by_point.values() if len(values) > 1]


def _as_row(evaluation: Evaluation) -> Vector:
    """A result's value, and then any constraints."""
    return np.array([evaluation.value, *(evaluation.constraints or ())])


def _differ(results: Matrix, first_value: float) -> bool:
    """Whether the results at one point differ by more than rounding."""
    sizes = np.abs(results).max(axis=0)
    size = float(sizes[0])  # a Python float overflows without a warning
    sizes[0] = max(size, min(np.nan_to_num(first_value - size), 1e3 * size))
    sizes[1:] += 100  # near its bound, a constraint is a small difference of larger numbers
    return bool((np.ptp(results, axis=0) > _ROUNDING * sizes).any())


def _reserve(budget: int) -> int:
    """The evaluations that select and measure the result."""
    return min(max(budget // 16, 6), 100)
