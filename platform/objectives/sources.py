"""A user's files: finding a function in them, and taking them along to other nodes."""

import contextlib
import functools
import hashlib
import importlib
import importlib.util
import inspect
import io
import os
import sys
import sysconfig
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from mulambda.platform.system.processes import temporary_folder
from mulambda.strategies.common.errors import InputError, unknown_name_error

MAX_BYTES = 100 * 2**20
MAX_FILES = 10_000
_NOT_SOURCES = ("pyvenv.cfg", "campaign.json", "mlflow.db")  # a folder with one of these stays
_UNPACKED: dict[str, Path] = {}  # a folder of the driver's, and where it lies on this node
_UNTIL_EXIT = contextlib.ExitStack()
_RESOLVED: dict[str, Any] = {}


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
            target = _UNTIL_EXIT.enter_context(temporary_folder("mulambda-sources-"))
            _UNPACKED[self.folder] = target
            with zipfile.ZipFile(io.BytesIO(self.archive)) as archive:
                for entry in archive.infolist():
                    Path(archive.extract(entry, target)).chmod(entry.external_attr >> 16 & 0o777)
            os.chdir(target)
        _make_importable(local_path(self.folder))


def local_path(folder: str) -> Path:
    """Where a folder of the driver's lies on this node."""
    return _UNPACKED.get(folder, Path(folder))


def unpacked_folders() -> dict[str, Path]:
    """Where each folder of the driver's was unpacked, which a child process must be told."""
    return _UNPACKED


@dataclass(frozen=True)
class FunctionReference:
    """A user's function or class by its name, `FILE.py:NAME` or `module:NAME`.

    A class is set up once in each process, and its instance is called.
    """

    text: str
    folder: str  # that of the file, or the one from which the module is imported
    options: dict[str, Any] = field(default_factory=dict)

    def load(self) -> Any:
        """Import the named function or class."""
        place, _, name = self.text.rpartition(":")
        if not place or not name:
            raise InputError(f"'{self.text}' names no function: write FILE.py:NAME or module:NAME.")
        module = load_module(place, self.folder)
        try:
            found = functools.reduce(getattr, name.split("."), module)
        except AttributeError:
            own = [key for key, value in vars(module).items() if callable(value)]
            raise unknown_name_error(f"name in {place}", name, own) from None
        if not callable(found):
            raise InputError(f"{self.text} is not a function or a class.")
        return found

    def resolve(self) -> Any:
        """The callable for each point: the function with its options, or the class's instance."""
        key = repr(self)
        if key not in _RESOLVED:
            found = self.load()
            if inspect.isclass(found):
                found = found(**self.options)
            elif self.options:
                found = functools.partial(found, **self.options)
            _RESOLVED[key] = found
        return _RESOLVED[key]

    def __call__(self, *args: Any) -> Any:
        return self.resolve()(*args)


def load_module(place: str, folder: str) -> ModuleType:
    """Import `FILE.py` from the folder, or a module by its name."""
    _make_importable(local_path(folder))
    if not place.endswith(".py"):
        try:
            return importlib.import_module(place)
        except ModuleNotFoundError as error:
            if not f"{place}.".startswith(f"{error.name}."):
                raise
            raise InputError(f"There is no module {place}; for a file, write {place}.py.") from None
    path = local_path(folder) / Path(place).name
    if not path.is_file():
        raise InputError(f"There is no file {Path(folder, path.name)}.")
    # A name of its own: the file may be called like an installed module, or like another user's.
    name = f"_user_{hashlib.sha256(f'{folder}/{path.name}'.encode()).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def import_root(target: Any) -> str | None:
    """The folder from which an object's module is imported, unless that is installed."""
    while isinstance(target, functools.partial):
        target = target.func
    module = inspect.getmodule(target) or inspect.getmodule(type(target))
    file = getattr(module, "__file__", None)
    if module is None or file is None:  # a notebook imports from the current folder
        return str(Path.cwd())
    path = Path(file).resolve()
    libraries = (Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib"))
    if "site-packages" in path.parts or any(map(path.is_relative_to, libraries)):
        return None
    depth = module.__name__.count(".") + (path.name == "__init__.py")
    return str(path.parents[min(depth, len(path.parents) - 1)])


def _make_importable(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))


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
