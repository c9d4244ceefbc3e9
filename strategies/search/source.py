"""The interface of all that a search takes its points from, and the simplest source: a list."""

import contextlib
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mulambda.strategies.compiled import Matrix, Struct, Vector, kernel
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.search.observation import Observation, Origin
from mulambda.strategies.space.box import Box

Tickets = Sequence[int]
_NO_CONTEXT = contextlib.nullcontext()


class Source:
    """A source of points: a compiled strategy, an optimiser in plain Python, or a list.

    Points are in the objective's coordinates. A *ticket* is the source's own number for a point
    that is out. A source counts its points and results in the search's ledger itself, since the
    fused loop cannot return to Python for that.
    """

    origin: Origin = "search"
    generations = 0
    takes_values = False  # it has a quicker way than `tell` for results that are plain numbers

    def points_to_ask(self) -> int:
        """The number of points in the rest of the generation: one, in a steady state."""
        raise NotImplementedError

    def ask(self, count: int) -> tuple[Tickets, Matrix]:
        """Hand out up to `count` points, in an array of the caller's own."""
        raise NotImplementedError

    def tell(self, ticket: int, observation: Observation, score: float) -> None:
        """Take a result. `score` is the value with any penalty, and is never NaN."""
        raise NotImplementedError

    def tell_value(self, ticket: int, value: float) -> None:
        """Take a result that is a plain number, if the source `takes_values`."""
        raise NotImplementedError

    def tell_values(self, values: Sequence[float]) -> None:
        """Likewise for all of the last ask, in order and up to any stop."""
        raise NotImplementedError

    def run(self, function: Function, count: int, until_generation: int) -> bool:
        """Spend up to `count` evaluations in compiled code; false if there is no such loop."""
        return False

    def take_repair(self, ticket: int, x: Vector) -> None:
        """Learn where the user's rules have moved a point that is out."""

    def take_other_point(self, ticket: int, x: Vector) -> None:
        """Learn that the user has evaluated `x` in the place of a point that is out."""

    def fit_workers(self, workers: int) -> None:
        """Adapt to more asynchronous workers than there have been so far."""


class StrategySource(Struct, Source):
    """The source that runs a search's strategy, and so has a centre, steps and a population.

    A strategy has coordinates of its own, which `box` maps to the objective's.
    """

    ledger: Ledger
    box: Box
    _inner: Vector  # Python cannot pass arrays to a kernel
    _outer: Vector

    def __init__(self, ledger: Ledger, box: Box, sigma0: float, *, steady: bool) -> None:
        self.ledger = ledger
        self.box = box
        self.sigma0 = sigma0
        self.steady = steady  # it learns result by result, and in any order
        self._inner = np.empty(len(box.free))
        self._outer = np.empty(len(ledger.best_x))

    @property
    def batch(self) -> int:
        """The number of results that make a generation."""
        raise NotImplementedError

    @property
    def capacity(self) -> int:
        """The most points that it has had out, or has made room for."""
        raise NotImplementedError

    @property
    def parent_scores(self) -> Vector:
        raise NotImplementedError

    @property
    def accepted(self) -> int:
        """The offspring that took a parent's place; 0 for good if they are not counted."""
        return 0

    @property
    def says_converged(self) -> bool:
        """Whether the strategy has ended by a test of convergence of its own."""
        return False

    @property
    def has_seen_all(self) -> bool:
        """Whether the strategy has evaluated every point of a finite space."""
        return False

    def evaluates_first(self, x: Vector) -> bool:
        """Whether this given start is the first point that the strategy asks for."""
        raise NotImplementedError

    def is_between_generations(self) -> bool:
        raise NotImplementedError

    def fit_rules(self) -> None:
        """Give the ledger the default stop rules that suit the strategy."""
        raise NotImplementedError

    def add(self, known: Observation, score: float) -> None:
        """Learn from a result that was never asked for."""
        raise NotImplementedError

    def failed_point(self) -> tuple[Tickets, Matrix]:
        """The point at which `run` was left because the function failed."""
        raise NotImplementedError

    def step_size(self) -> float:
        raise NotImplementedError

    def step_shape(self) -> StepShape:
        raise NotImplementedError

    def centre(self) -> Vector | None:
        """The point round which the strategy searches, if any, in its own coordinates."""
        raise NotImplementedError

    def last_generation(self) -> tuple[Matrix, Vector]:
        """The generation that has just ended, in the strategy's coordinates, with its scores."""
        raise NotImplementedError

    def population(self) -> tuple[Matrix, Vector]:
        """The parents with their scores or, if the strategy keeps none, the last generation."""
        return self.last_generation()

    def allow_for_noise(self) -> None:
        """Learn that the objective is noisy."""

    def widen(self) -> None:
        """Lengthen the steps, since noise hides all progress."""

    def restart(self, *, open_ended: bool) -> bool:
        """After a stop: start afresh if the strategy itself has halted, and that is its way."""
        return False

    def close(self) -> None:
        """Release what the strategy holds. No further point is asked for."""

    def running(self) -> contextlib.AbstractContextManager[Any]:
        """A context for a long series of calls, which are quicker within it."""
        return _NO_CONTEXT

    def fused(self, name: str, function: Function) -> Callable[..., Any]:
        """A kernel of this source bound to a function, which may need the interpreter."""
        if function.needs_interpreter:
            return partial(getattr(type(self), name).holding_gil, self, function)
        return partial(getattr(self, name), function)

    def to_inner(self, x: Vector) -> Vector:
        """A point of the objective's, in the strategy's coordinates."""
        inner: Vector = self.box.inner(x[None])[0]
        return inner

    def to_outer(self, point: Vector) -> Vector:
        """A point of the strategy's, as the objective would get it."""
        self._inner[:] = point
        self._convert()
        return self._outer.copy()

    @kernel
    def _convert(self) -> None:
        self.box.to_outer(self._inner, self._outer)


class PointList(Source):
    """A source that hands out given points in order, and keeps their results.

    `step` is the step size of the strategy that waits meanwhile, for the trace.
    """

    def __init__(self, points: Matrix, origin: Origin, ledger: Ledger, step: float) -> None:
        self.points = points
        self.origin = origin
        self.scores = np.full(len(points), math.inf)
        self.observations: dict[int, Observation] = {}  # by row
        self._ledger = ledger
        self._step = step
        self._asked = 0

    @property
    def done(self) -> bool:
        return len(self.observations) == len(self.points)

    def points_to_ask(self) -> int:
        return len(self.points) - self._asked

    def ask(self, count: int) -> tuple[Tickets, Matrix]:
        first = self._asked
        self._asked += self._ledger.admit(self.points[first : first + count])
        return range(first, self._asked), self.points[first : self._asked].copy()

    def tell(self, ticket: int, observation: Observation, score: float) -> None:
        self.observations[ticket] = observation
        self.scores[ticket] = score
        self._ledger.record(observation, score, self._step)
