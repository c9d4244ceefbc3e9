"""An exception on its way from a checked kernel, through compiled callers, to Python.

Compiled code cannot carry it, so it waits here, with the lines that it has passed.
"""

import ctypes
import threading
from collections import deque
from collections.abc import Callable
from types import TracebackType
from typing import Any

_Line = tuple[Callable[..., Any], int]


class _Pending(threading.local):
    def __init__(self) -> None:
        self.error: BaseException | None = None
        self.lines: deque[_Line] = deque(maxlen=50)  # innermost first


_PENDING = _Pending()
_LINES: list[_Line] = []


def keep_exception(error: BaseException) -> None:
    _PENDING.error = error


def number_line(function: Callable[..., Any], line: int) -> int:
    """The number by which compiled code names a line to `NOTE_LINE`."""
    _LINES.append((function, line))
    return len(_LINES) - 1


def _note_line(number: int) -> None:
    _PENDING.lines.append(_LINES[number])


NOTE_LINE = ctypes.CFUNCTYPE(None, ctypes.c_int64)(_note_line)


def raise_kept_exception(result: Any, function: Any, arguments: tuple[Any, ...]) -> Any:
    """The `errcheck` of a kernel's ctypes function: raise what the call left behind, if any."""
    struct = arguments[0]
    if not struct._memory[0]:
        return result
    struct._memory[0] = 0
    error, _PENDING.error = _PENDING.error, None
    traceback = None
    while _PENDING.lines:
        traceback = _traceback_entry(*_PENDING.lines.popleft(), traceback)
    raise (error or RuntimeError("A kernel was interrupted.")).with_traceback(traceback)


def _traceback_entry(
    function: Callable[..., Any], line: int, inner: TracebackType | None
) -> TracebackType:
    """A traceback's entry for a line that ran compiled, and so has no frame of its own."""
    code = compile("__import__('sys')._getframe()", function.__code__.co_filename, "eval")
    code = code.replace(co_name=function.__name__, co_firstlineno=line)
    return TracebackType(inner, eval(code, {"__name__": function.__module__}), -1, line)
