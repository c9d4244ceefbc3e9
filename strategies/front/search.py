"""The search for a front: first points, then guided steps, and then plain evolution."""

import math
from collections import deque

import numpy as np

from mulambda.strategies.common.blas_threads import one_blas_thread
from mulambda.strategies.compiled import Indices, Matrix, Vector
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.front.evolution import Brood, Evolution, Move
from mulambda.strategies.front.guide import Guide, Step
from mulambda.strategies.front.measures import MARGIN, hypervolume
from mulambda.strategies.front.mutator import FIRST_STEP, Mutator
from mulambda.strategies.front.population import Population
from mulambda.strategies.guided.domain import Domain
from mulambda.strategies.python.proposer import KnownRow, Proposer, ToldRows
from mulambda.strategies.python.task import OptimizerTask

_GENERATION_SHARE, _LARGEST_GENERATION = 16, 2000  # a generation is this part of the results so far
_KEPT_FOR_MODELS, _KEPT = 1500, 200  # of the latest results
_MOST_REMEMBERED = 200_000  # points that are not proposed again
_TRIES = 30  # for a new point, before one is drawn from anywhere
_FIRST_LOOK = 100  # results for each variable, at which a run without a budget measures its front
_NEGLIGIBLE = 3e-3  # of the hypervolume, for a doubling of the results


