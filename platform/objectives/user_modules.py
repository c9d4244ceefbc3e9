"""Which imported modules are the user's own, and whether their files have changed since."""

import ast
import contextlib
import functools
import hashlib
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_CHECKSUM = "__mulambda_checksum__"  # of its file, on a module whose import we have seen
_IMPORTED_WITH: dict[Path, set[Path]] = {}  # by a user's file, those that importing it has run


@functools.cache
def is_installed(path: str) -> bool:
    """Whether a path lies among Python's own modules or the installed ones."""
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    place = Path(path).resolve()
    return "site-packages" in place.parts or any(
        place.is_relative_to(Path(library).resolve()) for library in libraries
    )


def user_file(module: Any) -> Path | None:
    """The Python file of a module, unless that is installed, ours, or the running script."""
    names = vars(module) if type(module) is ModuleType else {}
    file = names.get("__file__")
    top = str(names.get("__name__")).partition(".")[0]
    if not isinstance(file, str) or top in ("mulambda", "__main__", "__mp_main__"):
        return None
    return Path(file) if file.endswith(".py") and not is_installed(file) else None


def root_of(module: ModuleType) -> Path | None:
    """The folder on the path from which a user's module was imported."""
    if (file := user_file(module)) is None:
        return None
    depth = module.__name__.count(".") + (file.name == "__init__.py")
    return file.absolute().parents[min(depth, len(file.absolute().parents) - 1)]


def _module_of(target: Any) -> ModuleType | None:
    while isinstance(target, functools.partial):
        target = target.func
    return inspect.getmodule(target) or inspect.getmodule(type(target))


def defining_file(target: Any) -> Path | None:
    """The user's script or module that defines a function or an object's class."""
    file = getattr(_module_of(target), "__file__", None)
    return Path(file).absolute() if file and not is_installed(file) else None


def import_root(target: Any) -> str | None:
    """The folder from which an object's module is imported, unless that is installed."""
    module = _module_of(target)
    file = getattr(module, "__file__", None)
    if module is None or file is None:  # a notebook imports from the current folder
        return str(Path.cwd())
    if module.__name__ == "__main__":
        return None if is_installed(file) else str(Path(file).resolve().parent)
    return str(root) if (root := root_of(module)) else None


def checksum(file: Path) -> str:
    """A hash of a file; empty if it cannot be read."""
    with contextlib.suppress(OSError):
        return hashlib.sha256(file.read_bytes()).hexdigest()
    return ""


def note_checksum(module: ModuleType) -> None:
    """Record what a module that has just been imported was made from."""
    if file := user_file(module):
        setattr(module, _CHECKSUM, (checksum(file), module.__spec__))


def note_imports(module: ModuleType, others: Iterable[Any]) -> None:
    """Record the modules that importing one has brought in, by whatever means."""
    if file := user_file(module):
        _IMPORTED_WITH.setdefault(file, set()).update(filter(None, map(user_file, others)))


def imported_with(file: Path) -> set[Path]:
    return _IMPORTED_WITH.get(file, set())


def imported_checksum(module: ModuleType) -> str | None:
    """What `note_checksum` recorded, unless the user has reloaded the module since."""
    noted, spec = vars(module).get(_CHECKSUM, (None, None))
    return noted if spec is module.__spec__ else None


def has_changed(module: ModuleType) -> bool:
    """Whether a module's file is no longer what it was imported from, as far as can be told."""
    if (file := user_file(module)) is None or not file.exists():
        return False
    if noted := imported_checksum(module):
        return noted != checksum(file)
    if not _may_have_changed(module, file):
        return False
    try:
        written = set(map(code_meaning, _all_code(compile(file.read_bytes(), file, "exec"))))
    except (SyntaxError, ValueError):
        return True
    return any(code_meaning(code) not in written for code in own_code(module))


def constants_unlike_the_file(module: ModuleType) -> list[str]:
    """Names that the file sets to a literal, with another value now: by an edit, or at run time."""
    file = user_file(module)
    literals = dict[str, Any]()
    if file is None or imported_checksum(module) or not _may_have_changed(module, file):
        return []
    for node in ast.parse(file.read_bytes()).body:
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            literals.pop(node.targets[0].id, None)
            with contextlib.suppress(ValueError, TypeError):
                literals[node.targets[0].id] = ast.literal_eval(node.value)
    return [name for name, value in literals.items() if repr(value) != repr(vars(module).get(name))]


def _may_have_changed(module: ModuleType, file: Path) -> bool:
    import psutil

    is_plain = type(module.__loader__) is SourceFileLoader  # pytest, for one, rewrites code
    return is_plain and file.stat().st_mtime > psutil.Process().create_time() - 1


def own_code(module: ModuleType) -> Iterator[CodeType]:
    """The code of the functions and methods that a module's file defines."""
    file = module.__file__
    values = list(vars(module).values())
    values += [v for kind in values if isinstance(kind, type) for v in vars(kind).values()]
    for value in values:
        inner = inspect.getattr_static(value, "__wrapped__", value)
        if isinstance(inner, FunctionType) and inner.__code__.co_filename == file:
            yield inner.__code__


def _all_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_code(constant)


def code_meaning(code: CodeType) -> tuple[Any, ...]:
    """A function's code without its place in the file."""
    constants = tuple(map(_constant_meaning, code.co_consts))
    return code.co_qualname, code.co_code, code.co_names, constants


def _constant_meaning(constant: Any) -> Any:
    if isinstance(constant, frozenset):  # its order differs between processes
        return tuple(sorted(map(repr, constant)))
    return code_meaning(constant) if isinstance(constant, CodeType) else constant


def modules_named_in(codes: Iterable[CodeType]) -> set[str]:
    """The imported modules that this code may import again when it is called."""
    names = {
        part
        for code in codes
        for inner in _all_code(code)
        for name in (*inner.co_names, *inner.co_consts)
        if isinstance(name, str)
        for part in name.split(".")
    }
    return {name for name in list(sys.modules) if name.rpartition(".")[2] in names}


def loaded_from(root: Path) -> dict[str, ModuleType]:
    """The user's modules that were imported from a folder, each after those that it imports."""
    return {name: m for name, m in list(sys.modules.items()) if root_of(m) == root}
