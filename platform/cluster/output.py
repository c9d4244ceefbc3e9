"""What an objective prints on a worker: caught there, and kept by the driver."""

import contextlib
import faulthandler
import io
import os
import sys
import time
from pathlib import Path
from typing import NoReturn

from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.system.processes import temporary_folder

_MOST_BYTES = 2**16  # of one task's output
_MOST_LOG_BYTES = 2**28
_LAST_LINES = 12
_UNTIL_EXIT = contextlib.ExitStack()


class CapturedOutput:
    """This process's standard output and error, in a file that outlasts it for a moment."""

    def __init__(self, folder: str | None) -> None:
        folder = folder or str(_UNTIL_EXIT.enter_context(temporary_folder("mulambda-", linger=10)))
        self.path = Path(folder, f"{os.getpid()}.out")
        self._file = self.path.open("a+b", buffering=0)
        for number in (1, 2):
            os.dup2(self._file.fileno(), number)
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(AttributeError, io.UnsupportedOperation):
                stream.reconfigure(line_buffering=True)  # type: ignore[union-attr]
        faulthandler.enable(self._file, all_threads=False)
        _announce_exit_codes()

    def take(self) -> bytes:
        """What was printed since the last call, or the end of that."""
        sys.stdout.flush()
        if not (size := self._file.seek(0, os.SEEK_END)):
            return b""
        skipped = self._file.seek(max(0, size - _MOST_BYTES))
        text = self._file.read()
        self._file.truncate(0)
        return (f"[{skipped:,} bytes left out]\n".encode() if skipped else b"") + text


def _announce_exit_codes() -> None:
    """Have `os._exit` print its code, which Ray does not report."""
    worker = os.getpid()
    leave = os._exit

    def announce_and_leave(code: int) -> NoReturn:
        if os.getpid() == worker:
            os.write(2, f"\nThe process exited with code {code}.\n".encode())
        leave(code)

    os._exit = announce_and_leave  # type: ignore[assignment]


class OutputLog:
    """The file that gathers all workers' output, each line under its time and its worker."""

    def __init__(self, folder: CampaignFolder | None) -> None:
        self._folder = folder

    def add(self, worker: str, output: bytes) -> None:
        if not output or self._folder is None or self._folder.is_replaced():
            return
        path = self._folder.log_path
        start = f"{time.strftime('%Y-%m-%d %H:%M:%S')} {worker}: ".encode()
        with path.open("ab") as log:
            log.writelines(start + line + b"\n" for line in output.splitlines() if line.strip())
            if log.tell() > _MOST_LOG_BYTES:
                path.replace(path.with_suffix(".old.log"))


def last_lines(output: bytes) -> str:
    """The end of a dead worker's output, without the frames of ours and Ray's in a crash report."""
    lines = output.decode(errors="replace").splitlines()
    noise = ("/ray/", "/mulambda/platform/", "/platform/objectives/", "/platform/cluster/")
    own = [line for line in lines if line.strip() and not line.startswith("Extension modules")]
    own = [line for line in own if not (line.startswith("  File") and any(map(line.count, noise)))]
    return "\n".join(f"  {line[:300]}" for line in own[-_LAST_LINES:])
