"""Functions that kernels call, and for which `lowering` writes the machine instructions itself."""

from typing import Any, TypeVar

from mulambda.strategies.compiled.fields import Matrix, Vector

Number = TypeVar("Number", int, float)


def call_c(address: int, arguments: tuple[int, ...], result_like: Number) -> Number:
    """Call a C function with words or pointers. Its result has the type of `result_like`."""
    raise TypeError("only compiled code can call C")


def call_fortran(address: int, arguments: tuple[Any, ...]) -> int:
    """Call a Fortran routine by reference, and return its last argument: LAPACK's status."""
    raise TypeError("only compiled code can call Fortran")


def as_matrix(vector: Vector, columns: int) -> Matrix:
    """View a vector as a matrix. In a kernel, `reshape` would call into numba's runtime."""
    return vector.reshape(-1, columns)
