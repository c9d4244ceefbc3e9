"""A limit on the processor time of code that cannot check the clock itself."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator

_CHECK_SECONDS = 0.1


@contextlib.contextmanager
def cpu_limit(seconds: float) -> Iterator[None]:
    """Raise TimeoutError in a block that computes for longer. It limits only the main thread."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    deadline = time.thread_time() + seconds

    def check(*_: object) -> None:
        if time.thread_time() > deadline:  # the timer counts other threads too
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            raise TimeoutError

    handler = signal.signal(signal.SIGVTALRM, check)
    timer = signal.setitimer(signal.ITIMER_VIRTUAL, _CHECK_SECONDS, _CHECK_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, *timer)
        signal.signal(signal.SIGVTALRM, handler or signal.SIG_DFL)
