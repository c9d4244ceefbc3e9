"""Functions for which `lowering` writes the machine instructions, with their Python forms."""

import ctypes
from typing import Any, TypeVar

import numpy as np

from mulambda.strategies.compiled.fields import Matrix, Vector

Number = TypeVar("Number", int, float)


def call_c(address: int, arguments: tuple[int, ...], result_like: Number) -> Number:
    """Call a C function with words or pointers. Its result has the type of `result_like`."""
    raise TypeError("only compiled code can call C")


def call_fortran(address: int, arguments: tuple[Any, ...]) -> int:
    """Call a Fortran routine by reference, and return its last argument: LAPACK's status."""
    arrays = [np.asarray(a, np.int32 if isinstance(a, int) else np.float64) for a in arguments]
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)
    routine(*(array.ctypes.data for array in arrays))
    return int(arrays[-1])


def as_matrix(vector: Vector, columns: int) -> Matrix:
    """View a vector as a matrix. In a kernel, `reshape` would call into numba's runtime."""
    return vector.reshape(-1, columns)
