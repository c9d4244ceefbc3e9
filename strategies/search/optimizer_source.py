"""An optimiser in plain Python as a search's source of points: by generations, or steadily."""

import contextlib
import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector, kernel
from mulambda.strategies.compiled.vectors import all_finite, copy, with_rows
from mulambda.strategies.contract.evaluation import Evaluation, as_rows
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.python.proposer import KnownRow, Proposer, ToldRows
from mulambda.strategies.python.supervision import Supervision
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.search.source import StrategySource, Tickets

_START = -1  # the ticket of a given start that is none of the proposer's points


class OptimizerSource(StrategySource):
    """The base of the two sources that drive a `Proposer`, under its `Supervision`."""

    _step: float  # as the proposer gave it after its latest results

    def __init__(
        self, proposer: Proposer, supervision: Supervision, start: Start, ledger: Ledger
    ) -> None:
        super().__init__(ledger, start.box, start.sigma0, steady=start.workers > 0)
        self.proposer = proposer
        self.supervision = supervision
        self._step = proposer.first_step_size
        self._constraint_count = 0
        self._is_fit = start.is_fit
        worst = start.worst_of_interest
        # What stands for a failed evaluation's objectives, if there are several.
        self._no_objectives = None if worst is None else (math.inf,) * len(worst)

    @property
    def parent_scores(self) -> Vector:
        return self.last_generation()[1]

    @property
    def says_converged(self) -> bool:
        return self.proposer.has_converged

    @property
    def has_seen_all(self) -> bool:
        return self.proposer.stop_reason == StopReason.FINISHED

    def fit_rules(self) -> None:
        n = len(self.box.free)
        self.ledger.fit_rules(self.capacity, n, self.sigma0, restarts=self.proposer.restarts)

    def add(self, known: Observation, score: float) -> None:
        constraints = np.array(known.evaluation.constraints or (), float)
        point = known.x[self.box.free]
        is_outside = known.origin == "outside"
        value: Any = known.evaluation.value
        if self._no_objectives:
            value = np.array(known.evaluation.objectives or self._no_objectives)
        residuals = known.evaluation.residuals if self._is_fit else None
        self.proposer.add(KnownRow(point, value, constraints, residuals, is_outside))

    def step_size(self) -> float:
        return self._step

    def step_shape(self) -> StepShape:
        return self.proposer.step_shape()

    def centre(self) -> Vector | None:
        return self.proposer.centre

    def allow_for_noise(self) -> None:
        self.proposer.allow_for_noise()

    def widen(self) -> None:
        self.proposer.widen()

    def close(self) -> None:
        self.proposer.close()

    def running(self) -> contextlib.AbstractContextManager[Any]:
        return self.supervision

    def _end_unless_waiting(self) -> None:
        """End the run for want of points, unless a result that is out may bring more."""
        if not self.ledger.in_flight():
            self.ledger.halt(self.proposer.stop_reason or StopReason.FINISHED)

    def _teach(
        self, points: Matrix, first: int, scores: Vector, detailed: dict[int, Evaluation]
    ) -> None:
        """Tell the proposer of its points from number `first` on.

        `detailed` has, by row, the results that may be more than their scores.
        """
        constrained = {row: each for row, each in detailed.items() if each.constraints is not None}
        for evaluation in constrained.values():
            self._constraint_count = len(evaluation.constraints or ())
        values = scores
        constraints = np.empty((len(points), self._constraint_count))
        if self._constraint_count:
            values = scores.copy()
            constraints[:] = np.nan
            for row, evaluation in constrained.items():
                values[row] = evaluation.value
                constraints[row] = evaluation.constraints
            values[np.isnan(values)] = np.inf
        if self._no_objectives:
            results = map(detailed.__getitem__, range(len(points)))
            values = as_rows([each.objectives or self._no_objectives for each in results])
        numbers = np.arange(first, first + len(points))
        rows = ToldRows(points, numbers, scores, values, constraints)
        if self._is_fit:
            rows = rows._replace(residuals={row: each.residuals for row, each in detailed.items()})
        self._step = self.supervision.call(self._tell_proposer, rows)

    def _tell_proposer(self, rows: ToldRows) -> float:
        self.proposer.tell(rows)
        return self.proposer.step_size


