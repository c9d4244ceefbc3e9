"""What a user's Python function and external program have in common."""

import logging
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from mulambda.experiments.problems.problem import Numbers, Problem
from mulambda.platform.objectives.objective import CallPolicy
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.space.space import Space
from mulambda.strategies.space.variables import Variables

_LOG = logging.getLogger("mulambda")


class UserProblem(CallPolicy, Problem):
    """The base of a user's own problems, whose variables are a plain vector or have names."""

    own: ClassVar[bool] = True

    variables: dict[str, Any] | None = Field(
        default=None, description="named variables, instead of a vector"
    )
    lower: Numbers | None = Field(
        default=None, description="one bound for all variables, or one for each"
    )
    upper: Numbers | None = Field(default=None, description="likewise")
    start: float | tuple[float, ...] | dict[str, Any] | None = Field(
        default=None, description="the start point; by default anywhere within the bounds"
    )
    maximize: bool = Field(default=False, description="look for the largest value")

    def unused_keys(self) -> set[str]:
        return {"lower", "upper", "sigma0"} if self.variables is not None else set()

    @cached_property
    def named_variables(self) -> Variables | None:
        if self.variables is None:
            return None
        if not isinstance(self.start, dict | None):
            raise InputError("With named variables, write problem.start={name: value, ...}.")
        return Variables.of(self.variables, "problem.variables").starting_at(self.start)

    @property
    def maximised(self) -> bool:
        return self.maximize

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    @property
    def policy(self) -> CallPolicy:
        return CallPolicy(**{key: getattr(self, key) for key in CallPolicy.model_fields})

    def resolved(self) -> Self:
        lists = (self.start, self.lower, self.upper, self.sigma0)
        if (
            not self.named_variables
            and not self.dimension
            and not any(isinstance(v, tuple) for v in lists)
        ):
            raise InputError("Set problem.dimension, or name the variables in problem.variables.")
        for doubt in self.named_variables.doubts if self.named_variables else ():
            _LOG.warning("Warning: %s", doubt)
        n = self.space("none").dimension
        if self.dimension not in (None, n):
            raise InputError(f"problem.dimension is {self.dimension}, but there are {n} variables.")
        return self.model_copy(update={"dimension": n})

    def default_bounds(self) -> str:
        space = self.space("none")
        return "reflect" if np.isfinite([space.lower, space.upper]).any() else "none"

    def space(self, bounds: str) -> Space:
        if self.named_variables is None:
            if self.start is None and self.lower is None and self.upper is None:
                raise InputError("Set problem.start, or problem.lower and problem.upper.")
            given = {"sigma0": self.sigma0, "lower": self.lower, "upper": self.upper}
            return Space.of(self.dimension, x0=self.start, bounds=bounds, **given)  # type: ignore[arg-type]
        return self.named_variables.space(bounds)
