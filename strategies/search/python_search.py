"""The search of an optimiser in plain Python."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from mulambda.strategies.compiled import Matrix
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
from mulambda.strategies.python.own_loop import OwnLoop
from mulambda.strategies.python.strategy import PythonStrategy
from mulambda.strategies.search.direct_loop import DirectLoop
from mulambda.strategies.search.history import Observation
from mulambda.strategies.search.search import FusedStepMaker, Search


class PythonSearch(Search):
    """A search that lets a `PythonStrategy` prepare before each ask, and learn after each tell."""

    _largest_batch = 1

    @property
    def _python(self) -> PythonStrategy | None:
        """The strategy, once the opening is over."""
        return self.strategy if isinstance(self.strategy, PythonStrategy) else None

    def running(self) -> contextlib.AbstractContextManager[Any]:
        return self._python.supervision if self._python else super().running()

    def halt(self, reason: StopReason) -> None:
        super().halt(reason)
        self._learn()

    def points_to_ask(self) -> int:
        return super().points_to_ask() if self.strategy.steady or self._prepare(1) else 0

    def ask(self, count: int) -> tuple[int, Matrix]:
        return super().ask(self._prepare(count, extend=True))

    def ask_generation(self, most: int) -> Matrix:
        return super().ask_generation(self._prepare(1 if self.strategy.steady else most))

    def tell(
        self,
        number: int,
        evaluation: Evaluation,
        *,
        ordered: bool = False,
        instead: Observation | None = None,
    ) -> bool:
        if evaluation.constraints is not None and number in self.pending and self._python:
            self._python.note_constraints(self.pending[number], evaluation)
        counts = super().tell(number, evaluation, ordered=ordered, instead=instead)
        self._learn()
        return counts

    def tell_in_order(self, values: Sequence[float]) -> None:
        super().tell_in_order(values)
        self._learn()

    def run(self, function: Function, count: int, until_generation: int = UNLIMITED) -> None:
        ledger, strategy = self.ledger, self._python
        if strategy is None:
            return super().run(function, count, until_generation)
        last = ledger.asked + count
        if isinstance(strategy.proposer, DirectLoop):  # it has no more points until `f` returns
            until_generation = strategy.generations + 1
        while (left := last - ledger.asked) > 0 and strategy.generations < until_generation:
            if function.failed or not (ready := self._prepare(1 if strategy.steady else left)):
                return
            super().run(function, ready, strategy.generations + 1)
            self._learn()

    def run_own_loop(self, step: Callable[[], None], make_fused: FusedStepMaker) -> bool:
        strategy = self._python
        if not (strategy and isinstance(loop := strategy.proposer, OwnLoop)) or loop.has_begun:
            return False
        strategy.proposer = direct = DirectLoop(self.ledger, strategy, step, make_fused())
        try:
            direct.run(loop)
        except Exception as error:
            if not self.ledger.reason:  # a run that is over stays good, however its loop unwinds
                self.fail(error)
        if direct.interruption:
            raise direct.interruption
        self.halt(StopReason.FINISHED)
        return True

    def _prepare(self, count: int, *, extend: bool = False) -> int:
        """Get up to this many points from the optimiser, and return how many may be asked for."""
        ledger, strategy = self.ledger, self._python
        if strategy is None:
            return count
        if ledger.reason or (count := min(count, ledger.budget - ledger.asked)) <= 0:
            return 0
        try:
            count = strategy.prepare(count)
            if extend:
                strategy.extend(count)
        except Exception as error:
            self.fail(error)
            count = 0
        if strategy.batch > self._largest_batch:
            self._largest_batch = strategy.batch
            self.source.fit_rules()
        if not (count or strategy.awaits_results or self.pending):
            self.halt(strategy.proposer.stop_reason or StopReason.FINISHED)
        return count

    def _learn(self) -> None:
        if (strategy := self._python) is None:
            return
        if not self.ledger.reason:
            try:
                return strategy.learn()
            except Exception as error:
                self.fail(error)
        strategy.proposer.close()
