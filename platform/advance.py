"""Advancing a search in this process, as fast as its objective allows."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mulambda.platform.objectives.objective import Objective, Outcome, portable
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.contract import stop
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.stop import UNLIMITED
from mulambda.strategies.search.search import Search

_KEPT_ERRORS = 3
_SECONDS_PER_CALL = 0.01  # of the fused loop, which notices neither a deadline nor Ctrl-C


@dataclass
class Spent:
    """The objective's calls and errors, which a search's own books do not see."""

    calls: int = 0
    failure: Exception | None = None
    errors: int = 0  # those that ranked their point last
    first_errors: list[str] = field(default_factory=list)

    def note(self, outcome: Outcome) -> None:
        self.calls += outcome.calls
        if outcome.tolerated or outcome.failure:
            errors = list(outcome.tolerated.values())
            self.add(Spent(0, outcome.failure, len(errors), errors))

    def add(self, other: "Spent") -> None:
        self.calls, self.errors = self.calls + other.calls, self.errors + other.errors
        self.failure = self.failure or other.failure
        self.first_errors = (self.first_errors + other.first_errors)[:_KEPT_ERRORS]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"failure": portable(self.failure)}


@dataclass(frozen=True)
class Leg:
    """How far a search may go before it is looked at again."""

    evaluations: int = UNLIMITED
    until_generation: int = UNLIMITED
    seconds: float = math.inf


def advance(
    search: Search, objective: Objective, leg: Leg, watch: Callable[[Search], None] | None = None
) -> Spent:
    """Run to the end of the leg or to a stop. `watch` is called after each generation."""
    ledger, strategy, spent = search.ledger, search.strategy, Spent()
    last, deadline = ledger.asked + leg.evaluations, time.monotonic() + leg.seconds
    function, timed = objective.compiled(), leg.seconds < math.inf
    chunk = 1 if timed else 1024
    # With a deadline, a slow objective must not be held to a whole generation.
    singly = timed and not getattr(objective, "vectorized", False)
    while not ledger.reason and (left := last - ledger.asked) > 0:
        generation = strategy.generations
        if generation >= leg.until_generation:
            break
        if function is None:
            _evaluate(search, objective, search.ask_generation(1 if singly else left), spent)
        else:
            began = time.monotonic()
            until = generation + 1 if watch else leg.until_generation
            _fuse(search, objective, function, min(left, chunk), until, spent)
            chunk *= 4 if time.monotonic() - began < _SECONDS_PER_CALL and chunk < 2**20 else 1
        if watch and strategy.generations != generation:
            watch(search)
        if timed and time.monotonic() >= deadline:
            search.halt(stop.SECONDS)
    return spent


def _evaluate(search: Search, objective: Objective, points: Matrix, spent: Spent) -> None:
    """Evaluate and tell the points that were asked for last."""
    ledger = search.ledger
    first = ledger.asked - len(points)
    trials = range(ledger.stream + first, ledger.stream + ledger.asked)
    _tell(search, first, objective.evaluate(points, trials, ledger.target), spent)


def _tell(search: Search, first: int, outcome: Outcome, spent: Spent) -> None:
    spent.note(outcome)
    if outcome.constraints:
        search.hold(first, len(outcome.values))
        for place, value in enumerate(outcome.values):
            search.tell(first + place, value, outcome.constraints.get(place), ordered=True)
    else:
        search.tell_in_order(outcome.values)
    if outcome.failure:
        search.halt(stop.ERROR)


def _fuse(
    search: Search, objective: Objective, function: Function, count: int, until: int, spent: Spent
) -> None:
    ledger = search.ledger
    before = ledger.asked
    try:
        search.run(function, count, until)
    except (Exception, SystemExit) as error:
        if not function.failed:
            raise
        function.failed = False
        objective.give_up(outcome := Outcome(), error, ledger.outbox[0])
        _tell(search, ledger.asked - 1, outcome, spent)
    spent.calls += ledger.asked - before
    if function.failed:  # compiled code cannot say what it raised, but Python can
        function.failed = False
        _evaluate(search, objective, ledger.outbox[:1], spent)
