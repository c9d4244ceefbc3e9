"""Child processes that never outlive their use, nor this process."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import psutil

# Waits for its input to close, as it does however this process ends, then kills a group.
_WATCHDOG = 'read _; kill -s KILL -- "-$0"'
# Likewise, but in the background, since Ray kills a worker's children along with it.
_SWEEPER = 'exec 3<&0; (read _ <&3; sleep "$1"; rm -rf -- "$0") &'


class ProcessGroup:
    """A process in a session of its own, with all that it starts."""

    def __init__(self, arguments: Sequence[str], **options: Any) -> None:
        self.process = subprocess.Popen(arguments, start_new_session=True, **options)
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG, str(self.process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def end(self) -> None:
        """Kill whatever is left of it."""
        if self.process.poll() is None:
            kill_all(descendants(self.process.pid))  # also those that left the group
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self._watchdog.kill()
        self._watchdog.communicate()
        self.process.wait()


@contextlib.contextmanager
def temporary_folder(prefix: str, within: str | None = None, linger: int = 1) -> Iterator[Path]:
    """A temporary folder, closed to other users. If this process is killed, it goes soon after."""
    folder = tempfile.mkdtemp(prefix=prefix, dir=within)
    with subprocess.Popen(
        ["/bin/sh", "-c", _SWEEPER, folder, str(linger)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as launcher:
        launcher.wait()
        try:
            yield Path(folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def descendants(pid: int) -> list[psutil.Process]:
    """A process's children, and theirs."""
    try:
        return psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        return []


def kill_all(processes: Sequence[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


def exit_cause(code: int) -> str:
    """How a process ended, as the end of a sentence."""
    if code >= 0:
        return f"exited with code {code}"
    return f"was killed by signal {-code} ({signal.strsignal(-code)})"


def module_command(module: str) -> list[str]:
    """The command that calls a module's `main` in a new process, with this one's import path."""
    start = f"import sys; sys.path[:] = sys.argv[1:]; import {module} as m; m.main()"
    return [sys.executable, "-c", start, *map(os.path.abspath, sys.path)]
