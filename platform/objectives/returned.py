"""Reading what a user's objective or constraint has returned."""

import contextlib
import dataclasses
import itertools
import math
import reprlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from mulambda.strategies.common.objective_errors import ObjectiveError, SetupError
from mulambda.strategies.common.values import plain, plain_by_name, real_array
from mulambda.strategies.common.words import first_few
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import OutputValues, PlacedOutputs

MAX_OUTPUTS = 1000
MAX_NUMBERS = 1_000_000  # in one array
_LONGEST_TEXT = 2000
_DEEPEST = 8


def as_value(result: Any) -> float:
    """An objective's value, from a number or from anything that holds just one."""
    if isinstance(result, float):
        return float(result)
    found = list(_items(plain(result)))
    if len(found) == 1 and not isinstance(found[0], str | bytes | np.complexfloating):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return float(found[0])
    remedy = " Name the one to optimise with `objective`." * isinstance(result, Mapping)
    if not remedy and 2 <= len(found) <= 5:
        remedy = " If they are several objectives, name them with `objectives`."
    raise ObjectiveError(
        f"The objective must return one number, not {reprlib.repr(result)}.{remedy}"
    )


def is_unnamed(result: Any) -> bool:
    """Whether a result is a number, or some numbers, without names."""
    first = result[0] if type(result) is list and result else result
    return _by_name(first) is None


def as_outputs(result: Any, order: Collection[str] = ()) -> OutputValues:
    """An objective's outputs by name, from a dict or the like. Nested names are joined by dots.

    With an `order` of names, as many values without names will do too.
    """
    if type(result) is dict and len(result) <= MAX_OUTPUTS:  # the usual case, ten times as fast
        numbers = {}
        for name, value in result.items():
            if not (isinstance(value, float) and type(name) is str):
                break
            numbers[name] = float(value)
        else:
            return numbers
    if (named := _by_name(result)) is None:
        values = plain(result) if order else None
        if isinstance(values, list | tuple) and len(values) == len(order):
            return PlacedOutputs(as_outputs(dict(zip(order, values, strict=True))))
        wanted = f"a dict or {len(order)} numbers" if order else "a dict"
        raise ObjectiveError(
            f"With `objective{'s' if order else ''}` set, the function must return {wanted}, not "
            f"{reprlib.repr(result)}."
        )
    outputs = dict(itertools.islice(_flattened(named, ""), MAX_OUTPUTS + 1))
    if len(outputs) > MAX_OUTPUTS:
        raise ObjectiveError(f"The objective has over {MAX_OUTPUTS:,} outputs, which is the limit.")
    return outputs


def as_outputs_by_row(result: Any, count: int, order: Collection[str] = ()) -> list[OutputValues]:
    """A vectorised objective's outputs, from a dict for each row, or a column for each name."""
    rows = result.to_dict("records") if hasattr(result, "columns") else result
    if order and isinstance(rows, np.ndarray):
        rows = rows.tolist()
    elif order and isinstance(rows, tuple) and len(rows) == len(order):
        raise ObjectiveError(
            "A vectorised objective's tuple could hold rows or columns: return a dict of columns, "
            "or an array with a row for each point."
        )
    if isinstance(rows, Mapping):
        columns = {name: plain(column) for name, column in rows.items()}
        if all(isinstance(c, list | tuple) and len(c) == count for c in columns.values()):
            rows = [{name: column[k] for name, column in columns.items()} for k in range(count)]
    if not isinstance(rows, list | tuple) or len(rows) != count:
        raise ObjectiveError(
            f"A vectorised objective must return each output for each of its {count} rows, not "
            f"{reprlib.repr(result)}."
        )
    return [as_outputs(row, order) for row in rows]


def output_named(outputs: OutputValues, name: str) -> Any:
    """An output that must be there."""
    if name not in outputs:
        found = first_few(list(outputs), 12) or "none"
        raise ObjectiveError(f"The output {name} is missing. Its outputs are: {found}.")
    return outputs[name]


def as_verdict(result: Any) -> bool:
    """What `feasible` has returned: a truth value, or several that must all hold."""
    found = list(_items(plain(result)))
    if not found or not all(isinstance(item, bool) for item in found):
        raise SetupError(f"`feasible` must return True or False, not {reprlib.repr(result)}.")
    return all(found)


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


def _by_name(result: Any) -> Mapping[Any, Any] | None:
    if dataclasses.is_dataclass(result) and not isinstance(result, type):
        return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        return dict(result._asdict())
    if hasattr(result, "to_dict") and not isinstance(result, type):
        result = plain_by_name(result)
    return result if isinstance(result, Mapping) else None


def _flattened(named: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in named.items():
        if isinstance(value, Mapping) and prefix.count(".") < _DEEPEST:
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", _as_output(value)


def _as_output(value: Any) -> Any:
    """A number, an array of numbers, a truth value or None; anything else as a bounded text."""
    if isinstance(value, str):
        return str(value)[:_LONGEST_TEXT]
    size = math.prod(getattr(value, "shape", ()) if hasattr(value, "__array__") else ())
    array = real_array(value) if size <= MAX_NUMBERS else None
    if array is not None and 1 < array.size <= MAX_NUMBERS:
        return array
    if size > _LONGEST_TEXT:
        return f"an array of the shape {tuple(value.shape)}"
    if isinstance(value, list | tuple) and len(value) > _LONGEST_TEXT:
        return f"a list of {len(value):,} items"
    value = plain(value)
    found = list(itertools.islice(_items(value), 2))
    if len(found) == 1 and type(found[0]) in (bool, int, type(None)):
        return found[0]
    with contextlib.suppress(ObjectiveError):
        return as_value(value)
    return " ".join(repr(value)[:_LONGEST_TEXT].split())


def _items(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _items(item)
    else:
        yield value
