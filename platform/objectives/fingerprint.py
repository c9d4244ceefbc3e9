"""Telling whether a callable is the one that an earlier process had."""

import contextlib
import dis
import functools
import hashlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path, PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from mulambda.platform.objectives.user_modules import code_meaning, is_installed, user_file

_CONSTANTS = (bool, int, float, complex, str, bytes, type(None), np.generic, PurePath)
_DEEPEST = 6


def name_of(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", None) or type(function).__name__).strip("<>")


def data_digest(value: Any) -> str:
    """A checksum of a value's numbers, texts and arrays. A list or an object may be a log."""
    return _digest(_constants(value, _DEEPEST))


def code_digest(function: Any) -> str:
    """A checksum of a function's code and constants, with the user's functions that it names."""
    return _digest(_parts(function, set(), _DEEPEST))


def modules_used_by(function: Any) -> list[Path]:
    """The user's files that a function uses as modules or for classes, which its digest lacks."""
    modules: list[Any] = []
    waiting = [function]
    seen = set[int]()
    while waiting:
        if id(value := waiting.pop()) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, ModuleType):
            modules.append(value)
        elif isinstance(value, FunctionType) and not is_installed(value.__code__.co_filename):
            steps = dis.get_instructions(value.__code__)
            modules += [sys.modules.get(s.argval) for s in steps if s.opname == "IMPORT_NAME"]
        elif not isinstance(value, FunctionType):
            kind = (
                value
                if isinstance(value, type)
                else type(value.__self__ if inspect.ismethod(value) else value)
            )
            modules.append(sys.modules.get(kind.__module__))
        waiting += _held_by(value) if callable(value) else []
    return sorted(set(filter(None, map(user_file, modules))))


def choice_digest(choice: Any) -> str:
    """A checksum of a choice's code or attributes, which its label may not tell from another's."""
    return code_digest(choice) + data_digest(tuple(getattr(choice, "__dict__", {}).values()))


def _digest(parts: Iterator[Any]) -> str:
    checksum = hashlib.sha256()
    for part in parts:
        checksum.update(part if isinstance(part, bytes) else repr(part).encode("utf-8", "replace"))
    return checksum.hexdigest()[:12]


def _constants(value: Any, depth: int) -> Iterator[Any]:
    if isinstance(value, _CONSTANTS):
        yield value
    elif isinstance(value, tuple) and depth:
        for item in value:
            yield from _constants(item, depth - 1)
    elif hasattr(value, "__array__") and not isinstance(value, type):
        with contextlib.suppress(Exception):  # such as a tensor on another device
            array = np.asarray(value)
            yield array.shape
            yield array.tobytes() if not array.dtype.hasobject else b""


def _parts(value: Any, seen: set[int], depth: int) -> Iterator[Any]:
    if not callable(value):
        yield from _constants(value, depth)
        return
    if id(value) in seen or not depth:
        return
    seen.add(id(value))
    yield name_of(value)
    for inner in _held_by(value):
        yield from _parts(inner, seen, depth - 1)
    if isinstance(value, FunctionType) and not is_installed(value.__code__.co_filename):
        yield code_meaning(value.__code__)


def _held_by(function: Any) -> list[Any]:
    """What a callable's results may depend on, but for the variables that it assigns to."""
    if isinstance(function, functools.partial):
        return [function.func, *function.args, *function.keywords.values()]
    if inspect.ismethod(function):
        return [function.__func__]
    if not isinstance(function, FunctionType):
        wrapped = getattr(function, "__wrapped__", None)
        return [wrapped or inspect.getattr_static(type(function), "__call__", None)]
    if is_installed(function.__code__.co_filename):
        return [getattr(function, "__wrapped__", None)]
    code = function.__code__
    found = [*(function.__defaults__ or ())]
    stores = ("STORE_GLOBAL", "STORE_DEREF")
    assigned = {step.argval for step in dis.get_instructions(code) if step.opname in stores}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it is empty
            found += [cell.cell_contents] if name not in assigned else []
    names = (name for name in code.co_names if name not in assigned)
    return found + [function.__globals__[name] for name in names if name in function.__globals__]
