"""One population's run as Python sees it: ask, tell, add, or leave it to the fused loop."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.search.compiled_source import CompiledSource
from mulambda.strategies.search.constraint_handler import ConstraintHandler
from mulambda.strategies.search.following import WorkerCount
from mulambda.strategies.search.front import Front, FrontStop
from mulambda.strategies.search.generation_trace import Columns, GenerationTrace
from mulambda.strategies.search.history import History
from mulambda.strategies.search.known import KnownResults
from mulambda.strategies.search.ledger import CHECKPOINTS, Ledger
from mulambda.strategies.search.moves import PointMover
from mulambda.strategies.search.noise import Estimate
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.search.optimizer_source import GenerationalSource
from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.search.result_warnings import find_warning
from mulambda.strategies.search.schedule import Schedule
from mulambda.strategies.search.source import Source, StrategySource, Tickets
from mulambda.strategies.search.task import SearchTask

_AS_GIVEN = ("repeat", "listed")  # origins whose points are neither moved nor looked up


@dataclass(slots=True)
class _Batch:
    """The trials that one source has given at once, from the number `first` on."""

    source: Source
    first: int
    tickets: Tickets
    points: Matrix  # as they are evaluated
    moved: dict[int, float]  # by row: how far the user's rules have moved a point
    takes_values: bool  # a plain result needs no observation, as in the fused loop

    def observation(self, row: int, evaluation: Evaluation) -> Observation:
        return Observation(self.points[row], evaluation, self.source.origin)

    def of_rows(self, rows: list[int]) -> "_Batch":
        tickets = [self.tickets[row] for row in rows]
        moved = {place: self.moved[row] for place, row in enumerate(rows) if row in self.moved}
        return replace(self, tickets=tickets, points=self.points[rows], moved=moved)


class Search:
    """One population's run: a schedule of sources, with their ledger and their history.

    Trials are numbered from 0 in the order they are asked for. A search can be pickled. If a
    plugin or a user's rule raises, the search stops and keeps the exception, so that no caller is
    cut short.
    """

    def __init__(
        self, choice: StrategyChoice, task: SearchTask, seed: Seed, workers: int = 0
    ) -> None:
        self.stop_rules = task.stop
        self.ledger = Ledger(task)
        self.known = KnownResults(task.known, task.space)
        if self.known:
            task = replace(task, space=self.known.starting_space())
        self.schedule = Schedule(choice, task, seed, workers, self.ledger)
        self.mover = PointMover.of(task.space)
        self.inspects_points = bool(self.mover or self.known)  # so the fused loop cannot serve
        self.pending: dict[int, _Batch] = {}  # by the number of each trial that is still out
        self.error: Exception | None = None
        self.on_results: Callable[[StrategySource], None] | None = None
        self._history = History((), _front_for(task), task.neighbourhood())
        self._front_stop = None
        if task.indicator and (task.stop.target is not None or task.stop.stagnation):
            self._front_stop = FrontStop(task.stop, task.indicator)
        self.indicator = task.indicator
        self._constraints = ConstraintHandler(task.constraints, task.space.polytope)
        self._generation_trace = GenerationTrace() if task.traces_generations else None
        self._own_history = History() if self.known else self._history  # without the known ones
        self._untaught = deque[tuple[Observation, float]]()  # known results, with their scores
        self._has_restarted = False
        self._is_design = task.design is not None
        self._workers = WorkerCount(choice, task.settings, workers)
        if self.known:
            self._begin_with_known()

    def points_to_ask(self) -> int:
        """The number of points in the rest of the generation: one, in a steady state."""
        try:
            source, room = self.schedule.turn(self)
            count = min(source.points_to_ask(), room) if room else 0
            if source is not self.source:
                count += self.schedule.points_beside_list(count)
        except Exception as error:
            self.fail(error)
            return 0
        return min(count, 1) if source is not self.source and self.source.steady else count

    def ask(self, count: int) -> tuple[int, Matrix]:
        """Ask for up to `count` points, and return the first one's trial number and the points."""
        first = self.ledger.asked
        points = self.ledger.best_x[None][:0]
        try:
            while (wanted := count - len(points)) > 0:
                source, room = self.schedule.turn(self)
                if not room:
                    break
                tickets, proposed = source.ask(min(wanted, room))
                given = self._open(source, tickets, proposed)
                points = np.vstack([points, given]) if len(points) else given
                has_turn_passed = len(proposed) == room and self.schedule.goes_on_after_list
                if len(given) == len(proposed) and not has_turn_passed:
                    break
        except Exception as error:
            self.fail(error)
            return first, points[:0]
        return first, points

    def tell(
        self,
        number: int,
        evaluation: Evaluation,
        *,
        ordered: bool = False,
        instead: Observation | None = None,
    ) -> bool:
        """Take a trial's result; false if it came after the stop, and so does not count.

        Even then it can be the best, unless the run is `ordered` to repeat a serial one.
        `instead` holds the result with its point, if the user has evaluated another one.
        """
        if (batch := self.pending.get(number)) is None:
            was_told = 0 <= number < self.ledger.asked
            cause = "told already" if was_told else "never asked for"
            raise InputError(f"Trial {number} was {cause}.")
        row = number - batch.first
        if self.ledger.reason:
            del self.pending[number]
            if not ordered:
                self._note_uncounted(instead or batch.observation(row, evaluation))
            return False
        if len(self.pending) > self._workers.most and not self.schedule.is_initialising:
            self._follow_workers(batch.source, number)
        score = evaluation.value
        if evaluation.constraints is not None:  # a wrong count raises, and leaves the trial open
            score = self._constraints.score(evaluation, batch.source, batch.moved.get(row, 0.0))
        del self.pending[number]
        try:
            if batch.takes_values and not instead and evaluation.is_plain:
                batch.source.tell_value(batch.tickets[row], score)
            else:
                if evaluation.refused:
                    self.schedule.postpone()
                self._tell_source(batch, row, evaluation, score, instead)
        except Exception as error:
            self.fail(error)
        self.review()
        return True

    def _follow_workers(self, source: Source, number: int) -> None:
        if count := self._workers.raised(len(self.pending), self.ledger.asked - number):
            source.fit_workers(count)

    def tell_in_order(self, first: int, evaluations: Sequence[Evaluation]) -> None:
        """Take the results of the last ask as a serial run does: in order, and up to any stop."""
        numbers = range(first, first + len(evaluations))
        values = [each.value for each in evaluations if each.is_plain]
        if values and len(values) == len(numbers) and self.pending[first].takes_values:
            try:
                self.pending[first].source.tell_values(values)
            except Exception as error:
                self.fail(error)
            for number in numbers:
                del self.pending[number]
            self.review()
            return
        if self._takes_in_bulk(first, evaluations):
            self._tell_in_bulk(numbers, evaluations)
            return
        for number, evaluation in zip(numbers, evaluations, strict=True):
            self.tell(number, evaluation, ordered=True)

    def _takes_in_bulk(self, first: int, evaluations: Sequence[Evaluation]) -> bool:
        """Whether these are a front's results, of one generation, with no rule that reads each."""
        if not (self.indicator and evaluations and self._history.best) or self._front_stop:
            return False
        batch = self.pending[first]
        is_whole = batch.first == first and len(batch.points) == len(evaluations)
        is_plain = isinstance(batch.source, GenerationalSource) and not self.inspects_points
        return is_whole and is_plain and not self.reason and all(e.objectives for e in evaluations)

    def _tell_in_bulk(self, numbers: range, evaluations: Sequence[Evaluation]) -> None:
        batch = self.pending[numbers[0]]
        assert isinstance(batch.source, GenerationalSource)
        for number in numbers:
            del self.pending[number]
        self._history.extend_front(list(map(Observation, batch.points, evaluations)))
        try:
            batch.source.tell_objectives(batch.tickets, evaluations)
        except Exception as error:
            self.fail(error)
        self.review()

    def add(self, known: Observation) -> None:
        """Take a result that was never asked for. That costs none of the budget."""
        known.origin = "known"
        self._note_uncounted(known)
        self._teach_known([known])
        self._stop_if_target_is_met()

    def run(self, function: Function, count: int, until_generation: int = UNLIMITED) -> bool:
        """Spend up to `count` evaluations in the fused loop; false if this turn has no such loop.

        A Python objective may raise. If the function has failed, `failed_trial` must follow.
        """
        if trace := self._generation_trace:
            until_generation = min(until_generation, max(trace.due, self.generations + 1))
        try:
            source, room = self.schedule.turn(self)
            if source is not self.source:
                return False
            count = min(count, room, self.schedule.room_for_fused_loop()) if room else 0
            if not source.run(function, count, until_generation):
                return False
        except Exception as error:
            if function.failed:
                raise
            self.fail(error)
        self.review()
        return True

    def failed_trial(self) -> tuple[int, Matrix]:
        """Open the trial at which the fused loop was left, as `ask` would have."""
        return self.ledger.asked - 1, self._open(self.source, *self.source.failed_point())

    def halt(self, reason: StopReason) -> None:
        """Stop for a reason from outside, unless the search has stopped already."""
        self.ledger.halt(reason)
        self.source.close()

    def fail(self, error: Exception) -> None:
        """Stop for an error of a plugin's, or of a user's rule."""
        self.error = self.error or error
        self.ledger.reason = StopReason.ERROR
        self.source.close()

    def _open(self, source: Source, tickets: Tickets, points: Matrix) -> Matrix:
        """Note the points that a source has just given as pending, and return a copy."""
        moved = {}
        if self.mover and source.origin not in _AS_GIVEN:  # a second repair may move them on
            moved = self.mover.move(points)
        takes_values = source.takes_values and not self.inspects_points
        batch = _Batch(
            source, self.ledger.asked - len(points), tickets, points, moved, takes_values
        )
        if self.known:
            batch = self._without_known(batch)
        self.pending.update(dict.fromkeys(range(batch.first, self.ledger.asked), batch))
        return batch.points.copy()

    def _tell_source(
        self,
        batch: _Batch,
        row: int,
        evaluation: Evaluation,
        score: float,
        instead: Observation | None,
    ) -> None:
        """Add a result to the history, and give it with its score to the source of its point."""
        source = batch.source
        ticket = batch.tickets[row]
        observation = instead or batch.observation(row, evaluation)
        self.history.add(observation)
        if self.known:
            self._own_history.add(observation)
        if source.origin == "listed" and not evaluation.refused:
            self._teach_known([observation])
        if instead:
            source.take_other_point(ticket, observation.x)
        elif row in batch.moved:
            source.take_repair(ticket, observation.x)
        source.tell(ticket, observation, score if score == score else math.inf)
        if evaluation.constraints is not None:
            self._constraints.adapt_after_generation(source)

    def _note_uncounted(self, observation: Observation) -> None:
        """Let a result that costs none of the budget be the best."""
        self.history.add(observation)
        if self._history.best is observation:
            self.ledger.best_f = observation.evaluation.value
            self.ledger.best_x[:] = observation.x

    def _begin_with_known(self) -> None:
        needs_all = self.indicator or self._history.neighbourhood
        for candidate in self.known.inside if needs_all else self.known.inside[:1]:
            self._note_uncounted(candidate)
        self._teach_known(self.known.lessons())
        if not (self.known.is_noisy or self._is_design):
            self._stop_if_target_is_met()

    def _stop_if_target_is_met(self) -> None:
        self._apply_front_rules()
        if self.ledger.best_f <= self.ledger.target:
            self.halt(StopReason.TARGET)

    def _apply_front_rules(self) -> None:
        if self._front_stop and (front := self._history.front):
            reason = self._front_stop.reason(front, self.evaluations)
            if reason == StopReason.TARGET and not self.error:  # also at the budget's very end
                self.ledger.reason = reason
            self.ledger.halt(reason)

    def _teach_known(self, further: Sequence[Observation] = ()) -> None:
        """Give the strategy results that it never asked for, unless a probe may yet replace it."""
        self._untaught.extend((each, self._score(each.evaluation)) for each in further)
        while self._untaught and not (self.schedule.is_initialising or self.ledger.reason):
            self.source.add(*self._untaught.popleft())

    def _score(
        self, evaluation: Evaluation, source: Source | None = None, distance: float = 0.0
    ) -> float:
        if evaluation.constraints is None:
            return evaluation.value
        return self._constraints.score(evaluation, source, distance)

    def _without_known(self, batch: _Batch) -> _Batch:
        """Answer a batch's known points from memory, and return the others, numbered anew."""
        noise = self.schedule.noise
        if batch.source.origin in _AS_GIVEN or (noise and noise.found_noise):
            return batch
        new = []
        for row, x in enumerate(batch.points):
            if (known := self.known.at(x)) is None:
                new.append(row)
                continue
            score = self._score(known, batch.source, batch.moved.get(row, 0.0))
            self._tell_source(batch, row, replace(known, refused=True), score, None)
            self.ledger.forget_refused()
        if len(new) < len(batch.points):
            self.review()
        return batch.of_rows(new)

    def review(self) -> None:
        """Do what follows from new results, or from a stop of the strategy's."""
        schedule = self.schedule
        if self._generation_trace:
            self._generation_trace.sample_if_due(schedule.source)
        if self._front_stop:
            self._apply_front_rules()
        if self.on_results:
            self.on_results(schedule.source)
        if self.ledger.reason:
            self._review_stop()
        elif schedule.is_initialising:
            self._teach_known(schedule.continue_initial_points())

    def _review_stop(self) -> None:
        """Go on after all, if the strategy restarts or a noisy result is yet to be measured."""
        try:
            if self.source.restart(open_ended=self.stop_rules.open_ended):
                self._has_restarted = True
                self._constraints.restart()
                return
        except Exception as error:
            self.fail(error)
        self.source.close()
        if self.schedule.noise:
            self.schedule.noise.review_stop(self)

    @property
    def source(self) -> StrategySource:
        """The source of the strategy that leads the search now."""
        return self.schedule.source

    @property
    def strategy(self) -> Strategy:
        """The compiled strategy, for a parallel model that passes individuals between several."""
        assert isinstance(self.source, CompiledSource)
        return self.source.strategy

    @property
    def description(self) -> str:
        return self.schedule.description

    @property
    def reason(self) -> StopReason:
        return self.ledger.reason

    @property
    def evaluations(self) -> int:
        return self.ledger.evaluations

    @property
    def generations(self) -> int:
        return self.schedule.source.generations

    @property
    def history(self) -> History:
        """The history, with the best point of any results that compiled code has counted."""
        ledger = self.ledger
        history = self._history
        if ledger.best_f < history.best_f:
            history.add(Observation(ledger.best_x.copy(), Evaluation(float(ledger.best_f))))
        return history

    @property
    def point_to_check(self) -> Observation | None:
        """The best point that may be evaluated again, to find noise: none of the known ones."""
        return self._own_history.best if self.known else self.history.best

    @property
    def best(self) -> Observation | None:
        return found.observation if (found := self._estimate) else self.history.best

    @property
    def best_f(self) -> float:
        return found.value if (found := self._estimate) else self.ledger.best_f

    @property
    def standard_error(self) -> float:
        return found.standard_error if (found := self._estimate) else math.nan

    @property
    def _estimate(self) -> Estimate | None:
        """The result of a noisy search that has ended: the mean of fresh measurements."""
        noise = self.schedule.noise
        return noise.estimate if noise and self.ledger.reason else None

    def centre(self) -> Vector:
        """The point round which the strategy searches; if it has none, the best point."""
        if (inner := self.source.centre()) is None:
            return self.ledger.best_x.copy()
        return self.allowed(self.source.to_outer(inner))

    def allowed(self, x: Vector) -> Vector:
        """A point as it would be evaluated: within any linear constraints, and repaired."""
        try:
            return self.mover.moved(x) if self.mover else x
        except Exception as error:
            self.fail(error)
            return x

    def step_size(self) -> float:
        try:
            return self.source.step_size()
        except Exception as error:
            self.fail(error)
            return math.nan

    def warning(self) -> str:
        noise = self.schedule.noise
        stages = self.schedule.stages
        if noise and (warning := noise.warning(self.reason)) is not None:
            return warning
        if self._is_design or self.indicator:
            return ""
        if self.known.is_noisy and not self._estimate:
            return "lucky"
        has_restarted = self._has_restarted or bool(stages and stages.has_restarted)
        step = self.step_size()
        return find_warning(self.source, step, restarted=has_restarted, resumed=bool(self.known))

    @property
    def trace_length(self) -> int:
        return self.ledger.trace_length

    def trace(self) -> Matrix:
        rows = self.ledger.trace_until_now(self.step_size())
        if found := self._estimate:  # what lies below the estimate was luck
            rows[:, 1] = np.maximum(rows[:, 1], found.value)
            rows[-1, 1] = found.value
        return rows

    def generation_trace(self, sign: float) -> Columns:
        return self._generation_trace.columns(sign) if self._generation_trace else {}


def _front_for(task: SearchTask) -> Front | None:
    """An empty front, if one is sought. To find the very hit of a level, it must keep all."""
    if task.indicator is None:
        return None
    return Front(() if len(task.traced_targets) else CHECKPOINTS.tolist())
