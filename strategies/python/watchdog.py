"""Interrupting Python code that has run for too long."""

import contextlib
import ctypes
import os
import signal
import threading
import time
from types import FrameType
from typing import Any

_POLL_SECONDS = 0.25
_SIGNAL = signal.SIGURG  # ignored by default, so that a late one does no harm


class Overdue(BaseException):
    """Raised inside the code that is being watched. `except Exception` lets it pass."""


class Watch:
    """A limit on each turn of some code in this thread, from `start` to `stop`.

    The caller adds 1 to `turns` as a turn begins and as it ends, which is quicker than any clock.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds, self.turns = seconds, 0
        self._seen, self._waited = 0, 0.0
        self._handler_before: Any = None

    def start(self) -> None:
        self._thread = threading.get_ident()
        if self._thread == threading.main_thread().ident and signal.getsignal(_SIGNAL) is not None:
            self._handler_before = signal.signal(_SIGNAL, self._on_signal)  # it also ends a sleep
        _WATCHDOG.add(self)

    def stop(self) -> None:
        _WATCHDOG.remove(self)
        if self._handler_before is not None:
            signal.signal(_SIGNAL, self._handler_before)
            self._handler_before = None

    def poll(self) -> None:
        """Count polls and not seconds, so that a suspended process is never overdue."""
        is_same_turn = self.turns == self._seen and self.turns % 2
        self._seen, self._waited = self.turns, self._waited + _POLL_SECONDS if is_same_turn else 0.0
        if not self._is_overdue:
            return
        if self._handler_before is None:
            _raise_in_thread(self._thread, Overdue)
        else:
            signal.pthread_kill(self._thread, _SIGNAL)

    @property
    def _is_overdue(self) -> bool:
        return self._waited > self.seconds and self.turns == self._seen

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self._is_overdue:
            raise Overdue


def interrupt_if_computing(thread: threading.Thread, kind: type[BaseException]) -> None:
    """Have a thread raise an exception, unless it is blocked.

    One that is never delivered slows all of CPython 3.11 down, and hangs it under a debugger.
    """
    with contextlib.suppress(AttributeError, OSError):  # there is no such clock, or it has ended
        clock = time.pthread_getcpuclockid(ident := thread.ident or 0)
        before = time.clock_gettime(clock)
        thread.join(_POLL_SECONDS)
        if thread.is_alive() and time.clock_gettime(clock) - before > _POLL_SECONDS / 100:
            _raise_in_thread(ident, kind)


def _raise_in_thread(thread: int, kind: type[BaseException]) -> None:
    """Have a thread raise an exception as soon as it runs Python code."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(kind))


class _Watchdog:
    """The thread that polls all watches, for as long as there are any."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._watches, self._is_running = threading.Lock(), set[Watch](), False

    def add(self, watch: Watch) -> None:
        with self._lock:
            self._watches.add(watch)
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._run, daemon=True).start()

    def remove(self, watch: Watch) -> None:
        with self._lock:
            self._watches.discard(watch)

    def _run(self) -> None:
        while True:
            time.sleep(_POLL_SECONDS)
            with self._lock:
                if not self._watches:
                    self._is_running = False
                    return
                for watch in self._watches:
                    watch.poll()


_WATCHDOG = _Watchdog()
os.register_at_fork(after_in_child=_WATCHDOG.reset)
