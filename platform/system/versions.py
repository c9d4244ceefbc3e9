"""The versions of code: this package's checksum, and the git commit of a user's folder."""

import contextlib
import functools
import hashlib
import re
import subprocess
from pathlib import Path

_LAYERS = ("experiments", "platform", "strategies")  # all that a worker runs
_SUFFIXES = (".py", ".html", ".css", ".js")  # with the report's templates

CHANGED = "-dirty"
_SECONDS = 5


@functools.cache
def code_checksum() -> str:
    """It is the same for a checkout and for a wheel that was built from it."""
    root = Path(__file__).parents[2]
    checksum = hashlib.sha256()
    paths = (path for layer in _LAYERS for path in (root / layer).rglob("[!.]*"))
    for path in sorted(path for path in paths if path.suffix in _SUFFIXES):
        checksum.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return checksum.hexdigest()[:12]


def checked_out_commit(folder: Path) -> str:
    """Its hash, followed by `CHANGED` if a tracked file differs. Empty outside a repository."""
    words = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "-uno"]
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        status = subprocess.run(
            words, cwd=folder, capture_output=True, timeout=_SECONDS, check=True
        )
        if found := re.search(rb"(?m)^# branch.oid ([0-9a-f]+)$", status.stdout):
            return found[1].decode() + CHANGED * bool(re.search(rb"(?m)^[^#\n]", status.stdout))
    return ""
