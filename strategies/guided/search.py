"""The guided search: descents from one start after another."""

import math
from collections import deque

import numpy as np

from mulambda.strategies.common.blas_threads import one_blas_thread
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.guided.descent import Candidate, Descent
from mulambda.strategies.guided.domain import Domain, first_point
from mulambda.strategies.guided.gauss_newton import GaussNewton
from mulambda.strategies.guided.progress import Progress
from mulambda.strategies.guided.sampler import MixedDistribution
from mulambda.strategies.guided.scales import Scales
from mulambda.strategies.guided.settings import MOST_CONSTRAINTS, GuidedSettings, is_surveyed
from mulambda.strategies.guided.survey import Survey
from mulambda.strategies.python.proposer import KnownRow, Proposer, ToldRows
from mulambda.strategies.python.task import OptimizerTask

AnyDescent = Descent | GaussNewton | Survey
WIDER = 2.0  # the first steps, where no start says where to look
_TRIES = 4  # descents in a row that gain nothing, after which a run without a budget ends
_TRIES_FOR_FEASIBILITY = 10
_MOST_NEIGHBOURS = 100
_AFTER_A_STALL = 0.1  # of a fit's scales: the steps with which CMA-ES goes on
_RUNAWAY = 1e30  # times the first steps: a descent that breaks down there has diverged
_REPEATS_SKIPPED = 30  # known points in a row, after which a descent has nothing left to find


