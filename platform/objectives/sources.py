"""Taking a user's files along to other nodes."""

import contextlib
import io
import os
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from mulambda.platform.system.processes import temporary_folder
from mulambda.strategies.common.errors import InputError

MAX_BYTES = 100 * 2**20
MAX_FILES = 10_000
_NOT_SOURCES = ("pyvenv.cfg", "campaign.json", "mlflow.db")  # a folder with one of these stays
_UNPACKED: dict[str, Path] = {}  # a folder of the driver's, and where it lies on this node
_UNTIL_EXIT = contextlib.ExitStack()


@dataclass(frozen=True)
class SourceFolder:
    """A folder of the user's code, with its contents if the workers may not see it."""

    folder: str
    archive: bytes | None = field(default=None, repr=False)

    @classmethod
    def packed(cls, folder: str, suffix: str = "") -> "SourceFolder":
        """Pack the folder's files that end in `suffix`, but for hidden ones and results."""
        buffer, size = io.BytesIO(), 0
        with zipfile.ZipFile(buffer, "w", strict_timestamps=False) as archive:
            for count, path in enumerate(
                p for p in _files_to_send(Path(folder)) if p.name.endswith(suffix)
            ):
                size += path.stat().st_size
                if size > MAX_BYTES or count >= MAX_FILES:
                    raise InputError(
                        f"{folder} is sent to the workers, but holds over {MAX_BYTES >> 20} MiB or "
                        f"{MAX_FILES:,} files: move your code to a folder of its own."
                    )
                archive.write(path, path.relative_to(folder))
        return cls(folder, buffer.getvalue())

    def install(self) -> None:
        """Make its modules importable in this process."""
        if self.archive is not None and self.folder not in _UNPACKED:
            holder = _UNTIL_EXIT.enter_context(temporary_folder("mulambda-sources-"))
            _UNPACKED[self.folder] = target = holder / Path(self.folder).name  # may be a package's
            target.mkdir(exist_ok=True)
            with zipfile.ZipFile(io.BytesIO(self.archive)) as archive:
                for entry in archive.infolist():
                    Path(archive.extract(entry, target)).chmod(entry.external_attr >> 16 & 0o777)
            os.chdir(target)
        if (folder := str(local_path(self.folder))) not in sys.path:
            sys.path.insert(len(sys.path) if is_package(Path(folder)) else 0, folder)


def local_path(path: str) -> Path:
    """Where a file or folder of the driver's lies on this node."""
    for folder in sorted(_UNPACKED, key=len, reverse=True):
        if Path(path).is_relative_to(folder):
            return _UNPACKED[folder] / Path(path).relative_to(folder)
    return Path(path)


def folder_to_send(file: Path) -> str:
    """The folder that a file needs with it: its outermost package, else its own."""
    folder = file.parent
    while is_package(folder) and is_package(folder.parent):
        folder = folder.parent
    return str(folder)


def is_package(folder: Path) -> bool:
    return folder.name.isidentifier() and (folder / "__init__.py").is_file()


def unpacked_folders() -> dict[str, Path]:
    """Where each folder of the driver's was unpacked, which a child process must be told."""
    return _UNPACKED


def _files_to_send(folder: Path) -> Iterator[Path]:
    for root, folders, names in os.walk(folder):
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith((".", "__pycache__"))
            and not any(Path(root, name, mark).exists() for mark in _NOT_SOURCES)
        )
        visible = (Path(root, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, visible)
