"""Linear algebra on one thread."""

import functools
import threading
from typing import Any


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _OneThread:
    """A context in which BLAS has one thread, and which several threads may be in at once.

    Small matrices gain nothing from more, and their rounding would depend on the machine's cores.
    """

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                # threadpoolctl's own `limit` takes a twentieth of a step of `guided`.
                counts = ((library, library.get_num_threads()) for library in _libraries())
                self._before = [(library, count) for library, count in counts if count != 1]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._depth += 1

    def __exit__(self, *raised: object) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                for library, count in self._before:
                    library.set_num_threads(count)


one_blas_thread = _OneThread()
