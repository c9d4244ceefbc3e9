"""The values of a categorical variable, which may be any objects."""

import copy
import numbers
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from mulambda.strategies.common.values import plain

_SCALARS = (bool, int, float, str, type(None))
_WORDS_FOR = {True: ("on", "yes"), False: ("off", "no")}  # as YAML reads them
_LONGEST_LABEL = 200


def as_choice(value: Any) -> Any:
    """A choice as the user gave it, but without the wrappers of NumPy's scalars and OmegaConf."""
    is_wrapped = type(value).__module__.startswith("omegaconf") or getattr(value, "ndim", 1) == 0
    return plain(value) if is_wrapped else value


def own_copy(choice: Any) -> Any:
    """A choice for one call. A container is copied, since the call may change it."""
    return copy.deepcopy(choice) if type(choice) in (list, dict, set, np.ndarray) else choice


def choice_labels(choices: Sequence[Any]) -> list[Any]:
    """What stands for each choice in a file: a plain value itself, and else a text of its own."""
    labels = list(map(_label, choices))
    return [
        f"{label} #{index}" if type(choice) not in _SCALARS and labels.count(label) > 1 else label
        for index, (choice, label) in enumerate(zip(choices, labels, strict=True))
    ]


def choice_index(choices: Sequence[Any], value: Any) -> int:
    """The place of a value among the choices. It may be a label, or text from a file."""
    for index, choice in enumerate(choices):
        if choice is value:
            return index
    equal = [index for index, choice in enumerate(choices) if _is_equal(choice, value)]
    if equal:  # 1 and 1.0 may both be choices
        return min(equal, key=lambda index: type(choices[index]) is not type(value))
    labels = choice_labels(choices)
    written = _label(value)
    for matches in (_is_equal, _is_written_as, _is_equal_as_text):
        for index, label in enumerate(labels):
            if matches(label, written):
                return index
    raise ValueError(f"is not one of {labels}")


def is_number(value: Any) -> bool:
    """Whether a value is a number or the text of one. A truth value is neither."""
    try:
        float(value if isinstance(value, numbers.Number | str) else None)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False
    return not isinstance(value, bool)


def _label(value: Any) -> Any:
    if type(value) in _SCALARS:
        return value
    name = getattr(value, "__name__", None) if callable(value) else None
    text = name if isinstance(name, str) else re.sub(r" at 0x[0-9a-f]+", "", repr(value))
    return " ".join(text.split())[:_LONGEST_LABEL]


def _is_equal(choice: Any, value: Any) -> bool:
    if isinstance(choice, np.ndarray) or isinstance(value, np.ndarray):
        return np.array_equal(choice, value)
    try:
        return bool(choice == value) and isinstance(choice, bool) == isinstance(value, bool)
    except (TypeError, ValueError, RuntimeError):  # it holds arrays or tensors
        return False


def _is_written_as(choice: Any, value: Any) -> bool:
    return bool(str(choice) == value)


def _is_equal_as_text(choice: Any, value: Any) -> bool:
    if isinstance(choice, bool) and str(value).lower() in _WORDS_FOR[choice]:
        return True
    if is_number(choice) and is_number(value):
        return float(choice) == float(value)
    written = (unicodedata.normalize("NFC", str(v)).strip().casefold() for v in (choice, value))
    return len(set(written)) == 1
