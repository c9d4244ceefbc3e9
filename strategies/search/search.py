"""One population's run as Python sees it: ask, tell, or leave it to the fused loop."""

import contextlib
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.interrupts import deferring_ctrl_c
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.constraints.penalty import REJECTED
from mulambda.strategies.constraints.settings import ConstraintSettings
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.stop import UNLIMITED, StopReason
from mulambda.strategies.contract.strategy import AddedResult, Strategy
from mulambda.strategies.search.compiled_source import CompiledSource
from mulambda.strategies.search.constraint_handler import ConstraintHandler
from mulambda.strategies.search.doubts import find_doubt
from mulambda.strategies.search.generation_trace import Columns, GenerationTrace
from mulambda.strategies.search.given_points import GivenPoints, Measurements
from mulambda.strategies.search.history import History, Observation
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.search.moves import PointMover
from mulambda.strategies.search.opening import Opening
from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.search.task import SearchTask

FusedStepMaker = Callable[[], Callable[[], bool] | None]  # making one may compile a kernel
_NO_CONTEXT = contextlib.nullcontext()
_REJECT = ConstraintSettings.model_construct()
_WORTH_FITTING = 1.2  # times as many workers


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
    def best(self) -> Observation | None:
        """The point with that value, and its result."""

    @property
    def history(self) -> History: ...

    @property
    def standard_error(self) -> float:
        """That of `best_f` if it is the mean of several measurements, and else NaN."""

    @property
    def error(self) -> Exception | None:
        """What a plugin's kernel raised, if that ended it."""

    def doubt(self) -> str:
        """Why its best point may be no optimum, as a key of `DOUBTS`; else empty."""

    def trace(self) -> Matrix:
        """Rows of evaluations, best value and step size, ending with the present."""

    def generation_trace(self, sign: float) -> Columns:
        """What `trace=full` has sampled; of several populations, in the one with the best point."""


