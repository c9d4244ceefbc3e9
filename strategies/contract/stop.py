"""The rules that end a run, and their names."""

from typing import Annotated

from pydantic import Field

from mulambda.strategies.common.settings import Count, Maybe, Positive, Settings

UNLIMITED = 2**62  # a count that no run reaches

REASONS = (
    "",
    "target",
    "evaluations",
    "generations",
    "seconds",
    "stagnation",
    "f_spread",
    "min_step",
    "flat",
    "collapsed",
    "ill_conditioned",
    "diverged",
    "no_value",
    "callback",
    "error",
)
(
    RUNNING,
    TARGET,
    EVALUATIONS,
    GENERATIONS,
    SECONDS,
    STAGNATION,
    F_SPREAD,
    MIN_STEP,
    FLAT,
    COLLAPSED,
    ILL_CONDITIONED,
    DIVERGED,
    NO_VALUE,
    CALLBACK,
    ERROR,
) = range(len(REASONS))


class StopSettings(Settings):
    """The first rule that holds ends the run."""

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

    @property
    def open_ended(self) -> bool:
        """Without a budget of any kind, a run also stops when it has converged."""
        return self.evaluations is None and self.generations is None and self.seconds is None
