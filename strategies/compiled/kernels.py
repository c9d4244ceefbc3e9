"""Functions and methods that numba compiles on first use, with types from their annotations."""

import ctypes
import functools
import threading
from collections.abc import Callable
from types import MethodType
from typing import Any, TypeVar, cast

from mulambda.strategies.common.clock import run_clock_paused
from mulambda.strategies.common.interrupts import deferring_ctrl_c
from mulambda.strategies.compiled.definition import KernelDefinition
from mulambda.strategies.compiled.failures import raise_kept_exception
from mulambda.strategies.compiled.fields import StructLayout
from mulambda.strategies.compiled.interpreter import INTERPRETING, interpreted

F = TypeVar("F", bound=Callable[..., Any])
_C_TYPES = {int: ctypes.c_int64, float: ctypes.c_double, type(None): None}
_LOCK = threading.RLock()
_CHECKED_KERNELS: list["Kernel"] = []
_CTYPES_FUNCTIONS: list[Any] = []


class Kernel(KernelDefinition):
    """A compiled function as Python calls it. numba is imported only when it is first needed."""

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else MethodType(self._releasing_gil, instance)

    def __call__(self, *args: Any) -> Any:
        return self.function(*args)

    @functools.cached_property
    def address(self) -> int:
        """The function pointer behind virtual calls and calls from Python."""
        with run_clock_paused(), _LOCK:
            if self.is_built_in:
                from mulambda.strategies.compiled.machine_code import load_machine_code

                if address := load_machine_code(self):
                    return address
            return self._compile_checked()

    def _compile_checked(self) -> int:
        with deferring_ctrl_c():  # numba does not recover from one
            from mulambda.strategies.compiled.plugin_compiler import compile_checked

            address = compile_checked(self)
            # Until now no kernel could raise, and calls were spared the time to look.
            for function in () if _CHECKED_KERNELS else _CTYPES_FUNCTIONS:
                function.errcheck = raise_kept_exception
            _CHECKED_KERNELS.append(self)
        return address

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
        function = prototype(self.address)
        with _LOCK:
            _CTYPES_FUNCTIONS.append(function)
            if _CHECKED_KERNELS:
                function.errcheck = raise_kept_exception
        return cast(Callable[..., Any], function)

    def _c_type(self, kind: Any) -> Any:
        if isinstance(kind, type) and issubclass(kind, StructLayout):
            return ctypes.c_void_p
        if isinstance(kind, type) and kind in _C_TYPES:
            return _C_TYPES[kind]
        raise TypeError(f"only compiled code can call {self.function.__qualname__}")


def kernel(function: F) -> F:
    """A decorator that compiles a function, or a method of a strategy, scheme or `Function`."""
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


def declaration_of(member: Any) -> str:
    """The first line of a kernel's source, for a message."""
    return cast(Kernel, kernel_of(member)).declaration


def _compiled_or_interpreted(function: F, compiled: Kernel) -> F:
    if not INTERPRETING:
        return cast(F, compiled)
    plain = interpreted(function)
    plain.__kernel__ = compiled
    return cast(F, plain)
