"""The one form to which every optimiser in plain Python is brought."""

import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mulambda.strategies.common.settings import MAX_POPULATION
from mulambda.strategies.compiled import Indices, Matrix, Vector
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.stop import StopReason


class ToldRows(NamedTuple):
    """Some points with their results, a row each. A point without a value has +inf."""

    points: Matrix  # as they were proposed, before any repair or rounding
    numbers: Indices  # counted from 0, in the order of proposal
    scores: Vector  # the values, with any penalty for violated constraints
    values: Vector  # with several objectives, a row for each point
    constraints: Matrix  # they hold where they are at most 0; NaN if the evaluation failed
    residuals: Mapping[int, Vector | None] = {}  # of a fit, by row


class KnownRow(NamedTuple):
    """A result that was never asked for, in the form of one of the `ToldRows`."""

    point: Vector
    value: Any
    constraints: Vector
    residuals: Vector | None
    is_outside: bool  # of the space, and so no place to go


class Proposer(ABC):
    """Proposes points and learns their results. None of the user's code runs before `ask`."""

    has_converged = False  # by its own account
    stop_reason = StopReason.RUNNING  # why it proposes no more, if it can say
    proposes_start = False  # its first point is the given start
    first_step_size = math.nan  # before any result
    restarts = False  # it starts afresh once it has converged, and ends an open run itself

    @abstractmethod
    def ask(self) -> Matrix:
        """More points. None at all ends the run, unless results are still out."""

    @abstractmethod
    def tell(self, rows: ToldRows) -> None: ...

    def more(self, count: int) -> Matrix:
        """Up to this many further points for the generation that is out, if it can grow."""
        return np.zeros((0, 0))

    @property
    def step_size(self) -> float:
        return math.nan

    @property
    def centre(self) -> Vector | None:
        """The point round which it searches, if it has one."""
        return None

    def step_shape(self) -> StepShape:
        return StepShape()

    def add(self, known: KnownRow) -> None:  # noqa: B027
        """Learn of a result that it never asked for."""

    def take_other_point(self, number: int, point: Vector) -> None:  # noqa: B027
        """Learn that this point was evaluated in the place of one that is out."""

    def allow_for_noise(self) -> None:  # noqa: B027
        """Learn that the objective is noisy."""

    def widen(self) -> None:  # noqa: B027
        """Lengthen the steps, since noise hides all progress."""

    def close(self) -> None:  # noqa: B027
        """Called when the run has stopped."""


def as_points(given: Any, n: int, source: str) -> Matrix:
    """A checked copy of an optimiser's point or points, as rows."""
    try:
        points = np.atleast_2d(np.asarray(given, float))
    except (TypeError, ValueError):
        raise TypeError(f"{source} {reprlib.repr(given)}, which are no points.") from None
    if not points.size:
        return np.zeros((0, n))
    if points.ndim != 2 or points.shape[1] != n:
        raise ValueError(
            f"{source} the shape {np.shape(given)}, but each row must be a point of {n} numbers."
        )
    if len(points) > MAX_POPULATION:
        raise ValueError(f"{source} {len(points):,} points; the limit is {MAX_POPULATION:,}.")
    return points.copy()
