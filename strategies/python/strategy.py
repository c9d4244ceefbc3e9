"""The strategy whose points come from Python."""

import dataclasses
from collections import deque
from typing import Any

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector, kernel
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.settings import SyncOrAsyncSettings
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import AddedResult, Strategy
from mulambda.strategies.python.proposer import Proposer, ToldRows
from mulambda.strategies.python.settings import OptimizerSettings
from mulambda.strategies.python.supervision import Supervision
from mulambda.strategies.python.task import OptimizerTask
from mulambda.strategies.space.box import Box, shared_box
from mulambda.strategies.space.space import Space


class PythonStrategy(Strategy):
    """Stands for a `Proposer` before the ledger, which cannot call Python.

    So its search calls `prepare` before it asks, which writes points into the slots that are handed
    out next, and `learn` after it tells. A subclass only says, in `make`, what proposes.
    """

    Settings = OptimizerSettings
    steps_can_grow = False

    _step: float
    _last_slot: int

    def __init__(self, proposer: Proposer, supervision: Supervision, start: Start) -> None:
        self.proposer, self.supervision = proposer, supervision
        self._step, self._proposed = proposer.first_step_size, 0
        self._generation: Matrix | None = None  # while its results are coming in
        self._queued: deque[Vector] = deque()  # in a steady state: proposed, and in no slot yet
        self._number_in: dict[int, int] = {}  # by slot, likewise
        self._constrained: dict[int, Evaluation] = {}  # by slot
        self._constraint_count = self._learnt_at = 0
        self.begin(
            start, np.zeros((1, start.n)), 1, steady=start.workers > 0, evaluate_parents=False
        )
        self.keeps_drawn = True
        # In a steady state it evaluates a given start itself, so that no worker waits for that.
        given = start.space.exact_start and start.space.known is None
        self._start = start.points(1)[0] if self.steady and given else None

    @classmethod
    def make(cls, settings: Any, task: OptimizerTask) -> Proposer:
        raise NotImplementedError

    @classmethod
    def make_for(cls, settings: Any, task: OptimizerTask, start: Start) -> Proposer:
        """`make`, for one of the package's own that needs more than a user's optimiser is told."""
        return cls.make(settings, task)

    @classmethod
    def build(cls, settings: OptimizerSettings, start: Start) -> Strategy:
        if isinstance(settings, SyncOrAsyncSettings) and settings.asynchronous:
            start.workers = max(1, start.workers)
        task = OptimizerTask.of(start)
        supervision = Supervision(task.seed, settings.max_pause)
        return PythonStrategy(cls.make_for(settings, task, start), supervision, start)

    @classmethod
    def box_for(cls, space: Space) -> Box:
        """A box that leaves the objective's coordinates as they are."""
        alike = np.full_like(space.sigma0, space.sigma0[space.lower < space.upper].max())
        return shared_box(dataclasses.replace(space, sigma0=alike), smooth=False)

    def evaluates_first(self, point: Vector) -> bool:
        return self._start is not None or self.proposer.proposes_start

    def check_setup(self) -> None:
        pass

    @property
    def says_converged(self) -> bool:
        return self.proposer.has_converged

    @property
    def restarts(self) -> bool:
        return self.proposer.restarts

    def search_centre(self) -> Vector | None:
        return self.proposer.centre

    def step_shape(self) -> StepShape:
        return self.proposer.step_shape()

    def last_generation(self) -> tuple[Matrix, Vector]:
        rows = slice(self._last_slot, self._last_slot + 1) if self.steady else slice(self.batch)
        return self.points[rows], self.scores[rows]

    def add_result(self, added: AddedResult) -> None:
        self.proposer.add(
            added.point, added.evaluation.value, np.array(added.evaluation.constraints or (), float)
        )

    def take_other_point(self, slot: int, point: Vector) -> None:
        number = self._number_in[slot] if self.steady else self._proposed + slot
        if number >= 0:
            self.proposer.take_other_point(number, point)

    @property
    def awaits_results(self) -> bool:
        return self._generation is not None or bool(self._number_in)

    def prepare(self, count: int) -> int:
        """Have up to this many points ready, and return how many may be asked for."""
        if self.steady:
            return self._fill_free_slots(count)
        if self._generation is None and len(points := self.supervision.call(self.proposer.ask)):
            self.set_batch(len(points))
            self.points[: self.batch] = self._generation = points
            self._learnt_at = self.generations
        return 0 if self._generation is None else count

    def extend(self, count: int) -> None:
        """Let the generation grow, if the proposer can, until this many points are left to ask."""
        if self._generation is None or count <= (left := self.points_to_ask()):
            return
        if len(points := self.proposer.more(count - left)):
            self._generation = np.vstack([self._generation, points])
            self.set_batch(len(self._generation))
            self.points[: self.batch] = self._generation

    def set_batch(self, size: int) -> None:
        if size != self.batch:
            self.reserve(size)
            self.batch, self.values = size, np.full(size, np.inf)

    def note_constraints(self, slot: int, evaluation: Evaluation) -> None:
        self._constrained[slot] = evaluation
        self._constraint_count = len(evaluation.constraints or ())

    def learn(self) -> None:
        """Tell the proposer of a generation that is complete; in a steady state, of a result."""
        if self.generations == self._learnt_at or not self.awaits_results:
            return
        self._learnt_at = self.generations
        if self._generation is None:
            first, number = self._last_slot, self._number_in.pop(self._last_slot)
            points = self.points[first : first + 1].copy()
        else:
            first, number, points, self._generation = 0, self._proposed, self._generation, None
            self._proposed += len(points)
        rows = self._rows(points, first, number)
        if number >= 0:
            self._step = self.supervision.call(self._tell, rows)

    def _tell(self, rows: ToldRows) -> float:
        self.proposer.tell(rows)
        return self.proposer.step_size

    def _fill_free_slots(self, count: int) -> int:
        while len(self._queued) < count and len(points := self.supervision.call(self.proposer.ask)):
            self._queued.extend(points)
        if self._start is not None:
            if not (self._queued and np.array_equal(self._queued[0], self._start)):
                self._queued.appendleft(self._start)
                self._proposed = -1  # it is none of the proposer's
            self._start = None
        self.ensure_free_slots(count := min(count, len(self._queued)))
        for slot in self._free_slots[self._free_count - count : self._free_count][::-1].tolist():
            self.points[slot], self._number_in[slot] = self._queued.popleft(), self._proposed
            self._proposed += 1
        return count

    def _rows(self, points: Matrix, first_slot: int, first_number: int) -> ToldRows:
        count = len(points)
        values = scores = self.scores[first_slot : first_slot + count].copy()
        constraints = np.empty((count, self._constraint_count))
        if self._constraint_count:
            values, constraints[:] = scores.copy(), np.nan
            for row in range(count):
                if known := self._constrained.pop(first_slot + row, None):
                    values[row] = known.value
                    constraints[row] = known.constraints
            values[np.isnan(values)] = np.inf
        numbers = np.arange(first_number, first_number + count)
        return ToldRows(points, numbers, scores, values, constraints)

    @kernel
    def update(self) -> None:
        for slot in range(self.batch):  # the generation stands for the parents
            self.values[slot] = self.scores[slot]

    @kernel
    def absorb(self, slot: int) -> None:
        self._last_slot, self.values[0] = slot, self.scores[slot]

    @kernel
    def step_size(self) -> float:
        return self._step
