"""Advancing a search in this process, as fast as its objective allows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mulambda.platform.objectives.objective import Objective
from mulambda.platform.runs.outage import ErrorSeries
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.clock import run_clock
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
from mulambda.strategies.search.direct_loop import DirectLoop
from mulambda.strategies.search.search import Search

_SECONDS_PER_CALL = 0.01  # of the fused loop, which notices neither a deadline nor Ctrl-C
_MOST_PER_CALL, _MOST_IF_UNSURE = 50_000, 2048  # evaluations


@dataclass(frozen=True)
class Epoch:
    """The limits of one uninterrupted stretch of a search, such as between two migrations."""

    evaluations: int = UNLIMITED
    until_generation: int = UNLIMITED
    seconds: float = math.inf


def advance(
    search: Search,
    objective: Objective,
    epoch: Epoch,
    on_generation: Callable[[Search], None] | None = None,
    counts: RunResult | None = None,
    on_step: Callable[[], None] | None = None,
) -> RunResult:
    """Run a search to the end of the epoch or to a stop, and return its calls and errors."""
    stepper = _Stepper(search, objective, epoch, on_generation, counts or RunResult(), on_step)
    is_whole_run = epoch.evaluations == epoch.until_generation == UNLIMITED
    while search.schedule.is_initialising and stepper.goes_on():
        stepper.step()
    while stepper.goes_on():
        source = search.source
        with source.running():
            if is_whole_run and not search.known and (loop := DirectLoop.of(search)):
                stepper.by_generations = True  # the loop has no more points until `f` returns
                loop.run(stepper.step, stepper.single_step())
            while stepper.goes_on() and search.source is source:
                stepper.step()
    result = stepper.result
    result.exception = result.exception or search.error
    search.error = None
    return result


class _Stepper:
    """Evaluates a search's points within an epoch, some at a time."""

    def __init__(
        self,
        search: Search,
        objective: Objective,
        epoch: Epoch,
        on_generation: Callable[[Search], None] | None,
        result: RunResult,
        on_step: Callable[[], None] | None,
    ) -> None:
        self._search = search
        self._ledger = search.ledger
        self._objective = objective
        self._until_generation = epoch.until_generation
        self._on_generation = on_generation
        self._last_trial = search.ledger.asked + epoch.evaluations
        self._deadline = run_clock() + epoch.seconds
        self._is_timed = epoch.seconds < math.inf
        self._function = None if search.inspects_points else objective.compiled()
        self._chunk = 1
        self._errors = ErrorSeries(may_repeat=objective.policy.retries > 0)
        self.result = result
        self._on_step = on_step
        self.by_generations = on_generation is not None
        # A deadline or a progress bar must not wait for a whole generation of a slow objective.
        self._singly = (self._is_timed or bool(on_step)) and not getattr(
            objective, "vectorized", False
        )

    def goes_on(self) -> bool:
        if self._ledger.reason or self._ledger.asked >= self._last_trial:
            return False
        return self._search.generations < self._until_generation

    def step(self) -> None:
        search = self._search
        generation = self._search.generations
        left = self._last_trial - self._ledger.asked
        if self._function is None or not self._run_fused_loop(self._function, left):
            most = 1 if self._singly else left
            self._evaluate(*search.ask(min(search.points_to_ask(), most)))
        if self._on_generation and search.generations != generation:
            self._on_generation(search)
        if self._on_step:
            self._on_step()
        if self._is_timed and run_clock() >= self._deadline:
            search.halt(StopReason.SECONDS)

    def single_step(self) -> Callable[[], bool] | None:
        """A quicker `step` for one point, which says whether the run goes on.

        There is none if each step needs a look at the time or the schedule, or a callback.
        """
        function = self._function
        result = self.result
        if function is None or self._on_generation or self._on_step or self._is_timed:
            return None
        if not self._search.schedule.is_settled:
            return None
        run_one = self._search.source.fused("run_one", function)

        def evaluate_one() -> bool:
            try:
                state = run_one()
            except (Exception, SystemExit) as error:
                state = 0
                if function.failed or not isinstance(error, Exception):
                    self._tell_failure(function, error)
                else:
                    self._search.fail(error)
            result.calls += state >= 0
            if state == 1:
                return True
            if function.failed:
                self._tell_failure(function, None)
            return not self._ledger.reason

        return evaluate_one

    def _run_fused_loop(self, function: Function, most: int) -> bool:
        """Run for about `_SECONDS_PER_CALL`; false if the points that are due cannot be fused."""
        search = self._search
        asked = self._ledger.asked
        began = run_clock()
        until = search.generations + 1 if self.by_generations else self._until_generation
        try:
            if not search.run(function, min(most, self._chunk), until):
                return False
        except (Exception, SystemExit) as error:
            if not function.failed:
                raise
            self._tell_failure(function, error)
        self.result.calls += self._ledger.asked - asked
        if function.failed:
            self._tell_failure(function, None)
        chunk = self._chunk * _SECONDS_PER_CALL / (run_clock() - began + 1e-9)
        may_turn_slow = function.needs_interpreter or self._is_timed
        largest = min(16 * self._chunk, _MOST_IF_UNSURE) if may_turn_slow else _MOST_PER_CALL
        self._chunk = max(1, int(min(chunk, largest)))
        return True

    def _tell_failure(self, function: Function, error: BaseException | None) -> None:
        """Settle the trial at which the fused loop was left."""
        function.failed = False
        number, points = self._search.failed_trial()
        if error is None:  # compiled code cannot say what it raised, but Python can
            self._evaluate(number, points)
        else:
            self._tell(number, [self._objective.failed_evaluation(error, points[0], calls=0)])

    def _evaluate(self, first: int, points: Matrix) -> None:
        if len(points):
            ledger = self._ledger
            trials = range(ledger.stream + first, ledger.stream + first + len(points))
            self._tell(first, self._objective.evaluate(points, trials, ledger.target))

    def _tell(self, first: int, evaluations: list[Evaluation]) -> None:
        result = self.result
        errors = result.errors
        counted = self._ledger.evaluations
        result.count(evaluations)
        if result.exception:
            self._search.tell_in_order(first, evaluations[:-1])
            self._search.halt(StopReason.ERROR)
            return
        self._search.tell_in_order(first, evaluations)
        if result.errors > errors:
            self._stop_at_an_outage(counted, evaluations)

    def _stop_at_an_outage(self, counted: int, evaluations: list[Evaluation]) -> None:
        """Look at results with errors, which have followed this many others."""
        search = self._search
        series = self._errors
        for place, each in enumerate((e for e in evaluations if not e.refused), counted):
            if each.error is not None:
                series.add(place, each.error)
        if not series.lasts_until(self._ledger.evaluations):
            return
        outage = series.outage_by_count(search)
        if (x := series.control_point(search)) is not None:
            control = self._objective.evaluate_point(x, self._ledger.stream + self._ledger.asked)
            self.result.calls += control.calls
            outage = series.outage_by_control(control)
        if outage:
            self.result.exception = outage
            search.halt(StopReason.ERROR)
