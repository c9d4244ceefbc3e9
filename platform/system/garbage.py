"""Holding Python's garbage collector back, and giving freed memory back."""

import contextlib
import ctypes
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    """Look for garbage less often. It takes a fifth of the time of a large import, and finds none.

    Not for the user's code, whose few objects may each hold a large array.
    """
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def return_freed_memory() -> None:
    """Give the system what glibc keeps of large arrays, and other allocators could not use."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
