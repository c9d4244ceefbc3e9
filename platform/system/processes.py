"""Child processes that never outlive their use, nor this process."""

import contextlib
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import psutil

# Both wait for their input to close, as it does however this process ends. They do so in the
# background, since Ray kills a worker's children along with it.
_WATCHDOG = r"""exec 3<&0; (
    read verdict <&3; [ "$verdict" = spare ] && exit
    [ "$0" = none ] || kill -s KILL -- "-$0"
    for pass in 1 2; do
        for file in $(grep -lsaF "$1=" /proc/[0-9]*/environ
                      grep -lsE "\) . [0-9]+ [0-9]+ $0 " /proc/[0-9]*/stat); do
            file=${file#/proc/}; kill -s KILL "${file%/*}"
        done
    done
) &"""
_SWEEPER = 'exec 3<&0; (read _ <&3; sleep "$1"; rm -rf -- "$0") &'


class ProcessWatchdog:
    """Kills a session, and all processes with a mark in their environment, if this process ends.

    The mark finds those that have left the session and lost their parent, as `setsid` makes them.
    """

    def __init__(self, mark: str, session: int | None = None) -> None:
        self._launcher = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG, str(session or "none"), mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,  # it closes when the work is done
            stderr=subprocess.DEVNULL,
            env=_unmarked_environment(),
            start_new_session=True,
        )

    def end(self, *, kill: bool) -> None:
        if self._launcher.returncode is None:
            self._launcher.communicate(b"kill\n" if kill else b"spare\n")


def new_mark() -> str:
    """The name of an environment variable that no other process has."""
    return f"MULAMBDA_PARENT_{secrets.token_hex(8)}"


def _unmarked_environment() -> dict[str, str]:
    """The environment of a shell that tidies up, which no watchdog must kill."""
    return {"PATH": os.environ.get("PATH", os.defpath)}


def adopt_descendants() -> ProcessWatchdog:
    """Let no program that this process starts from now on outlive it."""
    watchdog = ProcessWatchdog(mark := new_mark())
    os.environ[mark] = "1"
    return watchdog


class ProcessGroup:
    """A process in a session of its own, with all that it starts."""

    def __init__(
        self, arguments: Sequence[str], env: Mapping[str, str] | None = None, **options: Any
    ) -> None:
        mark = new_mark()
        environment = {**(os.environ if env is None else env), mark: "1"}
        self.process = subprocess.Popen(
            arguments, start_new_session=True, env=environment, **options
        )
        self._watchdog = ProcessWatchdog(mark, self.process.pid)

    def end(self) -> None:
        """Kill whatever is left of it. A server that it has left on ending by itself stays."""
        if is_cut_short := self.process.poll() is None:
            kill_all(descendants(self.process.pid))
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self._watchdog.end(kill=is_cut_short)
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
        env=_unmarked_environment(),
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
