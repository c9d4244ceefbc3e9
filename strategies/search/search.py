"""One population's run as Python sees it: ask, tell, or leave it to the fused loop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol, cast

import numpy as np

from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.compiled.kernels import Kernel
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import UNLIMITED, StopReason, StopSettings
from mulambda.strategies.search.constraints import ConstraintSettings, Penalty
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.space.box import shared_box
from mulambda.strategies.space.space import Space


@dataclass(frozen=True, eq=False)
class SearchTask:
    """What a search must solve: its space, stop rules and constraints. Values are minimised."""

    space: Space
    stop: StopSettings
    constraints: ConstraintSettings | None = None
    traced_targets: Vector = field(
        default_factory=lambda: np.zeros(0)
    )  # the trace notes their first hits


class SearchState(Protocol):
    """How far one population, or several together, have got. Values are minimised."""

    @property
    def reason(self) -> StopReason: ...

    @property
    def evaluations(self) -> int: ...

    @property
    def generations(self) -> int: ...

    @property
    def best_f(self) -> float:
        """The best value, which is infinite until a feasible point has had one."""

    @property
    def best_x(self) -> Vector:
        """The best point, which means nothing while `best_f` is infinite."""

    def trace(self) -> Matrix:
        """Rows of evaluations, best value and step size, ending with the present."""


class Search:
    """One population's strategy and ledger, driven from Python by ask and tell.

    Trials are numbered from 0 in the order they are asked for. A search can be pickled.
    """

    def __init__(
        self, choice: StrategyChoice, goal: SearchTask, seed: Seed, workers: int = 0
    ) -> None:
        box = shared_box(goal.space, smooth=choice.kind.smooths_bounds)
        start = Start(goal.space, box, choice.settings.sigma0 or box.sigma0, seed, workers)
        self.strategy = choice.kind.build(choice.checked_settings(start.n, workers), start)
        self.ledger = Ledger(self.strategy, goal.stop, goal.space.dimension, goal.traced_targets)
        self._open_ended = goal.stop.open_ended
        self._constraints = goal.constraints or ConstraintSettings()
        self._penalty: Penalty | None = None
        self.pending: dict[int, int] = {}  # the slot of each trial that is still out

    @property
    def reason(self) -> StopReason:
        return self.ledger.reason

    @property
    def evaluations(self) -> int:
        return self.ledger.evaluations

    @property
    def generations(self) -> int:
        return self.strategy.generations

    @property
    def best_f(self) -> float:
        return self.ledger.best_f

    @property
    def best_x(self) -> Vector:
        return self.ledger.best_x

    def halt(self, reason: StopReason) -> None:
        """Stop for a reason from outside, unless it has stopped already."""
        self.ledger.reason = self.ledger.reason or reason

    def ask(self, count: int) -> tuple[int, Matrix]:
        """Ask for up to `count` points, and return the first one's trial number and the points."""
        ledger, strategy, first = self.ledger, self.strategy, self.ledger.asked
        if strategy.steady:
            strategy.ensure_free_slots(count := min(count, ledger.budget - first))
            if count > len(ledger.slots):
                ledger.reserve(count)
        points = ledger.outbox[: ledger.ask(min(count, len(ledger.slots)))].copy()
        self.keep_pending(first, len(points))
        return first, points

    def tell(
        self,
        number: int,
        value: float,
        constraints: Sequence[float] | None = None,
        *,
        ordered: bool = False,
    ) -> bool:
        """Take a trial's result; false if it came after the stop, and so does not count.

        Even then it can be the best, unless the run is `ordered` to repeat a serial one.
        """
        if number not in self.pending:
            told = 0 <= number < self.ledger.asked
            raise InputError(f"Trial {number} was {'told already' if told else 'never asked for'}.")
        ledger, score = self.ledger, value
        if ledger.reason:
            slot = self.pending.pop(number)
            if not ordered and all(g <= 0 for g in constraints or ()):
                ledger.record_late_result(slot, value)
            return False
        if constraints is None:
            ledger.tell(self.pending.pop(number), value, score)
        else:
            self._penalty = self._penalty or Penalty(self._constraints)
            feasible, score = self._penalty.score(value, constraints)
            before = self.strategy.generations
            ledger.tell(self.pending.pop(number), value if feasible else math.nan, score)
            if self.strategy.generations != before:
                self._penalty.adapt(self.strategy.values)
        if ledger.reason:
            self._restart_if_halted()
        return True

    def ask_generation(self, most: int) -> Matrix:
        """Ask for a generation without copying it. `tell_in_order` or `keep_pending` follows."""
        return self.ledger.outbox[: self.ledger.ask_generation(most)]

    def keep_pending(self, first: int, count: int) -> None:
        """Keep the last ask's trials open, to be told one by one."""
        self.pending.update(enumerate(self.ledger.slots[:count].tolist(), first))

    def tell_in_order(self, values: Sequence[float]) -> int:
        """Tell the last ask's results up to any stop, and say how many counted."""
        ledger = self.ledger
        ledger.inbox[: len(values)] = values
        told = ledger.tell_outbox(len(values))
        if ledger.reason:
            self._restart_if_halted()
        return told

    def run(self, function: Function, count: int, until_generation: int = UNLIMITED) -> None:
        """Spend up to `count` evaluations in the fused loop."""
        if function.needs_interpreter:
            cast(Kernel, Ledger.run).holding_gil(self.ledger, function, count, until_generation)
        else:
            self.ledger.run(function, count, until_generation)
        if self.ledger.reason:
            self._restart_if_halted()

    def trace(self) -> Matrix:
        ledger = self.ledger
        length = ledger.trace_length
        if not length or ledger.trace[length - 1, 0] == ledger.evaluations:
            length -= 1
        rows = ledger.trace[: length + 1].copy()
        rows[-1:] = (ledger.evaluations, ledger.best_f, ledger.step_size())
        return rows

    def _restart_if_halted(self) -> None:
        ledger, strategy = self.ledger, self.strategy
        if ledger.reason == strategy.halt and strategy.restart(
            ledger.evaluations, open_ended=self._open_ended
        ):
            ledger.reason = strategy.halt = StopReason.RUNNING
            ledger.reserve(len(strategy.scores))
