"""SciPy's BLAS and LAPACK for kernels. Fortran sees each of our matrices transposed."""

import ctypes
import functools
import math
from typing import Any

from mulambda.strategies.common.clock import run_clock_paused
from mulambda.strategies.compiled.fields import Matrix
from mulambda.strategies.compiled.intrinsics import call_fortran
from mulambda.strategies.compiled.kernels import fast_kernel, kernel
from mulambda.strategies.compiled.struct import Struct
from mulambda.strategies.compiled.vectors import copy

_PLAIN = ord("N")
_TRANSPOSED = ord("T")
_LOWER = ord("L")
_LEFT = ord("L")
# Up to these sizes, a special routine takes longer to set up than it saves.
_SMALL_PRODUCT = 48
_SMALL_FACTOR = 32


def _routine_address(name: str) -> int:
    """The address of a BLAS or LAPACK routine with 32-bit integers, from a private capsule."""
    from scipy.linalg import cython_blas, cython_lapack

    library: Any = cython_lapack if name == "dpotrf" else cython_blas
    capsule = library.__pyx_capi__[name]
    python = ctypes.pythonapi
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
    dsyrk: int
    dtrmm: int

    def __init__(self) -> None:
        for name in self._fields:
            setattr(self, name, _routine_address(name))

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_blas, ()

    @kernel
    def multiply_upper(self, left: Matrix, upper: Matrix, out: Matrix) -> None:
        """out = left·upper, where `upper` has zeros below its diagonal."""
        rows, n = left.shape
        if n <= _SMALL_PRODUCT:
            call_fortran(
                self.dgemm, (_PLAIN, _PLAIN, n, rows, n, 1.0, upper, n, left, n, 0.0, out, n)
            )
            return
        for k in range(rows):
            copy(left[k], out[k])
        call_fortran(self.dtrmm, (_LEFT, _LOWER, _PLAIN, _PLAIN, n, rows, 1.0, upper, n, out, n))

    @kernel
    def add_squares(self, factor: float, rows: Matrix, keep: float, out: Matrix) -> None:
        """out = keep·out + factor·rowsᵀ·rows, at least in the upper triangle."""
        count, n = rows.shape
        if n <= _SMALL_PRODUCT:
            call_fortran(
                self.dgemm,
                (_PLAIN, _TRANSPOSED, n, n, count, factor, rows, n, rows, n, keep, out, n),
            )
        else:
            call_fortran(self.dsyrk, (_LOWER, _PLAIN, n, count, factor, rows, n, keep, out, n))

    @kernel
    def cholesky(self, matrix: Matrix) -> bool:
        """Turn the upper triangle into U with UᵀU = matrix; false unless positive definite."""
        n = len(matrix)
        if n <= _SMALL_FACTOR:
            return _small_cholesky(matrix)
        return call_fortran(self.dpotrf, (_LOWER, n, matrix, n, 0)) == 0


@fast_kernel
def _small_cholesky(matrix: Matrix) -> bool:
    n = len(matrix)
    for i in range(n):
        row = matrix[i][i:]
        for k in range(i):
            above = matrix[k][i:]
            factor = above[0]
            for j in range(len(row)):
                row[j] -= factor * above[j]
        if not row[0] > 0:
            return False
        inverse = 1 / math.sqrt(row[0])
        for j in range(len(row)):
            row[j] *= inverse
    return True
