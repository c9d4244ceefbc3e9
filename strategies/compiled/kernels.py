"""Functions and methods that numba compiles on first use, with types from their annotations."""

import ctypes
import functools
from collections.abc import Callable
from types import MethodType
from typing import Any, TypeVar, cast

from mulambda.strategies.compiled.definition import KernelDefinition
from mulambda.strategies.compiled.fields import StructLayout
from mulambda.strategies.compiled.interpreter import INTERPRETING, interpreted

F = TypeVar("F", bound=Callable[..., Any])
_C_TYPES = {int: ctypes.c_int64, float: ctypes.c_double, type(None): None}


class Kernel(KernelDefinition):
    """A compiled function as Python calls it. numba is imported only when it is first needed."""

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else MethodType(self._releasing_gil, instance)

    def __call__(self, *args: Any) -> Any:
        return self.function(*args)

    @functools.cached_property
    def address(self) -> int:
        """The function pointer behind virtual calls and calls from Python."""
        if self.is_built_in:
            from mulambda.strategies.compiled import machine_code

            return machine_code.kernel_address(self)
        from mulambda.strategies.compiled import compiler

        self._kept_alive = compiler.compile_plugin_kernel(self)
        return int(self._kept_alive.address)

    @functools.cached_property
    def _releasing_gil(self) -> Callable[..., Any]:
        return self._ctypes_function(ctypes.CFUNCTYPE)

    @functools.cached_property
    def holding_gil(self) -> Callable[..., Any]:
        """The kernel as an unbound function that keeps the GIL, and so may call Python."""
        return self._ctypes_function(ctypes.PYFUNCTYPE)

    def _ctypes_function(self, convention: Callable[..., Any]) -> Callable[..., Any]:
        arguments, result = self.annotations
        prototype = convention(*map(self._c_type, (result, *arguments)))
        return cast(Callable[..., Any], prototype(self.address))

    def _c_type(self, kind: Any) -> Any:
        if isinstance(kind, type) and issubclass(kind, StructLayout):
            return ctypes.c_void_p
        if isinstance(kind, type) and kind in _C_TYPES:
            return _C_TYPES[kind]
        raise TypeError(f"only compiled code can call {self.function.__qualname__}")


def kernel(function: F) -> F:
    """Compile a function, or a method of a `Struct`."""
    return _compiled_or_interpreted(function, Kernel(function))


def fast_kernel(function: F) -> F:
    """Compile an inner loop whose sums may be reordered. NaN and inf keep their meaning."""
    return _compiled_or_interpreted(function, Kernel(function, fast=True))


def virtual(function: F) -> F:
    """Compile a method that subclasses override; kernels call it through a function pointer."""
    return _compiled_or_interpreted(function, Kernel(function, virtual=True))


def kernel_of(member: Any) -> Kernel | None:
    """The kernel behind a decorated function; None for anything else."""
    found = getattr(member, "__kernel__", member)
    return found if isinstance(found, Kernel) else None


def _compiled_or_interpreted(function: F, compiled: Kernel) -> F:
    if not INTERPRETING:
        return cast(F, compiled)
    plain = interpreted(function)
    plain.__kernel__ = compiled
    return cast(F, plain)
