"""The environment variables that a user's program has set, which other nodes would miss."""

import contextlib
import os
import re

import psutil

_EACH_WORKERS_OWN = re.compile(r"RAY_.*|MLFLOW_.*|.*_VISIBLE_DEVICES|.*_NUM_THREADS")


def variables_set_since_start() -> dict[str, str]:
    """Those that differ from what this process began with. The rest belongs to its machine."""
    with contextlib.suppress(psutil.Error):
        if "PATH" in (first := psutil.Process().environ()):  # or a new title has overwritten them
            changed = (name for name, value in os.environ.items() if first.get(name) != value)
            return {n: os.environ[n] for n in changed if not _EACH_WORKERS_OWN.fullmatch(n)}
    return {}
