"""The rules that end a run, and their names."""

import enum
from typing import Annotated

from pydantic import Field

from mulambda.strategies.common.settings import Count, Maybe, Positive, Settings

UNLIMITED = 2**62  # a count that no run reaches


class StopReason(enum.IntEnum):
    """Why a run ended. Only `RUNNING` is false."""

    RUNNING = 0
    TARGET = enum.auto()
    EVALUATIONS = enum.auto()
    GENERATIONS = enum.auto()
    SECONDS = enum.auto()
    STAGNATION = enum.auto()
    F_SPREAD = enum.auto()
    MIN_STEP = enum.auto()
    FLAT = enum.auto()
    COLLAPSED = enum.auto()
    ILL_CONDITIONED = enum.auto()
    DIVERGED = enum.auto()
    NO_VALUE = enum.auto()
    CALLBACK = enum.auto()
    ERROR = enum.auto()
    FINISHED = enum.auto()

    @property
    def label(self) -> str:
        """The name in results and files, which is empty for `RUNNING`."""
        return self.name.lower() if self else ""

    @classmethod
    def from_label(cls, label: str) -> "StopReason":
        return cls[str(label).upper() or "RUNNING"]


class StopSettings(Settings):
    """The stop rules of a run. The first that holds ends it."""

    target: Maybe[float] = Field(default=None, description="a value at or below this is a success")
    evaluations: Maybe[Count] = Field(default=None, description="the budget")
    generations: Maybe[Count] = Field(default=None, description="the most generations")
    seconds: Maybe[Positive] = Field(
        default=None, description="the most time, virtual when simulated"
    )
    stagnation: Maybe[Count] = Field(default=None, description="evaluations without improvement")
    f_spread: Maybe[Annotated[float, Field(ge=0)]] = Field(
        default=None, description="the gap from the best parent to the worst"
    )
    min_step: Maybe[Positive] = Field(default=None, description="the smallest step size")
    errors_in_a_row: Maybe[Count] = Field(
        default=None, description="failed calls that end the run; by default, any outage does"
    )

    _later_keys = ("errors_in_a_row",)

    @property
    def open_ended(self) -> bool:
        """Whether the run has no budget of any kind, and so stops when it has converged."""
        return self.evaluations is None and self.generations is None and self.seconds is None

    @property
    def needs_generations(self) -> bool:
        """Whether some rule is meant for whole generations, which no model's search evaluates."""
        return self.generations is not None or self.f_spread is not None
