"""`problem=python`: a function or class in a user's file or module."""

import inspect
from pathlib import Path
from typing import Any, Self

from pydantic import Field

from mulambda.experiments.problems.own import OwnProblem
from mulambda.platform.objectives.errors import describe
from mulambda.platform.objectives.isolated import IsolatedObjective
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.python import PythonObjective
from mulambda.platform.objectives.sources import Reference, import_root
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.space.space import Space


class PythonProblem(OwnProblem):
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
                found = _loaded(_reference(text, self.folder), f"problem.{key}")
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
        files = [_reference(text, None).folder for text in texts if ".py:" in text]
        return tuple(dict.fromkeys([*files, *filter(None, [self.folder])]))

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        objective = PythonObjective(
            _reference(self.function, self.folder, self.options),
            self.n,
            constraints=[_reference(self.constraints, self.folder)] if self.constraints else (),
            variables=self.named,
            vectorized=self.vectorized,
            sign=self.sign,
            delay=self.delay,
            policy=self.policy,
        )
        return space, IsolatedObjective(objective) if self.timeout else objective


def _reference(text: str, folder: str | None, options: dict[str, Any] | None = None) -> Reference:
    place = text.rpartition(":")[0]
    home = Path(place).parent if place.endswith(".py") else folder or Path.cwd()
    return Reference(text, str(home), options or {})


def _loaded(reference: Reference, key: str) -> Any:
    try:
        return reference.load()
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: importing it failed.\n{describe(error)}") from None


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
