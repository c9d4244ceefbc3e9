"""The best of many observations."""

import itertools
import math
from collections.abc import Iterable

from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.fit.neighbourhood import Neighbourhood
from mulambda.strategies.search.front import Front
from mulambda.strategies.search.observation import Observation

_LEVELS_PER_DECADE = 20  # every fourth is one of COCO's targets


class History:
    """What a run's observations show, in bounded memory. A journal holds all of them.

    `Evaluation.standing` decides which observation leads, and the first wins a tie. With several
    objectives all feasible ones tie, and the result is the `front`.
    """

    def __init__(
        self,
        observations: Iterable[Observation] = (),
        front: Front | None = None,
        neighbourhood: Neighbourhood | None = None,
    ) -> None:
        self.front = front
        self.neighbourhood = neighbourhood  # of a fit's best point
        self._count = 0  # of the observations that were no known ones
        self._leader: Observation | None = None
        self._standing = (math.inf, math.inf)  # the leader's
        self.best_f = math.inf
        self.met: set[int] = set()  # the constraints that some infeasible point has met
        self.penalised = PenalisedTrace()
        for observation in observations:
            self.add(observation)

    @property
    def best(self) -> Observation | None:
        """The feasible observation with the least value."""
        return self._leader if self._standing[0] == 0 else None

    @property
    def nearest(self) -> Observation | None:
        """The observation with the least violation, while none is feasible."""
        return self._leader if self._standing[0] > 0 else None

    def add(self, observation: Observation) -> None:
        evaluation = observation.evaluation
        if evaluation.refused or observation.origin == "outside":
            return
        if evaluation.constraints is not None:
            self.penalised.add(evaluation)
        standing = evaluation.standing
        if self.neighbourhood:
            self.neighbourhood.add(observation.x, evaluation)
        if self.front:
            self._count += observation.origin != "known"
            if evaluation.objectives and not standing[0]:
                self.front.extend([observation], [self._count])
        if standing[0] == math.inf:
            return
        if self._standing[0] > 0:
            self.met.update(j for j, g in enumerate(evaluation.constraints or ()) if g <= 0)
        self._keep_if_leading(observation, standing)

    def extend_front(self, observations: list[Observation]) -> None:
        """A quicker `add` for new observations with several objectives, once any is feasible."""
        assert self.front is not None
        counts = list(range(self._count + 1, self._count + len(observations) + 1))
        self._count += len(observations)
        if observations[0].evaluation.constraints is not None:
            are_feasible = [each.evaluation.feasible for each in observations]
            observations = list(itertools.compress(observations, are_feasible))
            counts = list(itertools.compress(counts, are_feasible))
        self.front.extend(observations, counts)

    def merge(self, other: "History") -> None:
        """Take in the history of another population or attempt."""
        self.met |= other.met
        if other.neighbourhood:
            self.neighbourhood = other.neighbourhood.joined(self.neighbourhood)
        if other._leader:
            self._keep_if_leading(other._leader, other._standing)

    def _keep_if_leading(self, observation: Observation, standing: tuple[float, float]) -> None:
        if standing < self._standing:
            self._leader = observation
            self._standing = standing
            self.best_f = standing[1] if standing[0] == 0 else math.inf


class PenalisedTrace:
    """The least gap to the optimum plus violation, of feasible and infeasible points alike.

    It has a row for the first evaluation that reached each level.
    """

    def __init__(self) -> None:
        self._rows: list[list[float]] = []
        self._count = 0
        self._least = math.inf

    def add(self, evaluation: Evaluation) -> None:
        self._count += 1
        penalised = max(evaluation.value, 0.0) + evaluation.violation
        if penalised < self._least:
            if _level(penalised) < _level(self._least):
                self._rows.append([self._count, penalised])
            self._least = penalised

    def rows(self, evaluations: int) -> list[list[float]]:
        """Rows of evaluations and values, up to the end of a run of this length."""
        rows = [row for row in self._rows if row[0] <= evaluations]
        if not rows or rows[-1][0] == evaluations:
            return rows
        return [*rows, [evaluations, self._least if self._count == evaluations else rows[-1][1]]]


def _level(value: float) -> float:
    if not 0 < value < math.inf:
        return value or -math.inf
    return math.ceil(_LEVELS_PER_DECADE * math.log10(value))
