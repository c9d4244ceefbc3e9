"""The user's files that a Python file imports, found without running it."""

import ast
import contextlib
import importlib.util
import sys
from collections.abc import Iterable, Iterator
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


def _imported_by(file: Path) -> Iterator[Path]:
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):  # running it says what is wrong
        return
    root = Path(folder_to_send(file)).parent if is_package(file.parent) else file.parent
    for level, name in _imported_names(tree):
        if level > len(file.absolute().parents):
            continue
        folders = [file.absolute().parents[level - 1]] if level else [root, file.parent]
        yield from _files_of(name, list(map(str, folders)), is_relative=level > 0)


def _imported_names(tree: ast.AST) -> Iterator[tuple[int, str]]:
    """Each name that may be a module's, with its number of leading dots."""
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
