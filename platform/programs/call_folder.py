"""The folder in which one call of a program runs."""

import contextlib
import itertools
import os
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mulambda.platform.programs.output_source import STDOUT
from mulambda.platform.programs.templates import Template
from mulambda.strategies.common.objective_errors import ObjectiveError, SetupError, is_of_the_setup

STDIN = "input.txt"
STDERR = "stderr.txt"
OWN_FILES = ("input.json", STDIN, STDOUT, STDERR)
_MOST_WATCHED = 1000
_NEARLY_FULL = 2**20  # bytes
_SAYS_FULL = re.compile("No space left on device|Disk quota exceeded", re.IGNORECASE)


@dataclass(frozen=True)
class CallFiles:
    """What each call's folder begins with, by paths within it."""

    templates: dict[str, Template] = field(default_factory=dict)
    links: dict[str, str] = field(default_factory=dict)  # their targets may hold {folder}
    results: tuple[str, ...] = ()  # the program writes these, so no older copy may stand there
    read_only: tuple[str, ...] = ()  # the targets of links that no call may change
    folders: tuple[str, ...] = ()  # those of the templates, which may hold no file
    stdin: Template | None = None

    @property
    def filled(self) -> dict[str, Template]:
        """The templates, with that of standard input."""
        return self.templates | ({STDIN: self.stdin} if self.stdin else {})

    def write(self, place: Path, values: Mapping[str, Any], folder: str) -> None:
        for name in self.folders:
            (place / name).mkdir(parents=True, exist_ok=True)
        for name, template in self.filled.items():
            template.write(place / name, values)
        results = [place / name for name in self.results]
        for name, target in self.links.items():
            _link(place / name, Path(target.replace("{folder}", folder)), results)

    @contextlib.contextmanager
    def unchanged(self, folder: str) -> Iterator[None]:
        """Raise if the files that all calls share are changed meanwhile."""
        targets = [Path(target.replace("{folder}", folder)) for target in self.read_only]
        before = _stamps(targets)
        try:
            yield
        finally:
            for path, _ in sorted(before ^ _stamps(targets))[:1]:
                raise SetupError(
                    f"{path} changed during a call. All calls share problem.files, and would read "
                    "each other's results: name it in problem.templates, so that each has a copy."
                )


def _stamps(targets: list[Path]) -> set[tuple[str, tuple[int, int]]]:
    """The size and time of each file, or of the first of very many."""
    found = set()
    for path in itertools.islice(_files_of(targets), _MOST_WATCHED):
        with contextlib.suppress(OSError):
            status = path.stat()
            found.add((str(path), (status.st_size, status.st_mtime_ns)))
    return found


def _files_of(targets: list[Path]) -> Iterator[Path]:
    yield from filter(Path.is_file, targets)
    for root, folders, files in itertools.chain.from_iterable(map(os.walk, targets)):
        folders[:] = sorted(f for f in folders if f != "__pycache__" and not f.startswith("."))
        yield from (Path(root, file) for file in sorted(files) if not file.startswith("."))


@contextlib.contextmanager
def on_a_disk_with_room(place: Path) -> Iterator[None]:
    """Raise if a call has met a full disk. Its output may then be cut short, or missing."""
    try:
        yield
    except ObjectiveError as error:
        if _SAYS_FULL.search("\n".join(getattr(error, "__notes__", ()))):
            raise _full_disk_error(place) from error
        _check_room(place)
        raise
    with contextlib.suppress(OSError):  # the program may have removed its folder
        if shutil.disk_usage(place).free < _NEARLY_FULL:
            _check_room(place)


def _check_room(place: Path) -> None:
    try:
        with tempfile.TemporaryFile(dir=place, buffering=0) as probe:
            os.write(probe.fileno(), b"x")
            os.fsync(probe.fileno())  # a quota may show only now
    except OSError as error:
        if is_of_the_setup(error):
            raise _full_disk_error(place) from error


def _full_disk_error(place: Path) -> SetupError:
    return SetupError(
        f"The disk of {place.parent} on {os.uname().nodename} has no room. Make some, and resume."
    )


def link_to_originals(place: Path, copy: Path, original: Path) -> None:
    """Turn a kept folder's links from a node's temporary copy of the files to the originals."""
    if copy == original:
        return
    for link in filter(Path.is_symlink, place.rglob("*")):
        target = link.readlink()
        if not target.is_relative_to(copy):
            continue
        lasting = original / target.relative_to(copy)
        with contextlib.suppress(OSError):
            if lasting.exists():  # this node may not see the driver's disk
                link.unlink()
                link.symlink_to(lasting)


def new_call_folder(name: str, parents: Collection[str | None]) -> Path:
    """Make a folder of this name in the first parent that allows it. None is a temporary place."""
    *others, last = parents
    for parent in others:
        try:
            return _numbered_folder(name, parent)
        except OSError:  # this node may not see the driver's disk
            continue
    return _numbered_folder(name, last)


def _numbered_folder(name: str, parent: str | None) -> Path:
    if parent is None:
        parent = tempfile.gettempdir()
        name = f"mulambda-{name}"
        mode = 0o700
    else:
        Path(parent).mkdir(parents=True, exist_ok=True)
        mode = 0o777
    for attempt in itertools.count(1):  # a trial may be called again
        try:
            (place := Path(parent, name if attempt == 1 else f"{name}.{attempt}")).mkdir(mode)
            break
        except FileExistsError:
            continue
    return place


def _link(link: Path, target: Path, results: list[Path]) -> None:
    """Link to a file or folder, but never such that a call would write to the user's own files."""
    if link in results:
        return
    if target.is_dir() and (link.is_dir() or any(link in path.parents for path in results)):
        if not link.is_symlink():
            link.mkdir(parents=True, exist_ok=True)
            for entry in target.iterdir():
                _link(link / entry.name, entry, results)
    elif not os.path.lexists(link):
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(target)
