"""Python's own numbers, lists and dicts, from those of NumPy, pandas, OmegaConf and tensors."""

import contextlib
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PLAIN = (float, int, str, bool, type(None))
_MOST_WRITTEN_OUT = 100  # numbers of an array


def plain(value: Any) -> Any:
    """A value in built-in types, where it has such a form. A masked number is NaN."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist") and not isinstance(value, type):
        if hasattr(value, "filled") and np.ma.is_masked(value):
            value = value.astype(float).filled(np.nan)
        listed = value.tolist()
        # An array of objects may hold more such values. A long double has no built-in form.
        return plain(listed) if isinstance(listed, list) else listed
    if isinstance(value, Set) and not hasattr(value, "mapping"):  # its order differs by process
        return sorted(map(plain, value), key=repr)
    if isinstance(value, Sequence | Set) and not isinstance(value, str | bytes):
        return (tuple if isinstance(value, tuple) else list)(map(plain, value))
    if hasattr(value, "__array__") and not isinstance(value, type):
        return plain(np.asarray(value))
    return value


def plain_by_name(value: Any) -> Any:
    """Like `plain`, but a pandas Series with names for its index is a dict."""
    if hasattr(value, "to_dict") and np.ndim(value) == 1:
        named = value.to_dict()
        value = named if all(isinstance(key, str) for key in named) else value
    return plain(value)


def real_array(value: Any) -> NDArray[Any] | None:
    """A copy of an array or a list of real numbers; None for anything else."""
    if type(value) in _PLAIN:
        return None
    with contextlib.suppress(ValueError):  # rows of unequal lengths
        is_ready = type(value) is np.ndarray and value.dtype != object
        array = np.array(value if is_ready else plain(value))
        if array.ndim and array.dtype.kind in "fiub":
            return array.astype(float, copy=False) if array.dtype.kind == "f" else array
    return None


def abridged(value: Any, most: int = _MOST_WRITTEN_OUT) -> Any:
    """An array as a text for a table: its numbers or, of many, their count. Else the value."""
    if not isinstance(value, np.ndarray):
        return value
    if value.size <= most:
        return repr(value.tolist())
    return f"{' × '.join(f'{length:,}' for length in value.shape)} numbers"
