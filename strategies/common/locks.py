"""Locks between processes, also on a file system without `flock`, such as some of Lustre's."""

import contextlib
import errno
import fcntl
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_PATIENCE = 60.0  # seconds, for a lock that a dead node may have left


class LockIsHeld(OSError):
    """Another process holds a lock. The message is empty, or says how to break the lock."""


@contextlib.contextmanager
def holding_lock(path: Path, *, wait: bool = True) -> Iterator[None]:
    """Hold a lock for a block. Without `flock` it is a file, which outlives a node that dies."""
    has_flock = _has_flock(path.parent)
    lock = FileLock(path) if has_flock else SoftFileLock(path)
    patience = -1 if has_flock else _PATIENCE
    try:
        lock.acquire(patience if wait else 0)
    except Timeout:
        remedy = f"If the process that locked it has died with its node, delete {path}."
        raise LockIsHeld("" if has_flock else remedy) from None
    try:
        yield
    finally:
        lock.release()


def _has_flock(folder: Path) -> bool:
    try:
        with tempfile.TemporaryFile(prefix=".", dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _NO_FLOCK
    return True
