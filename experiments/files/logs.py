"""What COCO's and IOH's logs have in common: their files, loose or packed, and their runs."""

import contextlib
import logging
import posixpath
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Literal, TypeVar

import numpy as np

from mulambda.platform.runs.result import Traced
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import first_few
from mulambda.strategies.compiled import Matrix

_LOG = logging.getLogger("mulambda")
_ENDINGS = (".info", ".json", ".dat", ".tdat")
_DAMAGE = (EOFError, RuntimeError, tarfile.TarError, zipfile.BadZipFile, zlib.error)
MOST_EVALUATIONS = 2**53
_Run = TypeVar("_Run")


@dataclass
class LoggedRun:
    """One run in another tool's log."""

    instance: int
    evaluations: int
    trace: Matrix  # rows of evaluations and best value
    best_x: list[float] | None = None


@dataclass
class LoggedRuns:
    """Some runs of one algorithm on one function in one dimension."""

    tool: Literal["COCO", "IOH"]
    file: str  # the one that lists them
    algorithm: str
    problem: str  # by our name, if it has one
    dimension: int
    runs: list[LoggedRun]
    traced: Traced
    maximize: bool = False
    is_gap: bool = False  # its values are gaps to the optimum, and are logged down to 1e-8
    attributes: dict[str, str] = field(default_factory=dict)  # which tell namesakes apart


@dataclass
class LogFiles:
    """The logs' files in a folder or an archive, by their paths within that."""

    source: Path
    paths: dict[str, Path]
    read: set[str] = field(default_factory=set)

    def ending_in(self, ending: str) -> list[str]:
        return sorted(name for name in self.paths if name.endswith(ending))

    def beside(self, name: str, relative: str) -> str:
        """The name of a file that another one refers to, perhaps by a path of Windows."""
        relative = relative.strip().replace("\\", "/")
        return posixpath.normpath(posixpath.join(posixpath.dirname(name), relative))

    def text(self, name: str) -> str:
        if name not in self.paths:
            raise self.error(name, "is missing")
        self.read.add(name)
        try:
            data = self.paths[name].read_bytes()
        except OSError as error:
            raise self.error(name, f"cannot be read: {error.strerror}") from None
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("latin-1")
        if "\0" in text:
            raise self.error(name, "is not plain text, as its logger writes it")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def data_lines(self, name: str) -> Iterator[tuple[int, str]]:
        """The numbered lines of a file of numbers, but for blank ones."""
        *lines, rest = self.text(name).split("\n")
        if rest.strip():
            raise self.error(name, "is torn: its last line is not whole")
        return ((number, line.strip()) for number, line in enumerate(lines, 1) if line.strip())

    def listed_runs(self, name: str, runs: list[_Run], listed: int, lister: str) -> list[_Run]:
        """A data file's runs, less a last one that a killed logger has not listed."""
        if len(runs) == listed + 1:
            self.warn(name, f"ends with a run that its {lister} does not list, which is left out")
        elif len(runs) != listed:
            fault = f"has {len(runs)} runs, but its {lister} lists {listed}: one of them is torn"
            raise self.error(name, fault)
        return runs[:listed]

    def warn_of_unread_data(self) -> None:
        if unread := [name for name in self.ending_in(".dat") if name not in self.read]:
            _LOG.warning("No log in %s lists %s: left out.", self.source, first_few(unread))

    def error(self, name: str, fault: str) -> InputError:
        return InputError(f"{self.source / name} {fault}.")

    def warn(self, name: str, fault: str) -> None:
        _LOG.warning("%s %s.", self.source / name, fault)


@contextlib.contextmanager
def open_logs(source: Path) -> Iterator[LogFiles]:
    """The files of a folder, or temporary copies of those in a zip or tar archive."""
    if source.is_dir():
        found = {path.relative_to(source).as_posix(): path for path in source.rglob("*")}
        yield LogFiles(source, {n: p for n, p in found.items() if _is_log(n) and p.is_file()})
        return
    with tempfile.TemporaryDirectory(prefix="mulambda-logs-") as folder:
        paths: dict[str, Path] = {}
        try:
            for number, (name, member) in enumerate(_members(source)):
                paths[name] = Path(folder, str(number))  # so no name in the archive is a path
                with member, paths[name].open("wb") as copy:
                    shutil.copyfileobj(member, copy)
        except (OSError, *_DAMAGE) as error:
            raise InputError(f"Cannot unpack {source}, which may be torn: {error}") from None
        yield LogFiles(source, paths)


def _members(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    if tarfile.is_tarfile(archive):
        with tarfile.open(archive) as tar:
            for entry in tar:
                name = posixpath.normpath(entry.name)
                if entry.isfile() and _is_log(name) and (member := tar.extractfile(entry)):
                    yield name, member
            _check_end(tar)
    elif zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as zipped:
            for written in zipped.namelist():
                if _is_log(name := posixpath.normpath(written.replace("\\", "/"))):
                    yield name, zipped.open(written)
    else:
        raise InputError(
            f"{archive} is no folder, and no whole zip or tar archive. Name a campaign's folder, "
            "or one with the logs of COCO or IOH."
        )


def _check_end(tar: tarfile.TarFile) -> None:
    """Read to the end, where a compressed file has its checksum. A cut header looks like an end."""
    tar.fileobj.seek(tar.offset)
    if tar.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise EOFError("it ends too early")
    while tar.fileobj.read(2**20):
        pass


def _is_log(name: str) -> bool:
    """Hidden files are the copies of editors and of macOS."""
    is_hidden = any(part.startswith(".") and part != ".." for part in name.split("/"))
    return name.endswith(_ENDINGS) and not is_hidden


def improvements(rows: list[tuple[int, float]], evaluations: int, sign: float = 1.0) -> Matrix:
    """A trace from logged values: each new best one, and a last row at the run's end."""
    table = np.array(sorted(rows, key=lambda row: (row[0], sign * row[1])), float).reshape(-1, 2)
    best = np.fmin.accumulate(np.append(np.inf, sign * table[:, 1]))
    trace: Matrix = table[best[1:] < best[:-1]]
    if not len(trace) or trace[-1, 0] < evaluations:
        trace = np.vstack([trace, [evaluations, sign * best[-1]]])
    return trace


def count_of(word: str) -> int:
    """A count of evaluations, which some loggers write as 1e+06. Raises ValueError."""
    count = float(word)
    if not (0 <= count < MOST_EVALUATIONS and count.is_integer()):
        raise ValueError(f"{word} is no count")
    return int(count)
