"""The observations that no other dominates, and how they came to be."""

import bisect
import functools
from collections.abc import Sequence

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.evaluation import as_rows
from mulambda.strategies.contract.stop import UNLIMITED, StopReason, StopSettings
from mulambda.strategies.front.measures import Indicator, non_dominated, spread_over
from mulambda.strategies.search.observation import Observation

# For two to five objectives. Beyond, memory would grow for ever, and a hypervolume take minutes.
MOST_POINTS = (50_000, 50_000, 20_000, 5000)
_MOST_WAITING = 5000


class Front:
    """The feasible observations that no other dominates. Of equal ones, the first.

    Its `growth` has a row for each observation: the evaluations by which that was made, and then
    its objectives. With `checkpoints`, it need only have those that were on the front at one of
    these counts. Observations are compared in bulk, at a checkpoint or when the front is read.
    """

    def __init__(self, checkpoints: Sequence[int] = ()) -> None:
        self.is_thinned = False
        self._checkpoints = list(checkpoints)[::-1]
        self._keeps_all = not checkpoints
        self._members: list[Observation] = []
        self._rows: Matrix = np.zeros((0, 0))  # the members', as in the growth
        self._growth: list[Matrix] = []
        self._waiting: list[Observation] = []
        self._waiting_counts: list[int] = []
        self._due = 0.0

    def extend(self, observations: list[Observation], counts: list[int]) -> None:
        """Take feasible observations, each with the rising count of evaluations that made it."""
        taken = 0
        while taken < len(counts):
            if counts[taken] > self._due:
                self._settle()
                while self._checkpoints and self._checkpoints[-1] < counts[taken]:
                    self._checkpoints.pop()
                self._due = min([counts[taken] + _MOST_WAITING, *self._checkpoints[-1:]])
            end = bisect.bisect_right(counts, self._due, taken)
            self._waiting += observations[taken:end]
            self._waiting_counts += counts[taken:end]
            taken = end

    @property
    def members(self) -> list[Observation]:
        self._settle()
        return self._members

    @property
    def counts(self) -> Vector:
        self._settle()
        return self._rows[:, :1].ravel()

    @property
    def values(self) -> Matrix:
        self._settle()
        return self._rows[:, 1:]

    @property
    def growth(self) -> Matrix:
        self._settle()
        return np.concatenate(self._growth) if self._growth else self._rows

    def _settle(self) -> None:
        if not (waiting := self._waiting):
            return
        values = as_rows([each.evaluation.objectives for each in waiting])
        new = np.column_stack([self._waiting_counts, values])
        self._waiting = []
        self._waiting_counts = []
        members = self._members
        rows = np.concatenate([self._rows, new]) if members else new
        kept = non_dominated(rows[:, 1:])
        if len(kept) > (most := MOST_POINTS[new.shape[1] - 3]):
            self.is_thinned = True
            spread = kept[spread_over(rows[kept, 1:], 3 * most // 4)]
            self._forget(rows[np.setdiff1d(kept, spread), 0])
            kept = spread
        joined = kept[kept >= len(members)] - len(members)
        self._growth.append(new if self._keeps_all else new[joined])
        self._rows = rows[kept]
        if len(kept) - len(joined) < len(members):
            members = [members[row] for row in kept[kept < len(members)].tolist()]
        newcomers = [waiting[row] for row in joined.tolist()]
        for each in newcomers:
            each.x = each.x.copy()  # as a row, it would keep its whole generation in memory
        self._members = members + newcomers

    def _forget(self, counts: Vector) -> None:
        """Leave thinned points out of the growth, so that this ends with the front as it is."""
        if self._growth and not self._keeps_all:
            growth = np.concatenate(self._growth)
            self._growth = [growth[~np.isin(growth[:, 0], counts)]]


class FrontStop:
    """The stop rules that depend on a front: a target for its value, and stagnation.

    A benchmark's record is cut at the very hit, so its target is checked only now and then.
    """

    def __init__(self, rules: StopSettings, indicator: Indicator) -> None:
        self._target = rules.target
        self._stagnation = rules.stagnation or UNLIMITED
        self._indicator = indicator
        self._slack = 0.05 if indicator.ideal is not None and not rules.stagnation else 0.0
        self._due = 0
        self._latest = -1.0  # the count of the newest member, when the value was last found

    def reason(self, front: Front, evaluations: int) -> StopReason:
        if evaluations < self._due:
            return StopReason.RUNNING
        self._due = evaluations + int(self._slack * evaluations)
        latest = front.counts.max(initial=0)
        is_new = latest != self._latest or not evaluations
        self._latest = latest
        if is_new and self._target is not None and self._indicator(front.values) <= self._target:
            return StopReason.TARGET
        is_stagnant = evaluations - latest >= self._stagnation
        return StopReason.STAGNATION if is_stagnant else StopReason.RUNNING


def trace_of(growth: Matrix, indicator: Indicator, counts: Vector, levels: Vector) -> Matrix:
    """Rows of evaluations and the indicator's value: at rising counts, and at the levels' hits."""
    rows = []
    front = growth[:0, 1:]
    value = np.inf
    start = 0
    for count in counts.tolist():
        end = int(growth[:, 0].searchsorted(count, "right"))
        new = growth[start:end]
        start = end
        if len(new):
            rows += _hits(front, new, indicator, levels[levels < value], count)
            front = np.concatenate([front, new[:, 1:]])
            front = front[non_dominated(front)]
            value = min(value, indicator(front))
        rows.append((count, value))
    return np.array(rows).reshape(-1, 2)


def _hits(
    front: Matrix, new: Matrix, indicator: Indicator, levels: Vector, before: float
) -> list[tuple[float, float]]:
    """The count and value at which new rows of a growth first reach each falling level."""

    @functools.cache
    def value_with(last: int) -> float:
        return indicator(np.concatenate([front, new[: last + 1, 1:]]))

    reached = levels[levels >= value_with(len(new) - 1)].tolist() if len(levels) else []
    places = range(len(new))
    firsts = {bisect.bisect_left(places, -level, key=lambda k: -value_with(k)) for level in reached}
    return [(new[k, 0], value_with(k)) for k in sorted(firsts) if 0 < new[k, 0] < before]