class SteadySource(OptimizerSource):
    """Takes points from a proposer as they are wanted, and tells it each result as that arrives.

    A ticket is the proposer's own number for a point. Each result counts as a generation.
    """

    batch = capacity = 1

    def __init__(
        self, proposer: Proposer, supervision: Supervision, start: Start, ledger: Ledger
    ) -> None:
        super().__init__(proposer, supervision, start, ledger)
        self._proposed = 0
        self._waiting: deque[tuple[int, Vector]] = deque()  # proposed, and not yet asked for
        self._out: dict[int, Vector] = {}
        self._latest = np.zeros((0, start.n)), np.zeros(0)
        # It evaluates a given start itself, so that no worker waits for an initial point.
        is_given = start.space.exact_start and start.space.known is None
        self._start = start.points(1)[0] if is_given else None

    def evaluates_first(self, x: Vector) -> bool:
        return True

    def is_between_generations(self) -> bool:
        return True

    def last_generation(self) -> tuple[Matrix, Vector]:
        return self._latest

    def points_to_ask(self) -> int:
        return self._have_ready(1)

    def ask(self, count: int) -> tuple[Tickets, Matrix]:
        tickets = list[int]()
        points = list[Vector]()
        for _ in range(self._have_ready(count)):
            ticket, point = self._waiting.popleft()
            if not self.ledger.admit(point[None]):
                break
            self._out[ticket] = point
            tickets.append(ticket)
            points.append(self.to_outer(point))
        return tickets, np.array(points).reshape(-1, len(self._outer))

    def tell(self, ticket: int, observation: Observation, score: float) -> None:
        ledger = self.ledger
        evaluation = observation.evaluation
        point = self._out.pop(ticket)
        self._latest = point[None], np.array([score])
        self.generations += 1
        ledger.record(observation, score, self._step)
        ledger.end_generation(self.generations, math.nan, self._step, self.box)
        if ticket != _START and not ledger.reason:
            self._teach(point[None].copy(), ticket, np.array([score]), {0: evaluation})

    def take_other_point(self, ticket: int, x: Vector) -> None:
        if ticket != _START:
            self.proposer.take_other_point(ticket, self.to_inner(x))

    def _have_ready(self, count: int) -> int:
        """Have up to this many points proposed, and return how many there are."""
        count = min(count, self.ledger.room())
        while len(self._waiting) < count and self._propose():
            pass
        if count and not self._waiting:
            self._end_unless_waiting()
        return min(count, len(self._waiting))

    def _propose(self) -> bool:
        """Queue the proposer's next points, and say whether it had any."""
        points = self.supervision.call(self.proposer.ask)
        start = self._start
        self._start = None
        if start is not None and not np.array_equal(points[:1], [start]):
            self._waiting.append((_START, start))
        self._waiting.extend(enumerate(points, self._proposed))
        self._proposed += len(points)
        return len(points) > 0


