"""Problems that come in numbered instances, which the runs of a cell meet in turn."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from mulambda.experiments.problems.problem import Problem
from mulambda.strategies.common.settings import Count, Maybe

MOST_INSTANCES = 100_000
_Number = Annotated[Count, Field(le=MOST_INSTANCES)]
_Numbers = Annotated[
    tuple[_Number, ...],
    Field(min_length=1),
    BeforeValidator(lambda given: [given] if isinstance(given, int) else given),
]


def instance_number(run: int, only: int | None, listed: Sequence[int] | None) -> int:
    """The instance that a run meets, given `problem.instance` and `problem.instances`."""
    if listed:
        return listed[run % len(listed)]
    return only or run % MOST_INSTANCES + 1


class InstancedProblem(Problem):
    """The base of the problems that have instances."""

    instance_: Maybe[_Number] = Field(
        default=None,
        description="one instance for all runs; by default run 0 meets instance 1, and so on",
    )
    instances: Maybe[_Numbers] = Field(
        default=None, description="instead, a list that the runs meet in turn, by default once each"
    )

    _later_keys = ("instances",)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.instance_ and self.instances:
            raise ValueError("Give problem.instance or problem.instances, not both.")
        return self

    @property
    def usual_runs(self) -> int:
        return len(self.instances) if self.instances else super().usual_runs

    def number_of(self, run: int) -> int:
        return instance_number(run, self.instance_, self.instances)