class FrontSearch(Proposer):
    """Proposes points for a front: by a `Guide` for so many evaluations, and then by `Evolution`.

    Both work on one population. Without a budget it ends once its front has stopped growing.
    """

    proposes_start = restarts = True

    def __init__(self, task: OptimizerTask, start: Start, guided: int, batch: int) -> None:
        assert start.worst_of_interest is not None
        space = start.space
        self._task = task
        self._space = space
        self._free = start.box.free
        self._guided = guided
        self._batch = batch
        self._known_values = space.polytope.value_count if space.polytope else 0
        domain = Domain(task, space.polytope and space.polytope.over(self._free))
        self._mutator = mutator = Mutator(domain, task.steps, task.rng)
        self._population = population = Population(task.n, start.worst_of_interest)
        self._guide = Guide(population, mutator)
        self._evolution = Evolution(population, mutator)
        self._first_points = deque(mutator.allowed(_first_points(task, start, domain)))
        self._proposed = 0
        self._steps: dict[int, Step] = {}  # by number: the guide's points that are out
        self._children: dict[int, int] = {}  # likewise evolution's, with parent and move in one
        self._replaced: dict[int, Vector] = {}  # the points that were evaluated instead
        self._unlearnt: list[tuple[Brood, Matrix]] = []
        self._seen: set[int] = set()
        self._next_look = _FIRST_LOOK * task.n if start.open_ended else math.inf
        self._earlier_front: Matrix | None = None
        self.first_step_size = self.step_size

    @property
    def is_guided(self) -> bool:
        return self._proposed < self._guided

    @property
    def step_size(self) -> float:
        """The leaders' mean, in the units of `sigma0`."""
        steps = self._population.steps[self._population.leaders]
        return 10 * self._task.sigma0 * (float(steps.mean()) if len(steps) else FIRST_STEP)

    def step_shape(self) -> StepShape:
        return StepShape.of_steps(self._task.steps * self.step_size / self._task.sigma0)

    def ask(self) -> Matrix:
        least = 1 if self._task.workers else max(self._batch, len(self._first_points))
        return self._propose(least, least if self.is_guided else max(least, self._generation_size))

    def more(self, count: int) -> Matrix:
        return self._propose(count, count)

    def _propose(self, least: int, most: int) -> Matrix:
        points = np.zeros((0, self._task.n))
        with one_blas_thread, np.errstate(all="ignore"):
            tries = 0
            while len(points) < least and not self._has_ended():
                new = self._new_points(most - len(points), is_stuck=tries > _TRIES)
                points = np.concatenate([points, new])
                tries = 0 if len(new) else tries + 1
                if tries > 100 * _TRIES:  # rules leave fewer points than the space has
                    self.stop_reason = StopReason.STAGNATION
        return points

    def tell(self, rows: ToldRows) -> None:
        population = self._population
        modelled = rows.constraints[:, : max(0, rows.constraints.shape[1] - self._known_values)]
        numbers = rows.numbers.tolist()
        points = rows.points
        if self._replaced:
            points = np.array(list(map(self._replaced.pop, numbers, points)))
        with one_blas_thread, np.errstate(all="ignore"):
            outputs = population.outputs_of(rows.values, modelled)
            is_child = np.fromiter(map(self._children.__contains__, numbers), bool)
            for row in np.flatnonzero(~is_child).tolist():
                if step := self._steps.pop(numbers[row], None):
                    step.point = points[row]
                    self._guide.learn(step, outputs[row : row + 1])
                else:
                    self._add(points[row], outputs[row : row + 1])
            if is_child.any():
                origins = np.fromiter(map(self._children.pop, rows.numbers[is_child].tolist()), int)
                brood = Brood(points[is_child], origins % len(Move), origins // len(Move))
                self._unlearnt.append((brood, outputs[is_child]))
            self._learn_generation()
            self._look_for_the_end()

    def add(self, known: KnownRow) -> None:
        if not known.is_outside:
            self._new_rows(known.point[None])
            if len(self._first_points) > 1:  # it serves in the place of a drawn one
                self._first_points.pop()
        with np.errstate(all="ignore"):
            outputs = self._population.outputs_of(known.value[None], known.constraints[None])
            self._add(known.point, outputs, is_outside=known.is_outside)

    def take_other_point(self, number: int, point: Vector) -> None:
        self._replaced[number] = point

    @property
    def _generation_size(self) -> int:
        return min(1 + self._population.added // _GENERATION_SHARE, _LARGEST_GENERATION)

    def _add(self, point: Vector, outputs: Matrix, *, is_outside: bool = False) -> None:
        self._population.add(point[None], outputs, np.array([FIRST_STEP]), is_outside=is_outside)
        self._population.select()

    def _has_ended(self) -> bool:
        if len(self._seen) >= self._space.size:
            self.stop_reason = StopReason.FINISHED
        return bool(self.stop_reason)

    def _new_points(self, count: int, *, is_stuck: bool) -> Matrix:
        """Up to this many points that were never proposed, noted as being out."""
        population = self._population
        first = self._proposed
        points: Matrix
        if self._first_points:
            points = self._first_points.popleft()[None]
            points = points[self._new_rows(points)]
        elif is_stuck or not len(population.leaders) or len(population) <= self._task.n:
            points = self._mutator.anywhere(1)
            points = points[self._new_rows(points)]
        elif self.is_guided:
            step = self._guide.propose()
            points = step.point[None][self._new_rows(step.point[None])]
            if len(points):
                self._steps[first] = step
            else:
                self._guide.withdraw(step)
        else:
            brood = self._evolution.draw(count)
            new = self._new_rows(brood.points)
            points = brood.points[new]
            origins = brood.parents * len(Move) + brood.moves
            self._children.update(enumerate(origins[new].tolist(), first))
        self._proposed += len(points)
        return points

    def _new_rows(self, points: Matrix) -> Indices:
        """The rows of the points that were not seen before. They are from now on."""
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.clear()
        whole = np.tile(self._space.lower, (len(points), 1))  # a fixed variable lies at its bound
        whole[:, self._free] = points
        seen = self._seen
        new = []
        for row, mark in enumerate(self._space.marks(whole)):
            if mark not in seen:
                seen.add(mark)
                new.append(row)
        return np.array(new, np.int64)

    def _learn_generation(self) -> None:
        """Give evolution its results once they make a generation, and keep the memory bounded."""
        population = self._population
        waiting = sum(len(outputs) for _, outputs in self._unlearnt[-1:]) + len(self._unlearnt) - 1
        if self._unlearnt and (waiting >= self._generation_size or not self._children):
            broods, outputs = zip(*self._unlearnt, strict=True)
            self._unlearnt = []
            brood = Brood(*map(np.concatenate, zip(*broods, strict=True)))
            self._evolution.learn(brood, np.concatenate(outputs))
            population.prune(_KEPT, self._task.rng)
        elif population.added % 100 == 0 and self.is_guided:
            population.prune(_KEPT_FOR_MODELS, self._task.rng)

    def _look_for_the_end(self) -> None:
        population = self._population
        if population.added < self._next_look or not len(population.leaders):
            return
        self._next_look = 2 * population.added
        reference = np.full(population.objectives, 1 + MARGIN)
        leaders = population.outputs[population.leaders]
        if (earlier := self._earlier_front) is not None:
            now = hypervolume(population.front, reference)
            if now - hypervolume(population.scaled(earlier), reference) < _NEGLIGIBLE * now:
                self.stop_reason = StopReason.STAGNATION
        self._earlier_front = leaders


def _first_points(task: OptimizerTask, start: Start, domain: Domain) -> Matrix:
    """The start or the middle, any known points, and points spread over most of the region."""
    space = start.space
    count = 2 * task.n
    if space.initialise:
        return np.vstack([task.x0, start.points(count, known=False)])
    low, high = task.region
    middle = np.where(task.categories, task.x0, low / 2 + high / 2)
    spread = domain.draw(count, task.rng)
    spread = np.where(domain.reals, middle + 0.8 * (spread - middle), spread)
    if space.known is not None:
        return np.vstack([space.known[: 2 * count, start.box.free], spread])
    is_drawn = (space.start_lower < space.start_upper)[start.box.free]
    return np.vstack([np.where(is_drawn & start.user_defined, middle, task.x0), spread])
