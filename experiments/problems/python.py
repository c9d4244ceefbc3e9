"""`problem=python`: a function or class in a user's file or module."""

import inspect
from pathlib import Path
from typing import Any, Self

from pydantic import Field

from mulambda.experiments.problems.user import UserProblem
from mulambda.platform.objectives.errors import describe_error
from mulambda.platform.objectives.isolated import IsolatedObjective
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.python import PythonObjective
from mulambda.platform.objectives.reference import FunctionReference
from mulambda.platform.objectives.sources import folder_to_send
from mulambda.platform.objectives.user_modules import import_root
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
    folder: str | None = Field(
        default=None, description="set for you: where a module is imported from"
    )

    def resolved(self) -> Self:
        update: dict[str, Any] = {"folder": self.folder}
        for key in ("function", "constraints"):
            if text := getattr(self, key):
                place, colon, name = text.rpartition(":")
                if place.endswith(".py"):
                    text = update[key] = f"{Path(place).expanduser().absolute()}{colon}{name}"
                found = _load_or_explain(_function_reference(text, self.folder), f"problem.{key}")
                if not place.endswith(".py"):
                    update["folder"] = update["folder"] or import_root(found)
                if key == "function":
                    _check_options(found, self.options)
        return super(PythonProblem, self.model_copy(update=update)).resolved()

    @property
    def constrained(self) -> bool:
        return self.constraints is not None

    @property
    def folders(self) -> tuple[str, ...]:
        texts = filter(None, (self.function, self.constraints))
        files = [folder_to_send(Path(text.rpartition(":")[0])) for text in texts if ".py:" in text]
        return tuple(dict.fromkeys([*files, *filter(None, [self.folder])]))

    @property
    def references(self) -> list[FunctionReference]:
        texts = filter(None, (self.function, self.constraints))
        return [_function_reference(text, self.folder) for text in texts]

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        objective = PythonObjective(
            _function_reference(self.function, self.folder, self.options),
            self.n,
            constraints=[_function_reference(self.constraints, self.folder)]
            if self.constraints
            else (),
            variables=self.named_variables,
            vectorized=self.vectorized,
            sign=self.sign,
            delay=self.delay,
            policy=self.policy,
        )
        return space, IsolatedObjective(objective) if self.timeout else objective


def _function_reference(
    text: str, folder: str | None, options: dict[str, Any] | None = None
) -> FunctionReference:
    place = text.rpartition(":")[0]
    home = Path(place).parent if place.endswith(".py") else folder or Path.cwd()
    return FunctionReference(text, str(home), options or {})


def _load_or_explain(reference: FunctionReference, key: str) -> Any:
    try:
        return reference.load()
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: importing it failed.\n{describe_error(error)}") from None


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
