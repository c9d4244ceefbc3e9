"""An optimiser's own loop on the caller's thread, where its objective is evaluated too."""

from collections.abc import Callable
from typing import NoReturn

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.python.own_loop import CALLS_AFTER_THE_END, OwnLoop, RunIsOver, run_loop
from mulambda.strategies.python.proposer import Proposer, ToldRows
from mulambda.strategies.python.strategy import PythonStrategy
from mulambda.strategies.search.ledger import Ledger


class DirectLoop(Proposer):
    """Answers each call of `f` by advancing the search, which takes the call's points from here.

    `step` evaluates some of the points that wait. `fused` is quicker, and evaluates slot 0.
    """

    def __init__(
        self,
        ledger: Ledger,
        strategy: PythonStrategy,
        step: Callable[[], None],
        fused: Callable[[], None] | None,
    ) -> None:
        self._ledger, self._strategy, self._watch = ledger, strategy, strategy.supervision.watch
        self._step, self._fused = step, fused
        self._rows: ToldRows | None = None
        self._late_calls = 0
        self.interruption: BaseException | None = None  # from a callback or Ctrl-C, not the loop

    def run(self, loop: OwnLoop) -> None:
        one = self._evaluate_one if self._fused else None
        call = self._strategy.supervision.call
        self.has_converged = call(run_loop, loop.loop, loop.task, self._evaluate, one)

    def ask(self) -> Matrix:
        return self._points

    def tell(self, rows: ToldRows) -> None:
        self._rows = rows

    def _evaluate(self, points: Matrix) -> ToldRows:
        if self._late_calls:
            self._end_loop()
        self._points, self._rows = points, None
        self._watch.turns += 1
        try:
            while self._rows is None and not self._ledger.reason:
                self._step()
        except BaseException as error:
            self.interruption = error
        self._watch.turns += 1
        if self._rows is None or self.interruption or self._ledger.reason:
            self._end_loop()
        return self._rows

    def _evaluate_one(self, x: Vector) -> float:
        strategy, watch = self._strategy, self._watch
        if self._late_calls:
            self._end_loop()
        if strategy.batch != 1:
            strategy.set_batch(1)
        strategy.points[0] = x
        watch.turns += 1
        try:
            self._fused()  # type: ignore[misc]
        except BaseException as error:
            self.interruption = error
        watch.turns += 1
        if self._ledger.reason or self.interruption:
            self._end_loop()
        return strategy.scores.item(0)

    def _end_loop(self) -> NoReturn:
        self._late_calls += 1
        if self._late_calls > CALLS_AFTER_THE_END:
            self._watch.seconds = 0
        raise RunIsOver
