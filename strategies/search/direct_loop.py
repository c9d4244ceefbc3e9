"""An optimiser's own loop on the caller's thread, where its objective is evaluated too."""

from collections.abc import Callable
from typing import NoReturn

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.python.own_loop import OwnLoop, end_loop, run_loop
from mulambda.strategies.python.proposer import Proposer, ToldRows
from mulambda.strategies.search.optimizer_source import GenerationalSource
from mulambda.strategies.search.search import Search


class DirectLoop(Proposer):
    """Stands in for an `OwnLoop`, and answers each call of `f` by advancing the search.

    The search takes the call's points from here, so the loop needs no thread.
    """

    def __init__(self, search: Search, source: GenerationalSource, loop: OwnLoop) -> None:
        self._search = search
        self._ledger = search.ledger
        self._source = source
        self._loop = loop
        self._watch = source.supervision.watch
        self._rows: ToldRows | None = None
        self._only_slot: Vector | None = None  # row 0, while generations have one point
        self._late_calls = 0
        self._interruption: BaseException | None = None  # from a callback or Ctrl-C, not the loop

    @classmethod
    def of(cls, search: Search) -> "DirectLoop | None":
        """The direct form of a search's strategy, if that owns its loop and has not begun."""
        source = search.source
        if not isinstance(source, GenerationalSource):
            return None
        loop = source.proposer
        if isinstance(loop, OwnLoop) and not loop.has_begun:
            return cls(search, source, loop)
        return None

    def run(self, step: Callable[[], None], fused: Callable[[], bool] | None) -> None:
        """Run the loop to its end.

        `step` evaluates some of the points that wait. `fused` is quicker, and takes row 0.
        """
        self._step = step
        self._fused = fused
        self._source.proposer = self
        one = self._evaluate_one if fused else None
        arguments = (self._loop.loop, self._loop.task, self._evaluate, one)
        try:
            self.has_converged = self._source.supervision.call(run_loop, *arguments)
        except Exception as error:
            if not self._ledger.reason:  # a run that is over stays good, however its loop unwinds
                self._search.fail(error)
        if self._interruption:
            raise self._interruption
        if not self._ledger.reason:
            self._ledger.halt(StopReason.FINISHED)
            self._search.review()

    def ask(self) -> Matrix:
        return self._points

    def tell(self, rows: ToldRows) -> None:
        self._rows = rows

    def _evaluate(self, points: Matrix) -> ToldRows:
        if self._late_calls:
            self._end_loop()
        self._points = points
        self._rows = None
        self._only_slot = None
        self._watch.turns += 1
        try:
            while self._rows is None and not self._ledger.reason:
                self._step()
        except BaseException as error:
            self._interruption = error
        self._watch.turns += 1
        if self._rows is None or self._interruption or self._ledger.reason:
            self._end_loop()
        return self._rows

    def _evaluate_one(self, x: Vector) -> float:
        if self._only_slot is None:
            if self._late_calls:
                self._end_loop()
            self._only_slot = self._source.proposed[0]
            self._scores = self._source.scores
        self._only_slot[...] = x
        self._watch.turns += 1
        try:
            if self._fused():  # type: ignore[misc]
                return self._scores.item(0)
        except BaseException as error:
            self._interruption = error
        finally:
            self._watch.turns += 1
        self._end_loop()

    def _end_loop(self) -> NoReturn:
        self._late_calls = self._late_calls + 1
        self._only_slot = None
        end_loop(self._late_calls)