class GenerationalSource(OptimizerSource):
    """Takes a generation from a proposer, and tells it the results once they are all in.

    A ticket is a row of the generation. The rows are compiled arrays, so that a cheap objective
    is evaluated and counted without a return to Python for each point.
    """

    generations: int
    proposed: Matrix  # in the proposer's coordinates
    points: Matrix  # in the objective's
    scores: Vector
    _rows: int  # of the generation
    _asked: int
    _told: int

    def __init__(
        self, proposer: Proposer, supervision: Supervision, start: Start, ledger: Ledger
    ) -> None:
        super().__init__(proposer, supervision, start, ledger)
        self.proposed = np.zeros((1, start.n))
        self.points = np.zeros((1, len(self._outer)))
        self.scores = np.zeros(1)
        self._rows = 1
        self._generation: Matrix | None = None  # while its results are coming in
        self._first_number = 0  # the proposer's, for the generation's first point
        self._detailed: dict[int, Evaluation] = {}  # by row: the results that are more than a score

    @property
    def batch(self) -> int:
        return self._rows

    @property
    def capacity(self) -> int:
        return len(self.scores)

    def evaluates_first(self, x: Vector) -> bool:
        return self.proposer.proposes_start

    def is_between_generations(self) -> bool:
        return self._generation is None

    def last_generation(self) -> tuple[Matrix, Vector]:
        return self.proposed[: self._rows], self.scores[: self._rows]

    def points_to_ask(self) -> int:
        if not self.ledger.room():
            return 0
        if self._generation is None:
            points = self.supervision.call(self.proposer.ask)
            if not len(points):
                self._end_unless_waiting()
                return 0
            self._take_generation(points)
            self._asked = self._told = 0
        return self._rows - self._asked

    def ask(self, count: int) -> tuple[Tickets, Matrix]:
        left = self.points_to_ask()
        count = min(count, self.ledger.room())
        if self._generation is None:
            count = 0
        elif count > left and len(more := self.proposer.more(count - left)):
            self._take_generation(np.vstack([self._generation, more]))
        first = self._asked
        last = first + self._hand_out(count)
        return range(first, last), self.points[first:last].copy()

    def tell(self, ticket: int, observation: Observation, score: float) -> None:
        self._detailed[ticket] = observation.evaluation
        self.ledger.record(observation, score, self._step)
        self._take_score(ticket, score)
        self._teach_if_complete()

    def tell_objectives(self, tickets: Tickets, evaluations: Sequence[Evaluation]) -> None:
        """A quicker `tell` for successive rows with several objectives, whose scores are all 0."""
        self._detailed.update(zip(tickets, evaluations, strict=True))
        self._count_zeros(tickets[0], len(tickets))
        self._teach_if_complete()

    def run(self, function: Function, count: int, until_generation: int) -> bool:
        ledger = self.ledger
        evaluate = self.fused("_evaluate", function)
        last = ledger.asked + count
        while (left := last - ledger.asked) > 0 and self.generations < until_generation:
            if function.failed or not self.points_to_ask():
                break
            evaluate(left)
            self._teach_if_complete()
        return True

    def failed_point(self) -> tuple[Tickets, Matrix]:
        row = self._asked - 1
        return [row], self.points[row : row + 1].copy()

    def take_other_point(self, ticket: int, x: Vector) -> None:
        self.proposer.take_other_point(self._first_number + ticket, self.to_inner(x))

    def _take_generation(self, points: Matrix) -> None:
        """Make these points the generation. Rows that are out keep their places."""
        self._generation = points
        self._rows = size = len(points)
        if size > len(self.scores):
            self.proposed = with_rows(self.proposed, size)
            self.points = with_rows(self.points, size)
            self.scores = with_rows(self.scores, size)
            self.fit_rules()
        self.proposed[:size] = points

    def _teach_if_complete(self) -> None:
        points = self._generation
        if points is None or self._told < len(points) or self.ledger.reason:
            return
        first = self._first_number
        detailed = self._detailed
        self._generation = None
        self._detailed = {}
        self._first_number += len(points)
        self._teach(points, first, self.scores[: len(points)].copy(), detailed)

    @kernel
    def _hand_out(self, count: int) -> int:
        """Count up to this many further rows as asked for, and say how many there were."""
        ledger = self.ledger
        count = min(count, self._rows - self._asked, ledger.room())
        for k in range(count):
            if not all_finite(self.proposed[self._asked]):
                ledger.refuse_point()
                return k
            self.box.to_outer(self.proposed[self._asked], self.points[self._asked])
            self._asked += 1
            ledger.asked += 1
        return count

    @kernel
    def _take_score(self, row: int, score: float) -> None:
        self.scores[row] = score
        self._told += 1
        if self._told == self._rows:
            self.generations += 1
            spread = self.ledger.spread_of(self.scores[: self._rows])
            self.ledger.end_generation(self.generations, spread, self._step, self.box)

    @kernel
    def _count_zeros(self, first: int, count: int) -> None:
        for row in range(first, first + count):
            self.ledger.count(0.0, 0.0, self._step)
            self._take_score(row, 0.0)

    @kernel
    def _evaluate(self, function: Function, count: int) -> None:
        """Evaluate and count up to this many further rows, unless the function fails."""
        ledger = self.ledger
        for _ in range(count):
            row = self._asked
            if not self._hand_out(1):
                return
            value = function.value(self.points[row], ledger.stream + ledger.asked - 1)
            if function.failed:
                return
            score = value if value == value else math.inf
            ledger.count(value, score, self._step)
            if ledger.has_improved:
                copy(self.points[row], ledger.best_x)
            self._take_score(row, score)

    @kernel
    def run_one(self, function: Function) -> int:
        """Evaluate `proposed[0]` as a generation that the proposer is not told of.

        Returns 1 if the run goes on, 0 after a stop or a failure, and −1 if nothing was evaluated.
        """
        self._rows = 1
        self._asked = self._told = 0
        self._evaluate(function, 1)
        if not self._asked:
            return -1
        return 1 if self.ledger.reason == StopReason.RUNNING and not function.failed else 0
