"""Advancing a search in this process, as fast as its objective allows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mulambda.platform.objectives.objective import Objective
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.clock import run_clock
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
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
    while stepper.goes_on():
        with search.running():
            strategy = search.strategy
            if not (is_whole_run and search.run_own_loop(stepper.step, stepper.single_step)):
                while stepper.goes_on() and search.strategy is strategy:
                    stepper.step()
    result = stepper.result
    result.exception, search.error = result.exception or search.error, None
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
        self._search, self._ledger, self._objective = search, search.ledger, objective
        self._until_generation, self._on_generation = epoch.until_generation, on_generation
        self._last_trial = search.ledger.asked + epoch.evaluations
        self._deadline, self._is_timed = run_clock() + epoch.seconds, epoch.seconds < math.inf
        self._function = None if search.mover else objective.compiled()
        self._chunk, self.result, self._on_step = 1, result, on_step
        # A deadline or a progress bar must not wait for a whole generation of a slow objective.
        self._singly = (self._is_timed or bool(on_step)) and not getattr(
            objective, "vectorized", False
        )

    def goes_on(self) -> bool:
        if self._ledger.reason or self._ledger.asked >= self._last_trial:
            return False
        return self._search.generations < self._until_generation

    def step(self) -> None:
        search, generation = self._search, self._search.generations
        left = self._last_trial - self._ledger.asked
        if self._function is None:
            self._evaluate_last_asked(search.ask_generation(1 if self._singly else left))
        else:
            began = run_clock()
            until = generation + 1 if self._on_generation else self._until_generation
            self._run_fused_loop(self._function, min(left, self._chunk), until)
            chunk = self._chunk * _SECONDS_PER_CALL / (run_clock() - began + 1e-9)
            may_turn_slow = self._function.needs_interpreter or self._is_timed
            most = min(16 * self._chunk, _MOST_IF_UNSURE) if may_turn_slow else _MOST_PER_CALL
            self._chunk = max(1, int(min(chunk, most)))
        if self._on_generation and search.generations != generation:
            self._on_generation(search)
        if self._on_step:
            self._on_step()
        if self._is_timed and run_clock() >= self._deadline:
            search.halt(StopReason.SECONDS)

    def single_step(self) -> Callable[[], bool] | None:
        """A quicker `step` for one point, which says whether the run goes on.

        There is none if each step needs a look at the time, or a callback.
        """
        function, result = self._function, self.result
        if function is None or self._on_generation or self._on_step or self._is_timed:
            return None
        run_one = self._search.fused("run_one", function)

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

    def _run_fused_loop(self, function: Function, count: int, until_generation: int) -> None:
        before = self._ledger.asked
        try:
            self._search.run(function, count, until_generation)
        except (Exception, SystemExit) as error:
            if not function.failed:
                raise
            self._tell_failure(function, error)
        self.result.calls += self._ledger.asked - before
        if function.failed:
            self._tell_failure(function, None)

    def _tell_failure(self, function: Function, error: BaseException | None) -> None:
        """Settle the point that the fused loop has left in the outbox."""
        function.failed, ledger = False, self._ledger
        if error is None:  # compiled code cannot say what it raised, but Python can
            return self._evaluate_last_asked(self._search.source.outbox[:1])
        failed = self._objective.failed_evaluation(error, self._search.source.outbox[0], calls=0)
        self._tell(ledger.asked - 1, [failed])

    def _evaluate_last_asked(self, points: Matrix) -> None:
        if len(points):
            ledger, first = self._ledger, self._ledger.asked - len(points)
            trials = range(ledger.stream + first, ledger.stream + ledger.asked)
            self._tell(first, self._objective.evaluate(points, trials, ledger.target))

    def _tell(self, first: int, evaluations: list[Evaluation]) -> None:
        search, result = self._search, self.result
        result.count(evaluations)
        told = evaluations[:-1] if result.exception else evaluations
        if search.mover or not all(each.is_plain for each in told):
            search.keep_pending(first, len(told))
            for number, each in enumerate(told, first):
                search.tell(number, each, ordered=True)
        else:
            search.tell_in_order([each.value for each in told])
        if result.exception:
            search.halt(StopReason.ERROR)
