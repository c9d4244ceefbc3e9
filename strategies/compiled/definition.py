"""A kernel before it is compiled."""

import functools
import inspect
import re
import typing
from collections.abc import Callable
from typing import Any

from mulambda.strategies.compiled.fields import type_name
from mulambda.strategies.compiled.sources import source_version


class KernelDefinition:
    """A kernel's Python function, its types and its flags: all that the compiler needs."""

    def __init__(
        self, function: Callable[..., Any], *, virtual: bool = False, fast: bool = False
    ) -> None:
        self.function, self.virtual, self.fast = function, virtual, fast
        self.owner: type | None = None
        self.__doc__ = function.__doc__
        # A closure is not this package's own, since it may wrap a user's code.
        self.is_built_in = function.__module__.startswith("mulambda.") and not function.__closure__
        file = function.__code__.co_filename
        self.source_version = source_version(file) if self.is_built_in else ""
        self.symbol = re.sub(
            r"\W", "_", f"{function.__module__}.{function.__qualname__}", flags=re.A
        )
        if not self.is_built_in:  # a file that is read again defines the same names
            self.symbol += f"_{id(self):x}"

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

    def check_overrides(self, base: "KernelDefinition") -> None:
        """Raise unless it takes and returns what the base's does, as compiled callers assume."""
        if self.annotations[0][1:] == base.annotations[0][1:] and (
            self.annotations[1] == base.annotations[1]
        ):
            return
        raise TypeError(f"{self.function.__qualname__} must be declared as {base.declaration}")

    @property
    def declaration(self) -> str:
        """The first line of its source, such as `draw(self, slot: int, point: Vector) -> None`."""
        (_, *kinds), result = self.annotations
        first, *names = inspect.signature(self.function).parameters
        arguments = [f"{n}: {type_name(kind)}" for n, kind in zip(names, kinds, strict=True)]
        return f"{self.function.__name__}({', '.join([first, *arguments])}) -> {type_name(result)}"
