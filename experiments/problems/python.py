"""`problem=python`: a function or class in a user's file or module."""

import inspect
from typing import Any, Self

from pydantic import Field

from mulambda.experiments.problems.user import UserProblem, function_reference
from mulambda.platform.objectives.isolated import IsolatedObjective
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.python import PythonObjective
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.space.space import Space


class PythonProblem(UserProblem):
    """Your own Python function, or a class that is set up once per worker."""

    function: str = Field(description="FILE.py:NAME or module:NAME")
    options: dict[str, Any] = Field(
        default={}, description="keyword arguments for the function or class"
    )
    constraints: str | None = Field(
        default=None, description="likewise; returns values that must be ≤ 0"
    )
    vectorized: bool = Field(default=False, description="it takes one row per point")

    function_keys = ("function", "constraints", *UserProblem.function_keys)

    def resolved(self) -> Self:
        found = self._with_functions_found()
        _check_options(function_reference(found.function, found.folder).load(), self.options)
        return found._with_dimension()

    @property
    def constrained(self) -> bool:
        return self.constraints is not None or super().constrained

    @property
    def folders(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*super().folders, *filter(None, [self.folder])]))

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        objective = PythonObjective(
            function_reference(self.function, self.folder, self.options),
            self.n,
            constraints=list(filter(None, [self.function_of("constraints")])),
            variables=self.named_variables,
            vectorized=self.vectorized,
            sign=self.sign,
            delay=self.delay,
            policy=self.policy,
            named_outputs=self.named_outputs,
            feasible=self.function_of("feasible"),
        )
        return space, IsolatedObjective(objective) if self.timeout else objective


def _check_options(found: Any, options: dict[str, Any]) -> None:
    try:
        signature = inspect.signature(found)
    except (TypeError, ValueError):  # written in C
        return
    try:
        signature.bind(*([] if inspect.isclass(found) else ["x"]), **options)
    except TypeError as error:
        raise InputError(
            f"problem.function cannot be called ({error}): it gets one point, and a class or "
            "function takes further arguments from problem.options."
        ) from None
