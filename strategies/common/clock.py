"""The clock by which runs are timed. It stands still while code is compiled or loaded."""

import contextlib
import threading
import time
from collections.abc import Iterator


class _Pauses(threading.local):
    seconds = 0.0
    depth = 0
    began = 0.0


_PAUSES = _Pauses()


def run_clock() -> float:
    """Seconds since some fixed moment, less this thread's pauses."""
    return time.monotonic() - _PAUSES.seconds


def paused_seconds() -> float:
    """The length of this thread's pauses so far."""
    return _PAUSES.seconds


def pause_run_clock() -> None:
    """Begin a pause. Pauses may lie within each other."""
    if not _PAUSES.depth:
        _PAUSES.began = time.monotonic()
    _PAUSES.depth += 1


def resume_run_clock() -> None:
    if _PAUSES.depth == 1:
        _PAUSES.seconds += time.monotonic() - _PAUSES.began
    _PAUSES.depth = max(0, _PAUSES.depth - 1)


@contextlib.contextmanager
def run_clock_paused() -> Iterator[None]:
    pause_run_clock()
    try:
        yield
    finally:
        resume_run_clock()