class Search:
    """One population's strategy and ledger, driven from Python by ask and tell.

    Trials are numbered from 0 in the order they are asked for. A search can be pickled. If a
    plugin's kernel raises, the search stops and keeps the exception, so no caller is cut short.
    """

    def __init__(
        self, choice: StrategyChoice, goal: SearchTask, seed: Seed, workers: int = 0
    ) -> None:
        self._open_ended = goal.stop.open_ended
        self.mover = PointMover.of(goal.space)
        self._constraints = ConstraintHandler(goal.constraints or _REJECT, goal.space.polytope)
        self._has_restarted = False
        self.history = History()
        self._untaught: list[Observation] = []  # known results that came during the opening
        self.description = choice.name
        # The trials in flight tell of the workers, in a replay just as in the run itself.
        follows = workers and goal.settings.follow_workers and choice.settings.is_sized_by_workers
        self._fitted_to = workers if follows else math.inf
        self.error: Exception | None = None
        self.pending: dict[int, int] = {}  # the slot of each trial that is still out
        self._generations = GenerationTrace() if goal.traces_generations else None
        # On request, as the last generation left it: by a callback's turn, the next may be drawn.
        self.keeps_population, self._kept_generation = False, 0
        self.population = np.zeros((0, goal.space.dimension)), np.zeros(0)
        self.ledger = Ledger(goal)
        self._opening: Opening | None = Opening(choice, goal, seed, workers)
        self._continue_opening()

    @property
    def strategy(self) -> Strategy:
        return self.source.strategy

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

    @property
    def best(self) -> Observation | None:
        return self.best_draw

    @property
    def best_draw(self) -> Observation | None:
        """The best single result. A plain value makes no observation, and the ledger has it."""
        ledger, observed = self.ledger, self.history.best
        if ledger.best_f == math.inf:
            return None
        if (
            observed
            and observed.evaluation.value == ledger.best_f
            and (observed.x == ledger.best_x).all()
        ):
            return observed
        return Observation(ledger.best_x.copy(), Evaluation(float(ledger.best_f)))

    @property
    def standard_error(self) -> float:
        return math.nan

    def centre(self) -> Vector:
        """The point round which it searches; for a strategy without one, the best point."""
        inner = None if self._opening else self.strategy.search_centre()
        if inner is None:
            return self.best_x.copy()
        return self.allowed(self.source.to_outer(inner))

    def allowed(self, x: Vector) -> Vector:
        """A point as it would be evaluated: within any linear constraints, and repaired."""
        try:
            return self.mover.moved(x) if self.mover else x
        except Exception as error:
            self.fail(error)
            return x

    def halt(self, reason: StopReason) -> None:
        """Stop for a reason from outside, unless it has stopped already."""
        self.ledger.halt(reason)

    def running(self) -> contextlib.AbstractContextManager[Any]:
        """A context for a long series of calls, which are quicker within it."""
        return _NO_CONTEXT

    def run_own_loop(self, step: Callable[[], None], make_fused: FusedStepMaker) -> bool:
        """Let an optimiser that owns its loop do the whole run; false for any other strategy."""
        return False

    def points_to_ask(self) -> int:
        """How many points make up the rest of the generation: one, in a steady state."""
        return self.strategy.points_to_ask()

    def ask(self, count: int) -> tuple[int, Matrix]:
        """Ask for up to `count` points, and return the first one's trial number and the points."""
        ledger, strategy, first = self.ledger, self.strategy, self.ledger.asked
        source = self.source
        if strategy.steady:
            strategy.ensure_free_slots(count := min(count, ledger.budget - first))
            if count > len(source.slots):
                source.reserve(count)
        try:
            points = source.outbox[: source.fill_outbox(min(count, len(source.slots)))].copy()
            if self.mover:
                self._move(points, first)
        except Exception as error:
            self.fail(error)
            return first, source.outbox[:0]
        self.keep_pending(first, len(points))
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

        Even then it can be the best, unless the run is `ordered` to repeat a serial one. If the
        objective was spared the point, the strategy learns of it at no cost to the budget.
        `instead` holds the result with its point, if the user has evaluated another one.
        """
        if number not in self.pending:
            told = 0 <= number < self.ledger.asked
            raise InputError(f"Trial {number} was {'told already' if told else 'never asked for'}.")
        if evaluation.is_plain and not (self.mover or instead):  # the ledger keeps all of that
            return self._tell(number, evaluation, ordered)
        slot, strategy = self.pending[number], self.strategy
        moved, distance = self.mover.close_trial(number) if self.mover else (None, 0.0)
        x = self.source.to_outer(strategy.points[slot]) if moved is None else moved
        observation = instead or Observation(x, evaluation)
        if isinstance(strategy, Measurements):
            observation.origin = "repeat"
            strategy.observations[slot] = observation
        elif instead and not self._opening:
            strategy.take_other_point(slot, strategy.box.inner(instead.x[None])[0])
        elif moved is not None and self._repair_is_kept():
            strategy.replace_point(slot, strategy.box.inner(moved[None])[0])
        best_before = self.ledger.best_f
        counts = self._tell(number, evaluation, ordered, distance)
        if counts or not ordered:
            self.history.add(observation)
        if self.ledger.best_f < best_before:
            self.ledger.best_x[:] = observation.x
        return counts

    def _repair_is_kept(self) -> bool:
        """Whether a moved point takes the drawn one's place, as it does at the bounds."""
        return not (self.strategy.keeps_drawn or self._opening)

    def _move(self, points: Matrix, first: int) -> None:
        assert self.mover is not None
        if not isinstance(self.strategy, Measurements):  # a second repair may move them on
            self.mover.move_trials(points, first)

    def _tell(
        self, number: int, evaluation: Evaluation, ordered: bool, distance: float = 0.0
    ) -> bool:
        ledger, constraints = self.ledger, evaluation.constraints
        value = score = evaluation.value
        if ledger.reason:
            slot = self.pending.pop(number)
            if not ordered and evaluation.feasible and value < ledger.best_f:
                ledger.best_f = value
                ledger.best_x[:] = self.source.to_outer(self.strategy.points[slot])
            return False
        if len(self.pending) > _WORTH_FITTING * self._fitted_to and not self._opening:
            self._fitted_to = len(self.pending)
            self.strategy.fit_workers(len(self.pending))
        before = None
        if constraints is not None:
            feasible, score = self._constraints.score(self.strategy, value, constraints, distance)
            value, before = value if feasible else math.nan, self.strategy.generations
        try:
            if evaluation.spared:
                self.source._tell_spared(self.pending.pop(number), score)
            else:
                self.source._tell(self.pending.pop(number), value, score)
        except Exception as error:
            self.fail(error)
        if before not in (None, self.strategy.generations):
            self._constraints.end_generation(self.strategy, ledger)
        self._after_results()
        return True

    def add(self, observation: Observation) -> None:
        """Take a result that it never asked for. That costs none of the budget."""
        ledger, evaluation = self.ledger, observation.evaluation
        observation.origin = "known"
        self.history.add(observation)
        if evaluation.feasible and evaluation.value < ledger.best_f:
            ledger.best_f = evaluation.value
            ledger.best_x[:] = observation.x
        self._teach(observation)
        if evaluation.feasible and evaluation.value <= ledger.target:
            self.halt(StopReason.TARGET)

    def _teach(self, known: Observation) -> None:
        """Let the strategy learn a known result, as soon as there is a strategy."""
        evaluation = known.evaluation
        score = evaluation.value
        if evaluation.constraints is not None:
            score = self._constraints.plain_score(evaluation.value, evaluation.constraints)
        if self._opening:
            self._untaught.append(known)
        elif not self.ledger.reason:
            is_best = evaluation.feasible and evaluation.value <= self.ledger.best_f
            point = self.strategy.box.inner(known.x[None])[0]
            self.strategy.add_result(AddedResult(point, evaluation, score, is_best))

    def ask_generation(self, most: int) -> Matrix:
        """Ask for a generation without copying it. `tell_in_order` or `keep_pending` follows."""
        try:
            most = min(most, 1 if self.strategy.steady else self.strategy.points_to_ask())
            points = self.source.outbox[: self.source.fill_outbox(most)]
            if self.mover:
                self._move(points, self.ledger.asked - len(points))
        except Exception as error:
            self.fail(error)
            return self.source.outbox[:0]
        return points

    def keep_pending(self, first: int, count: int) -> None:
        """Keep the last ask's trials open, to be told one by one."""
        self.pending.update(enumerate(self.source.slots[:count].tolist(), first))

    def tell_in_order(self, values: Sequence[float]) -> None:
        """Tell the last ask's results, up to any stop."""
        self.source.inbox[: len(values)] = values
        try:
            self.source.tell_outbox(len(values))
        except Exception as error:
            self.fail(error)
        self._after_results()

    def fused(self, name: str, function: Function) -> Callable[..., Any]:
        """The source's `run` or `run_one` for a function, which may need the interpreter."""
        if function.needs_interpreter:
            return partial(getattr(CompiledSource, name).holding_gil, self.source, function)
        return partial(getattr(self.source, name), function)

    def run(self, function: Function, count: int, until_generation: int = UNLIMITED) -> None:
        """Spend up to `count` evaluations in the fused loop. A Python objective may raise."""
        if self._generations and not isinstance(self.strategy, GivenPoints):
            until_generation = min(
                until_generation, max(self._generations.due, self.generations + 1)
            )
        try:
            self.fused("run", function)(count, until_generation)
        except Exception as error:
            if function.failed:
                raise
            self.fail(error)
        self._after_results()

    def generation_trace(self, sign: float) -> Columns:
        return self._generations.columns(sign) if self._generations else {}

    def step_size(self) -> float:
        try:
            return self.source.step_size()
        except Exception as error:
            self.fail(error)
            return math.nan

    def doubt(self) -> str:
        step = math.inf if self._opening else self.step_size()
        return find_doubt(self.source, step, has_restarted=self._has_restarted)

    def trace(self) -> Matrix:
        ledger = self.ledger
        length = ledger.trace_length
        if not length or ledger.trace[length - 1, 0] == ledger.evaluations:
            length -= 1
        rows = ledger.trace[: length + 1].copy()
        rows[-1:] = (ledger.evaluations, ledger.best_f, self.step_size())
        return rows

    def _after_results(self) -> None:
        trace, strategy = self._generations, self.strategy
        if (trace or self.keeps_population) and not isinstance(strategy, GivenPoints):
            if trace and strategy.generations >= trace.due:
                trace.sample(self.source)
            if self.keeps_population and strategy.generations != self._kept_generation:
                self._keep_population()
        if self.ledger.reason:
            self._restart_if_halted()
        elif self._opening:
            self._continue_opening()

    def _keep_population(self) -> None:
        (points, scores), self._kept_generation = self.strategy.population(), self.generations
        outer = np.array(list(map(self.source.to_outer, points))).reshape(-1, len(self.best_x))
        self.population = outer, np.where(scores < REJECTED, scores, math.inf)

    def _continue_opening(self) -> None:
        if self._opening and (strategy := self._opening.next_strategy()):
            self.source = CompiledSource(strategy, self.ledger)
            self.source.fit_rules()
            if not isinstance(strategy, GivenPoints):
                self._space, self._opening = self._opening.space, None
                while self._untaught:
                    self._teach(self._untaught.pop(0))

    def fail(self, error: Exception) -> None:
        """Stop for an error of a plugin's, or of a user's rule."""
        self.error, self.ledger.reason = self.error or error, StopReason.ERROR

    def _restart_if_halted(self) -> None:
        ledger, strategy = self.ledger, self.strategy
        if strategy.halt == StopReason.ERROR:
            name, most = type(strategy).__name__, len(strategy.scores)
            self.fail(ValueError(f"{name} set batch to {strategy.batch}; it must be 1 to {most}."))
        elif ledger.reason == strategy.halt:
            with deferring_ctrl_c():
                if strategy.restart(ledger.evaluations, open_ended=self._open_ended):
                    self._has_restarted = True
                    self._constraints.restart()
                    ledger.reason = strategy.halt = StopReason.RUNNING
                    self.source.reserve(len(strategy.scores))