class GuidedSearch(Proposer):
    """Proposes the points of the current descent, and starts another when that one ends.

    Without a budget it ends too, once several descents have found nothing better than the rest.
    With a budget, a descent that only polishes *waits* while another one looks elsewhere.
    A fit of real variables descends by `GaussNewton`, and by a `Descent` where that gets stuck.
    """

    proposes_start = restarts = True
    has_ended = False  # it never gives way to `auto`'s next stage early
    _descent: AnyDescent
    _waiting: Descent | None = None

    def __init__(self, settings: GuidedSettings, task: OptimizerTask, start: Start) -> None:
        space = start.space
        free = start.box.free
        self._task = task
        self._space = space
        self._free = free
        self._point_count = space.size
        self._batch = settings.batch
        self._open_ended = start.open_ended
        self._domain = domain = Domain(task, space.polytope and space.polytope.over(free), start)
        self._known_values = space.polytope.value_count if space.polytope else 0
        self._size = settings.lambda_ or 6 + int(4.5 * math.log(task.n))
        self._out: dict[int, tuple[AnyDescent, Candidate]] = {}  # by number
        self._seen: dict[bytes, Vector | None] = {}  # by `_key`: results, or None if out
        self._surrounded: set[bytes] = set()  # discrete parts whose neighbours were tried
        self._visited: deque[Vector] = deque(maxlen=64)  # where descents began and ended
        self.best_reason = StopReason.STAGNATION  # why the best descent ended
        self._proposed = self._fruitless = self._unlearnt = 0
        self._noisy, self._best = False, Progress(task.n, math.inf)  # of the ended descents
        drawn = (space.start_lower < space.start_upper)[free] & (space.known is None)
        mean = first_point(task, start)
        steps = task.steps
        if not settings.sigma0:
            steps = np.where(
                drawn & ~np.broadcast_to(space.steps_given, space.dimension)[free],
                WIDER * steps,
                steps,
            )
        self._start = start if space.initialise else None
        first = mean[None] if space.known is None else space.known[: task.n + 2, free]
        if space.initialise and space.known is None:
            first = np.vstack([first, start.points(task.n + 1, known=False)])
        self._looks_elsewhere = start.look_elsewhere and not start.open_ended
        self._is_steep = start.steep_constraints
        self._updates_in_place = start.update_model
        self._is_fit = start.is_fit and space.is_real
        self._given = deque(domain.rounded(domain.inside(first)))
        self._begin_descent(self._given[0], steps)
        if start.survey_choices and is_surveyed(space, constrained=start.constrained):
            self._descent = Survey(domain, task.steps, self._descent.progress, task.rng)
        self.first_step_size = self.step_size

    @property
    def _leader(self) -> AnyDescent:
        """The best of the descents that have not ended."""
        waiting = self._waiting
        is_ahead = waiting and waiting.progress.best <= self._descent.progress.best
        return waiting if waiting and is_ahead else self._descent

    @property
    def step_size(self) -> float:
        domain = self._domain
        task = self._task
        counted = domain.reals if domain.reals.any() else slice(None)
        shares = (self._leader.distribution.deviations / task.steps)[counted]
        return task.sigma0 * math.hypot(*shares) / math.sqrt(len(shares))

    @property
    def centre(self) -> Vector:
        """The centre of the descent that has the best point."""
        ended = self._best.best < self._leader.progress.best and not self._noisy
        mean = self._best_centre if ended else self._leader.distribution.mean
        centre: Vector = self._domain.rounded(self._domain.inside(mean[None]))[0]
        return centre

    def step_shape(self) -> StepShape:
        """That of the current descent."""
        distribution = self._descent.distribution
        first_steps = self._task.steps[self._domain.numeric]
        ratio = (
            StepShape.of_factor(distribution.colouring / first_steps).axis_ratio
            if len(first_steps)
            else math.nan
        )
        return StepShape(distribution.deviations, ratio, centre=distribution.mean)

    def unfinished(self) -> MixedDistribution | None:
        """The distribution of a descent that is ahead of all that have ended."""
        descent = self._leader
        return (
            descent.distribution if descent.progress.best < self._best.best or self._noisy else None
        )

    def ask(self) -> Matrix:
        if self._task.workers:
            return self._propose(1)
        return self._propose(max(self._batch, self._descent.points_wanted))

    def more(self, count: int) -> Matrix:
        return self._propose(min(count, self._descent.size - len(self._out)))

    def _propose(self, count: int) -> Matrix:
        points: list[Vector] = []
        with one_blas_thread, np.errstate(all="ignore"):
            while len(points) < count and (candidate := self._next_candidate()):
                self._out[self._proposed] = (self._descent, candidate)
                self._proposed += 1
                points.append(candidate.point)
        return np.array(points).reshape(-1, self._task.n)

    def tell(self, rows: ToldRows) -> None:
        with one_blas_thread, np.errstate(all="ignore"):
            results = np.hstack([rows.values[:, None], self._modelled(rows.constraints)])
            for row, outputs in enumerate(results):
                descent, candidate = self._out.pop(int(rows.numbers[row]))
                candidate.residuals = rows.residuals.get(row)
                self._record(descent, candidate, outputs)
            # With many points out, one result changes little, and the workers must not wait.
            if self._unlearnt > len(self._out) // 16:
                self._learn()

    def add(self, known: KnownRow) -> None:
        point = known.point
        outputs = np.r_[known.value, self._modelled(known.constraints)]
        candidate = Candidate(point, point, 0, residuals=known.residuals)
        self._given = deque(given for given in self._given if (given != point).any())
        with one_blas_thread, np.errstate(all="ignore"):
            self._descent.add(candidate, outputs, is_outside=known.is_outside)
        if not known.is_outside:
            self._seen[self._key(point)] = outputs
        self._note_convergence()

    def take_other_point(self, number: int, point: Vector) -> None:
        _, asked = self._out[number]
        if (point != asked.point).any():
            self._seen.pop(self._key(asked.point), None)
            asked.point = asked.drawn = point
            asked.is_given = True

    def allow_for_noise(self) -> None:
        self._noisy = self._descent.noisy = True
        if self.stop_reason == StopReason.FINISHED:  # one value of each point is not enough
            self.stop_reason = StopReason.RUNNING
        self._open_ended = False  # a lucky draw would pass for a gain

    def widen(self) -> None:
        self._descent.widen()

    def _next_candidate(self) -> Candidate | None:
        """The next new point. One that was proposed before takes its result from memory."""
        domain = self._domain
        for attempt in range(10 * _REPEATS_SKIPPED):
            if len(self._seen) >= self._point_count and not self._noisy:
                self.stop_reason = StopReason.FINISHED
                self.has_converged = True
            if self.stop_reason:
                return None
            descent = self._descent
            candidate = descent.given(self._given.popleft()) if self._given else descent.propose()
            if attempt > 2 * _REPEATS_SKIPPED:
                candidate = descent.given(domain.draw(1, self._task.rng)[0])
            key = self._key(candidate.point)
            if key not in self._seen or self._noisy:
                self._seen[key] = None
                return candidate
            descent.recall(candidate, self._seen[key])
            if attempt == _REPEATS_SKIPPED and descent.progress.results:
                self._end_descent(StopReason.FLAT)
        return candidate

    def _modelled(self, constraints: Matrix) -> Matrix:
        """Constraint values without the last ones, which are those of the linear constraints."""
        return _grouped(constraints[..., : max(0, constraints.shape[-1] - self._known_values)])

    def _key(self, point: Vector) -> bytes:
        x = self._space.lower.copy()  # a fixed variable lies at its bound
        x[self._free] = point
        return self._space.key(x)

    def _record(self, descent: AnyDescent, candidate: Candidate, outputs: Vector) -> None:
        self._seen[self._key(candidate.point)] = outputs
        if descent is self._descent:
            descent.record(candidate, outputs)
            self._unlearnt += 1
        elif descent is self._waiting:
            descent.record(candidate, outputs)
        elif isinstance(descent, Survey):
            self._descent.add(candidate, outputs, is_outside=False)

    def _learn(self) -> None:
        descent = self._descent
        self._unlearnt = 0
        descent.size = max(descent.size, len(self._out) // 2)
        descent.learn()
        distribution = descent.distribution
        is_far = distribution.has_collapsed and self.step_size > _RUNAWAY * self.first_step_size
        if is_far or not np.abs([distribution.mean, distribution.deviations]).max() < 1e300:
            self.stop_reason = StopReason.DIVERGED
        elif reason := descent.stop_reason(len(self._out)):
            self._end_descent(reason)
        elif self._should_wait(descent):
            assert isinstance(descent, Descent)
            self._waiting = descent
            self._begin_elsewhere()
        self._note_convergence()

    def _should_wait(self, descent: AnyDescent) -> bool:
        may_wait = self._looks_elsewhere and isinstance(descent, Descent) and not self._noisy
        is_best = descent is self._leader and descent.progress.best < self._best.best
        return may_wait and is_best and descent.progress.is_polishing

    def _note_convergence(self) -> None:
        """It has converged while no later descent has got beyond one that has ended."""
        self.has_converged = self._best.best_value < math.inf and not self._has_gained()

    def _has_gained(self) -> bool:
        progress = self._leader.progress
        earlier = self._best.best_value
        negligible = 1e-6 * abs(earlier) + progress.negligible if earlier < math.inf else 0.0
        return progress.best_value < earlier - negligible

    @property
    def _waiting_value(self) -> float:
        return self._waiting.progress.best_value if self._waiting else math.inf

    def _begin_descent(self, mean: Vector, steps: Vector) -> None:
        progress = Progress(self._task.n, min(self._best.best_value, self._waiting_value))
        self._visited.append(mean)
        if self._is_fit:
            scales = Scales.of(self._space, self._free, mean, steps)
            self._descent = GaussNewton(
                self._domain, mean, scales, progress, self._best, self._task.rng
            )
        else:
            self._begin_sampling(MixedDistribution(self._domain, mean, steps), progress)

    def _begin_sampling(self, distribution: MixedDistribution, progress: Progress) -> None:
        progress.excuse_stall()
        self._descent = Descent(
            self._domain,
            distribution,
            progress,
            self._size,
            self._task.rng,
            is_steep=self._is_steep,
            updates_in_place=self._updates_in_place,
        )
        self._descent.noisy = self._noisy

    def _descend_after(self, survey: Survey) -> None:
        self._begin_sampling(survey.distribution, survey.progress)
        assert isinstance(self._descent, Descent)
        self._descent.take_over(survey.results)

    def _tries_neighbours(self) -> bool:
        """Whether the descent goes on, since one discrete change may yet improve the best point."""
        progress = self._descent.progress
        domain = self._domain
        if domain.reals.all() or self._noisy or (best := progress.best_point) is None:
            return False
        discrete = best[~domain.reals].tobytes()
        is_best = self._descent is self._leader and progress.best < self._best.best
        if is_best and discrete not in self._surrounded:
            self._surrounded.add(discrete)
            neighbours = self._task.rng.permutation(domain.neighbours(best))
            self._given.extend(neighbours[:_MOST_NEIGHBOURS])
        return bool(self._given) or any(out.is_given for _, out in self._out.values())

    def _end_descent(self, reason: StopReason) -> None:
        descent = self._descent
        if isinstance(descent, Survey):
            self._descend_after(descent)
            return
        if self._tries_neighbours():
            return
        if isinstance(descent, GaussNewton) and (descent.is_stuck or self._noisy):
            steps = _AFTER_A_STALL * descent.scales.values
            distribution = MixedDistribution(self._domain, descent.distribution.mean, steps)
            self._begin_sampling(distribution, descent.progress)
            return
        gained = self._has_gained()
        if descent.progress.best < self._best.best:
            self._best = descent.progress
            self._best_centre = descent.distribution.mean
            self.best_reason = reason
        self._fruitless = 0 if gained else self._fruitless + 1
        tries = _TRIES if self._best.best_value < math.inf else _TRIES_FOR_FEASIBILITY
        if self._open_ended and self._fruitless >= tries:
            self.stop_reason = self.best_reason
            return
        waiting = self._waiting
        self._waiting = None
        if waiting and waiting.progress.best < self._best.best:
            self._visited.append(descent.distribution.mean)
            self._descent = waiting
            waiting.noisy = self._noisy
            waiting.progress.allow_polishing()
        else:
            self._begin_elsewhere()

    def _begin_elsewhere(self) -> None:
        """Begin a descent far from where any has begun or ended."""
        task = self._task
        self._visited.append(self._descent.distribution.mean)
        own = self._start
        drawn = own.points(4, known=False) if own else self._domain.draw(4, task.rng)
        if self._is_fit and not own:  # without a range, a start says the most of the scale
            first = Scales.of(self._space, self._free, task.x0, task.steps)
            shrunk = task.x0 + (drawn - task.x0) * first.values / task.steps
            drawn = np.where(first.is_ranged, drawn, shrunk)
        offsets = (drawn[:, None] - np.array(self._visited)) / task.steps
        farthest = drawn[(offsets**2).sum(axis=2).min(axis=1).argmax()]
        self._given.extend([farthest] if own or self._is_fit else [])
        self._begin_descent(farthest, task.steps)


def _grouped(constraints: Matrix) -> Matrix:
    """Constraint values to model. Of too many, each group of neighbours gives its largest."""
    count = constraints.shape[-1]
    if count <= MOST_CONSTRAINTS:
        return constraints
    starts = np.arange(0, count, math.ceil(count / MOST_CONSTRAINTS))
    largest: Matrix = np.maximum.reduceat(constraints, starts, axis=-1)
    return largest
