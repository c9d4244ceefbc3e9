"""A point with its result."""

from dataclasses import dataclass
from typing import Any, Literal

from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import Evaluation

# Why a point was evaluated. A probe finds scales, and a repeat measures noise. A known one was paid
# for earlier, and so was one outside today's space, which a model learns from but cannot win.
Origin = Literal["search", "listed", "start", "probe", "repeat", "known", "outside"]


@dataclass(slots=True, eq=False)
class Observation:
    """A point as it was evaluated, in the space's coordinates, with its result."""

    x: Vector
    evaluation: Evaluation
    origin: Origin = "search"
    point: Any = None  # the user's own form of `x`, which decoding might miss by a digit
