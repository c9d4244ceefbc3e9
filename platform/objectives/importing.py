"""Importing a user's file under its own name, as it is now, beside others of the same name."""

import contextlib
import hashlib
import importlib
import importlib.util
import logging
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from mulambda.platform.objectives import user_modules
from mulambda.platform.objectives.imports import root_of_file
from mulambda.platform.objectives.sources import is_package, local_path
from mulambda.strategies.common.errors import InputError

_LOG = logging.getLogger("mulambda")
_SET_ASIDE: dict[Path, dict[str, ModuleType]] = {}  # for each root that has been used
_CHECKED: set[Path] = set()  # the roots whose files this campaign has looked at
_IN_USE: list[str] = []  # the folder that comes first
AS_ON_DISK: set[str] = set()  # the modules that this campaign has imported, and nobody has changed


def check_files_again() -> None:
    _CHECKED.clear()
    _IN_USE.clear()
    AS_ON_DISK.clear()
    importlib.invalidate_caches()


def load_module(place: str, folder: str) -> ModuleType:
    """Import `FILE.py` from the folder, or a module by its name."""
    path = local_path(folder) / Path(place).name
    if place.endswith(".py") and not path.is_file():
        raise InputError(f"There is no file {Path(folder, path.name)}.")
    use_folder(folder)
    before = set(sys.modules)
    try:
        if (root := _root(local_path(folder))) not in _CHECKED:
            _import_changed_again(root)
            _CHECKED.add(root)
        module = _import_file(path) if place.endswith(".py") else _import_by_name(place)
        user_modules.note_imports(module, [sys.modules[name] for name in set(sys.modules) - before])
        return module
    finally:
        for name in set(sys.modules) - before:
            user_modules.note_checksum(sys.modules[name])
            AS_ON_DISK.add(name)


def use_folder(folder: str) -> None:
    """Let imports find a folder's modules before any of the same names in the user's others."""
    if [folder] == _IN_USE:
        return
    here = local_path(folder)
    if str(root := _root(here)) in sys.path:
        sys.path.remove(str(root))
    sys.path.insert(0, str(root))
    if str(here) not in sys.path:  # within a package, a script still imports its neighbours
        sys.path.append(str(here))
    for name, module in list(sys.modules.items()) if _SET_ASIDE.keys() - {root} else ():
        other = user_modules.root_of(module)
        top = name.partition(".")[0]
        if other and other != root and other in _SET_ASIDE and _holds(root, top):
            _SET_ASIDE[other][name] = sys.modules.pop(name)
    sys.modules.update(_SET_ASIDE.get(root, {}))
    _SET_ASIDE[root] = {}
    _IN_USE[:] = [folder]


def _holds(root: Path, name: str) -> bool:
    return (root / f"{name}.py").is_file() or (root / name).is_dir()


def _root(folder: Path) -> Path:
    return root_of_file(folder / "any.py")


def _import_by_name(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(f"There is no module {name}; for a file, write {name}.py.") from None


def _import_file(path: Path) -> ModuleType:
    parts = path.with_suffix("").relative_to(_root(path.parent)).parts
    name = ".".join(parts).removesuffix(".__init__")
    if "." not in path.stem and not _is_taken(parts[0], _root(path.parent)):
        _drop_older_bytecode(path)
        is_theirs = name in sys.modules and name not in AS_ON_DISK
        module = importlib.import_module(name)
        if is_theirs and (differing := user_modules.constants_unlike_the_file(module)):
            names = ", ".join(differing)
            _LOG.warning(
                "%s is used as you have imported it, with %s unlike its file.", name, names
            )
        return module
    name = f"_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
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


def _drop_older_bytecode(file: Path) -> None:
    """Python would trust it after an edit that kept the file's size, within the same second."""
    cached = Path(importlib.util.cache_from_source(str(file)))
    with contextlib.suppress(OSError):
        if cached.stat().st_mtime_ns <= file.stat().st_mtime_ns:
            cached.unlink()


def _is_taken(name: str, root: Path) -> bool:
    """Whether a name is that of a library's module, or of a package beside the file."""
    if name in sys.stdlib_module_names or name in ("mulambda", "__main__"):
        return True
    if name in sys.modules:
        theirs = user_modules.root_of(sys.modules[name])
        return theirs is None or theirs.resolve() != root.resolve()
    libraries = [folder for folder in sys.path if folder and user_modules.is_installed(folder)]
    spec = PathFinder.find_spec(name, [folder for folder in libraries if folder != str(root)])
    return bool(spec and spec.origin) or (
        (root / f"{name}.py").exists() and is_package(root / name)
    )


def _import_changed_again(root: Path) -> None:
    """Run changed files again, and all that were imported later, since they may hold old parts."""
    changed = False
    for name, module in user_modules.loaded_from(root).items():
        file = Path(str(module.__file__))
        if (changed := changed or user_modules.has_changed(module)) and file.exists():
            code = compile(file.read_bytes(), file, "exec", dont_inherit=True)
            _drop_older_bytecode(file)
            for key in [key for key in vars(module) if not key.startswith("__")]:
                if f"{name}.{key}" not in sys.modules:
                    delattr(module, key)
            exec(code, vars(module))
            user_modules.note_checksum(module)
            AS_ON_DISK.add(name)
