"""SciPy's BLAS and LAPACK for kernels. Fortran sees each of our matrices transposed."""

import ctypes
import functools
from typing import Any

from mulambda.strategies.common.clock import run_clock_paused
from mulambda.strategies.compiled.fields import Matrix
from mulambda.strategies.compiled.intrinsics import call_fortran
from mulambda.strategies.compiled.kernels import kernel
from mulambda.strategies.compiled.struct import Struct

_PLAIN, _TRANSPOSED, _LOWER = ord("N"), ord("T"), ord("L")


def _routine_address(name: str) -> int:
    """The address of a BLAS or LAPACK routine, which SciPy exports in a capsule."""
    from scipy.linalg import cython_blas, cython_lapack

    library: Any = cython_lapack if name == "dpotrf" else cython_blas
    capsule, python = library.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", python))(capsule, label(capsule)))


@functools.cache
def shared_blas() -> "BlasRoutines":
    with run_clock_paused():  # it imports SciPy
        return BlasRoutines()


class BlasRoutines(Struct):
    """Matrix routines for kernels, called through their addresses in this process."""

    dgemm: int
    dpotrf: int

    def __init__(self) -> None:
        self.dgemm, self.dpotrf = _routine_address("dgemm"), _routine_address("dpotrf")

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_blas, ()

    @kernel
    def multiply(self, left: Matrix, right: Matrix, out: Matrix) -> None:
        """out = left·right."""
        rows, inner = left.shape
        n = right.shape[1]
        call_fortran(
            self.dgemm, (_PLAIN, _PLAIN, n, rows, inner, 1.0, right, n, left, inner, 0.0, out, n)
        )

    @kernel
    def add_products(self, left: Matrix, right: Matrix, keep: float, out: Matrix) -> None:
        """out = keep·out + leftᵀ·right, for a square `out`."""
        rows, n = left.shape
        call_fortran(
            self.dgemm, (_PLAIN, _TRANSPOSED, n, n, rows, 1.0, right, n, left, n, keep, out, n)
        )

    @kernel
    def cholesky(self, matrix: Matrix) -> bool:
        """Turn the upper triangle into U with UᵀU = matrix; false unless positive definite."""
        n = len(matrix)
        return call_fortran(self.dpotrf, (_LOWER, n, matrix, n, 0)) == 0
