"""An optimiser's own loop on the caller's thread, where its objective is evaluated too."""

from collections.abc import Callable
from typing import NoReturn

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.python.own_loop import OwnLoop, end_loop, run_loop
from mulambda.strategies.python.proposer import Proposer, ToldRows
from mulambda.strategies.python.strategy import PythonStrategy
from mulambda.strategies.search.ledger import Ledger


class DirectLoop(Proposer):
    """Answers each call of `f` by advancing the search, which takes the call's points from here.

    `step` evaluates some of the points that wait. `fused` is quicker, and takes slot 0.
    """

    def __init__(
        self,
        ledger: Ledger,
        strategy: PythonStrategy,
        step: Callable[[], None],
        fused: Callable[[], bool] | None,
    ) -> None:
        self._ledger, self._strategy, self._watch = ledger, strategy, strategy.supervision.watch
        self._step, self._fused = step, fused
        self._rows: ToldRows | None = None
        self._only_slot: Vector | None = None  # slot 0, while generations have one point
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
        self._points, self._rows, self._only_slot = points, None, None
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
        if self._only_slot is None:
            if self._late_calls:
                self._end_loop()
            self._strategy.set_batch(1)
            self._only_slot, self._scores = self._strategy.points[0], self._strategy.scores
        self._only_slot[...] = x
        self._watch.turns += 1
        try:
            if self._fused():  # type: ignore[misc]
                return self._scores.item(0)
        except BaseException as error:
            self.interruption = error
        finally:
            self._watch.turns += 1
        self._end_loop()

    def _end_loop(self) -> NoReturn:
        self._late_calls, self._only_slot = self._late_calls + 1, None
        end_loop(self._late_calls)
