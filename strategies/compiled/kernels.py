"""Functions and methods that numba compiles on first use, with types from their annotations."""

import ctypes
import functools
import inspect
import typing
from collections.abc import Callable
from types import MethodType
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
_C_TYPES = {int: ctypes.c_int64, float: ctypes.c_double, type(None): None}


class Kernel:
    """One compiled function. numba is imported only when it is first needed."""

    def __init__(
        self, function: Callable[..., Any], *, virtual: bool = False, fast: bool = False
    ) -> None:
        self.function, self.virtual, self.fast = function, virtual, fast
        self.owner: type | None = None
        self.__doc__ = function.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self.owner = owner

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else MethodType(self._entry, instance)

    def __call__(self, *args: Any) -> Any:
        return self.function(*args)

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
    def is_ours(self) -> bool:
        """False for a user's kernel, and for a closure, which may wrap a user's code."""
        return self.function.__module__.startswith("mulambda.") and not self.function.__closure__

    @functools.cached_property
    def linkable(self) -> Any:
        """The form that other kernels call."""
        from mulambda.strategies.compiled import compiler

        return compiler.linkable(self)

    @functools.cached_property
    def address(self) -> int:
        """The function pointer behind virtual calls and calls from Python."""
        if self.is_ours:
            from mulambda.strategies.compiled import machine_code

            return machine_code.address_of(self)
        from mulambda.strategies.compiled import compiler

        self._kept_alive = compiler.users_function(self)
        return int(self._kept_alive.address)

    @functools.cached_property
    def _entry(self) -> Callable[..., Any]:
        return self._callable(ctypes.CFUNCTYPE)

    @functools.cached_property
    def holding_interpreter(self) -> Callable[..., Any]:
        """The method for Python to call without letting go of its lock, and with `self`."""
        return self._callable(ctypes.PYFUNCTYPE)

    def _callable(self, convention: Callable[..., Any]) -> Callable[..., Any]:
        arguments, result = self.annotations
        prototype = convention(*map(self._c_type, (result, *arguments)))
        return cast(Callable[..., Any], prototype(self.address))

    def _c_type(self, kind: Any) -> Any:
        if isinstance(kind, type) and hasattr(kind, "_virtual_offsets"):
            return ctypes.c_void_p
        if isinstance(kind, type) and kind in _C_TYPES:
            return _C_TYPES[kind]
        raise TypeError(f"only compiled code can call {self.function.__qualname__}")


def kernel(function: F) -> F:
    """Compile a function, or a method of a `Struct`."""
    return cast(F, Kernel(function))


def fast_kernel(function: F) -> F:
    """Compile an inner loop whose sums may be reordered. NaN and inf keep their meaning."""
    return cast(F, Kernel(function, fast=True))


def virtual(function: F) -> F:
    """Compile a method that subclasses override; kernels call it through a function pointer."""
    return cast(F, Kernel(function, virtual=True))
