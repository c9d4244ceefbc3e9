"""A kernel before it is compiled."""

import functools
import inspect
import typing
from collections.abc import Callable
from typing import Any


class KernelDefinition:
    """A kernel's Python function, its types and its flags: all that the compiler needs."""

    def __init__(
        self, function: Callable[..., Any], *, virtual: bool = False, fast: bool = False
    ) -> None:
        self.function, self.virtual, self.fast = function, virtual, fast
        self.owner: type | None = None
        self.__doc__ = function.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self.owner = owner

    @functools.cached_property
    def annotations(self) -> tuple[list[Any], Any]:
        """The types of the arguments, `self` included, and of the result."""
        hints = typing.get_type_hints(self.function, include_extras=True)
        names = list(inspect.signature(self.function).parameters)
        if self.owner is not None:
            hints[names[0]] = self.owner
        if missing := [name for name in (*names, "return") if name not in hints]:
            raise TypeError(f"{self.function.__qualname__} needs a type for {', '.join(missing)}")
        return [hints[name] for name in names], hints["return"]

    @property
    def is_built_in(self) -> bool:
        """Whether it is this package's own. A closure is not, since it may wrap a user's code."""
        return self.function.__module__.startswith("mulambda.") and not self.function.__closure__
