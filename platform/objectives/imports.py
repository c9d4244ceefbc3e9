"""The user's files and the packages that a Python file imports, found without running it."""

import ast
import contextlib
import functools
import importlib.util
import re
import sys
from collections.abc import Iterable, Iterator
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from mulambda.platform.objectives.sources import folder_to_send, is_package
from mulambda.platform.objectives.user_modules import imported_with, is_installed

_MOST_FILES = 2000


def with_imports(files: Iterable[Path]) -> list[Path]:
    """These files, and the user's modules that they import, also within a function or in turn."""
    found = list(dict.fromkeys(files))
    seen = set(found)
    for file in found:  # the list grows meanwhile
        if file.suffix == ".py" and len(found) < _MOST_FILES:
            new = sorted({*_imported_by(file), *imported_with(file)} - seen)
            seen.update(new)
            found += new
    return found


def imported_packages(files: Iterable[Path]) -> list[str]:
    """The installed distributions that these files import, and those that they require in turn."""
    scripts = (file for file in files if file.suffix == ".py")
    names = (name for file in scripts for level, name in _imported_names(file) if not level)
    specs = (_find(top, [], anywhere=True) for top in {name.partition(".")[0] for name in names})
    found: dict[str, None] = {}
    waiting = [name for spec in specs if spec for name in _distributions_of(spec)]
    while waiting:
        with contextlib.suppress(metadata.PackageNotFoundError):  # one for another system
            distribution = metadata.distribution(waiting.pop())
            name = re.sub(r"[-_.]+", "-", distribution.name).lower()
            if name not in found and name != "mulambda":
                found[name] = None
                needed = (line for line in distribution.requires or () if "extra ==" not in line)
                waiting += (re.split(r"[^\w.-]", line)[0] for line in needed)
    return sorted(found)


def _distributions_of(spec: ModuleSpec) -> list[str]:
    """Most have their module's name, which saves a search through all that are installed."""
    places = [spec.origin] if spec.origin else spec.submodule_search_locations or []
    if not any(map(is_installed, places)):
        return []
    with contextlib.suppress(metadata.PackageNotFoundError):
        return [metadata.distribution(spec.name).name]
    return list(_all_distributions().get(spec.name, ()))


_all_distributions = functools.cache(metadata.packages_distributions)


def root_of_file(file: Path) -> Path:
    """The folder from which a Python file is imported."""
    return Path(folder_to_send(file)).parent if is_package(file.parent) else file.parent


def _imported_by(file: Path) -> Iterator[Path]:
    root = root_of_file(file)
    for level, name in _imported_names(file):
        if level > len(file.absolute().parents):
            continue
        folders = [file.absolute().parents[level - 1]] if level else [root, file.parent]
        yield from _files_of(name, list(map(str, folders)), is_relative=level > 0)


def _imported_names(file: Path) -> Iterator[tuple[int, str]]:
    """Each name that may be a module's, with its number of leading dots."""
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):  # running it says what is wrong
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names)
            yield from ((node.level, name) for name in names)
        elif isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
            called = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
            if called in ("import_module", "__import__"):
                yield 0, str(node.args[0].value)


def _files_of(name: str, folders: list[str], *, is_relative: bool) -> Iterator[Path]:
    """The user's files that importing a dotted name runs: those of its packages, and its own."""
    for depth, part in enumerate(name.split(".")):
        spec = _find(part, folders, anywhere=not (depth or is_relative))
        if spec is None or (spec.origin and is_installed(spec.origin)):
            return
        if spec.origin and spec.origin.endswith(".py"):
            yield Path(spec.origin)
        folders = list(spec.submodule_search_locations or ())


def _find(name: str, folders: list[str], *, anywhere: bool) -> ModuleSpec | None:
    if not name.isidentifier() or (anywhere and name in (*sys.stdlib_module_names, "mulambda")):
        return None
    spec = PathFinder.find_spec(name, folders)
    if anywhere and not (spec and spec.origin):
        with contextlib.suppress(ImportError, ValueError):
            return importlib.util.find_spec(name) or spec
    return spec
