"""The git commit that a user's folder is at."""

import contextlib
import re
import subprocess
from pathlib import Path

CHANGED = "-dirty"
_SECONDS = 5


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
