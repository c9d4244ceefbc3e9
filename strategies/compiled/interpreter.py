"""Running kernels as plain Python, under MULAMBDA_INTERPRET=1.

Debuggers, `print` and coverage then work, and every index is checked. Compiled arithmetic gives
inf or NaN where Python's would raise, so a kernel's numbers are NumPy's here, which do the same.
"""

import math
import os
import warnings
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

INTERPRETING = os.environ.get("MULAMBDA_INTERPRET", "").lower() not in ("", "0", "false")

_UFUNCS = {
    name: getattr(np, name)
    for name in (
        *("acos", "acosh", "asin", "atanh", "cos", "cosh", "sin", "sinh", "tan", "tanh"),
        *("copysign", "exp", "expm1", "fabs", "log", "log10", "log1p", "log2", "pow", "sqrt"),
    )
}
_UFUNCS["log"] = lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base)
_MATH = SimpleNamespace(**{k: v for k, v in vars(math).items() if k[0] != "_"} | _UFUNCS)

if INTERPRETING:  # our kernels overflow on purpose, as the random number generator does
    warnings.filterwarnings("ignore", category=RuntimeWarning, module=r"mulambda\.")


class _KernelGlobals(dict[str, Any]):
    """A module's global names as its kernels see them, with NumPy in place of `math`."""

    def __init__(self, module: dict[str, Any]) -> None:
        # A copy, because a debugger looks names up without `__missing__`.
        super().__init__({name: _with_numpy(value) for name, value in module.items()})
        self.setdefault("float", np.float64)
        self._module = module

    def __missing__(self, name: str) -> Any:
        return _with_numpy(self._module[name])  # defined after the kernel


def interpreted(function: Callable[..., Any]) -> Any:
    """The same function with the arithmetic of compiled code, and with no wrapper to step over."""
    names = _KernelGlobals(function.__globals__)
    twin = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    twin.__qualname__ = function.__qualname__
    return twin


def _with_numpy(value: Any) -> Any:
    if value is math:
        return _MATH
    if isinstance(value, type(math.exp)) and value.__module__ == "math":
        return _UFUNCS.get(value.__name__, value)
    return value
