"""Linear algebra on one thread."""

import functools
import threading
from typing import Any


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _OneThread:
    """A context in which BLAS has one thread, and which several threads may be in at once.

    Small matrices gain nothing from more, and their rounding would depend on the machine's cores.
    """

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                self._limit = _libraries().limit(limits=1)
            self._depth += 1

    def __exit__(self, *raised: object) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self._limit.restore_original_limits()


one_blas_thread = _OneThread()
