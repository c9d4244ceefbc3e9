"""Functions that kernels call, and for which `lowering` writes the machine instructions itself."""

from typing import Any, TypeVar

from mulambda.strategies.compiled.fields import Matrix, Vector

Number = TypeVar("Number", int, float)


def call_c(address: int, arguments: tuple[int, ...], result_like: Number) -> Number:
    """Pass words or pointers; the result is a word or a double, like the last argument."""
    raise TypeError("only compiled code can call C")


def call_fortran(address: int, arguments: tuple[Any, ...]) -> int:
    """Pass every argument by reference; return the last one, where LAPACK leaves its status."""
    raise TypeError("only compiled code can call Fortran")


def as_matrix(vector: Vector, columns: int) -> Matrix:
    """A view with rows of this length. In a kernel, `reshape` would call into numba's runtime."""
    return vector.reshape(-1, columns)
