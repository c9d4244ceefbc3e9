"""A compiled objective, which the fused loop calls without returning to Python."""

import threading
from typing import ClassVar

import numpy as np

from mulambda.strategies.compiled import Struct, Vector, kernel, virtual

# A function's arrays serve one call at a time, and a kernel lets other threads run.
_ONE_CALL = threading.RLock()


class Function(Struct):
    """An objective function that kernels can call. Subclasses override `value`."""

    needs_interpreter: ClassVar[bool] = False  # `value` calls Python, and may raise

    argument: Vector
    failed: bool  # set by `value` to make the fused loop hand its point back to Python

    def __init__(self, dimension: int) -> None:
        self.argument = np.zeros(dimension)

    @virtual
    def value(self, x: Vector, number: int) -> float:
        """Compute f(x), leaving x as it is. `number` counts the trials, and fixes any noise."""
        return np.nan

    @kernel
    def _value_of_argument(self, number: int) -> float:
        return self.value(self.argument, number)

    def __call__(self, x: Vector, number: int = 0) -> float:
        assert not self.needs_interpreter, "call the Python function itself"
        with _ONE_CALL:
            self.argument[:] = x
            return self._value_of_argument(number)
