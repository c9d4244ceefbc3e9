"""A Python callable in the fused loop, which calls it through CPython's own interface.

Returning to Python for every generation would cost more than a cheap function does.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from mulambda.platform.objectives.returned import as_value
from mulambda.strategies.compiled import Matrix, Vector, kernel
from mulambda.strategies.compiled.intrinsics import call_c
from mulambda.strategies.compiled.vectors import copy
from mulambda.strategies.contract.function import Function

_NUMBERS_PER_BLOCK = 4096
_ITEM, _CALL, _RELEASE, _IS_INSTANCE, _AS_DOUBLE = (
    ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value or 0
    for name in (
        "PySequence_GetItem",
        "PyObject_CallOneArg",
        "Py_DecRef",
        "PyObject_IsInstance",
        "PyFloat_AsDouble",
    )
)


class PythonCallback(Function):
    """A Python callable that the fused loop calls through CPython's C interface.

    Each call gets a row of a block that is never used again, and so an array of its own. An
    exception stays set while the loop returns, and is raised from there.
    """

    needs_interpreter = True

    _sign: float
    _block: Matrix
    _used: int
    # The addresses of CPython's functions, which differ between processes, and of objects.
    _item: int
    _call: int
    _release: int
    _is_instance: int
    _as_double: int
    _callable: int
    _rows: int
    _allocator: int
    _float: int
    _converter: int
    _own: int

    def __init__(self, function: Callable[[Vector], Any], dimension: int, sign: float) -> None:
        super().__init__(dimension)
        self._function, self._sign = function, sign
        self._item, self._call, self._release = _ITEM, _CALL, _RELEASE
        self._is_instance, self._as_double = _IS_INSTANCE, _AS_DOUBLE
        self._callable, self._float, self._converter = id(function), id(float), id(as_value)
        self._own, self._allocator = id(self), id(PythonCallback.allocate_block)
        self.allocate_block()

    def allocate_block(self) -> None:
        n = len(self.argument)
        self._block = np.empty((1 + _NUMBERS_PER_BLOCK // n, n))
        self._rows, self._used = id(self._block), 0

    @kernel
    def _call_python(self, function: int, argument: int) -> int:
        """Call a Python object with one argument, and release that. 0 stands for an exception."""
        if argument == 0:
            return 0
        result = call_c(self._call, (function, argument), 0)
        call_c(self._release, (argument,), 0)
        return result

    @kernel
    def value(self, x: Vector, number: int) -> float:
        self.failed = True
        if self._used == len(self._block):
            nothing = call_c(self._call, (self._allocator, self._own), 0)
            if nothing == 0:
                return 0.0
            call_c(self._release, (nothing,), 0)
        copy(x, self._block[self._used])
        self._used += 1
        result = self._call_python(
            self._callable, call_c(self._item, (self._rows, self._used - 1), 0)
        )
        if result and call_c(self._is_instance, (result, self._float), 0) & 0xFF != 1:
            result = self._call_python(self._converter, result)
        if result == 0:
            return 0.0
        self.failed = False
        value = call_c(self._as_double, (result,), 0.0)
        call_c(self._release, (result,), 0)
        return self._sign * value
