"""Advancing a search in this process, as fast as its objective allows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mulambda.platform.objectives.evaluation import Evaluation
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.clock import run_clock
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
from mulambda.strategies.search.search import Search

_SECONDS_PER_CALL = 0.01  # of the fused loop, which notices neither a deadline nor Ctrl-C
_MOST_PER_CALL = 2048  # an objective may turn slow at any point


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
) -> RunResult:
    """Run a search to the end of the epoch or to a stop, and return its calls and errors."""
    ledger, strategy, result = search.ledger, search.strategy, RunResult()
    last, deadline = ledger.asked + epoch.evaluations, run_clock() + epoch.seconds
    function, timed = objective.compiled(), epoch.seconds < math.inf
    chunk = 1
    # With a deadline, a slow objective must not be held to a whole generation.
    singly = timed and not getattr(objective, "vectorized", False)
    while not ledger.reason and (left := last - ledger.asked) > 0:
        generation = strategy.generations
        if generation >= epoch.until_generation:
            break
        if function is None:
            points = search.ask_generation(1 if singly else left)
            _evaluate_last_asked(search, objective, points, result)
        else:
            began = run_clock()
            until = generation + 1 if on_generation else epoch.until_generation
            _run_fused_loop(search, objective, function, min(left, chunk), until, result)
            growth = min(16, _SECONDS_PER_CALL / (run_clock() - began + 1e-9))
            chunk = max(1, min(int(chunk * growth), _MOST_PER_CALL))
        if on_generation and strategy.generations != generation:
            on_generation(search)
        if timed and run_clock() >= deadline:
            search.halt(StopReason.SECONDS)
    result.exception, search.error = result.exception or search.error, None
    return result


def _evaluate_last_asked(
    search: Search, objective: Objective, points: Matrix, result: RunResult
) -> None:
    if not len(points):
        return
    ledger = search.ledger
    first = ledger.asked - len(points)
    trials = range(ledger.stream + first, ledger.stream + ledger.asked)
    _tell_evaluations(search, first, objective.evaluate(points, trials, ledger.target), result)


def _tell_evaluations(
    search: Search, first: int, evaluations: list[Evaluation], result: RunResult
) -> None:
    result.count(evaluations)
    told = evaluations[:-1] if result.exception else evaluations
    if any(each.constraints is not None for each in told):
        search.keep_pending(first, len(told))
        for number, each in enumerate(told, first):
            search.tell(number, each.value, each.constraints, ordered=True)
    else:
        search.tell_in_order([each.value for each in told])
    if result.exception:
        search.halt(StopReason.ERROR)


def _run_fused_loop(
    search: Search,
    objective: Objective,
    function: Function,
    count: int,
    until_generation: int,
    result: RunResult,
) -> None:
    ledger = search.ledger
    before = ledger.asked
    try:
        search.run(function, count, until_generation)
    except (Exception, SystemExit) as error:
        if not function.failed:
            raise
        function.failed = False
        failed = objective.failed_evaluation(error, ledger.outbox[0], calls=0)
        _tell_evaluations(search, ledger.asked - 1, [failed], result)
    result.calls += ledger.asked - before
    if function.failed:  # compiled code cannot say what it raised, but Python can
        function.failed = False
        _evaluate_last_asked(search, objective, ledger.outbox[:1], result)
