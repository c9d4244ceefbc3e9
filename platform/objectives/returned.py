"""Reading what a user's objective or constraint has returned."""

import contextlib
import reprlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from mulambda.platform.objectives.errors import ObjectiveError
from mulambda.strategies.common.values import plain
from mulambda.strategies.compiled import Vector


def as_value(result: Any) -> float:
    """An objective's value, from a number or from anything that holds just one."""
    if isinstance(result, float):
        return float(result)
    found = list(_items(plain(result)))
    if len(found) == 1 and not isinstance(found[0], str | bytes | np.complexfloating):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return float(found[0])
    raise ObjectiveError(f"The objective must return one number, not {reprlib.repr(result)}.")


def as_values(result: Any, count: int) -> Vector:
    """A vectorised objective's values, one for each of its rows."""
    with contextlib.suppress(ValueError):  # lists of unequal lengths
        values = np.asarray(result if type(result) is np.ndarray else plain(result))
        if values.size == max(values.shape, default=1) == count and values.dtype.kind in "fiub":
            return values.astype(float).ravel()
    raise ObjectiveError(
        f"A vectorised objective must return one number for each of its {count} rows, not "
        f"{reprlib.repr(result)}. Each row is a point; SciPy's functions take columns, or x.T."
    )


def as_constraint_values(result: Any) -> list[float]:
    """A constraint's values, from a number or from any array of them."""
    found = list(_items(plain(result)))
    if any(isinstance(item, bool) for item in found):
        raise ObjectiveError(
            "A constraint must return numbers, not True or False, which could mean either. "
            "For x ≥ 1, return 1 - x, which holds where it is at most 0."
        )
    try:
        return list(map(as_value, found))
    except ObjectiveError:
        raise ObjectiveError(
            f"A constraint must return numbers, not {reprlib.repr(result)}."
        ) from None


def _items(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _items(item)
    else:
        yield value
