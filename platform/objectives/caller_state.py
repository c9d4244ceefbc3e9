"""What a plain call of a user's function would see, for the processes that call it instead."""

import contextlib
import enum
import importlib
import io
import os
import pickle
import re
import sys
import tempfile
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, ClassVar

import cloudpickle
import numpy as np
import psutil

from mulambda.platform.objectives import importing, user_modules
from mulambda.platform.objectives.random_streams import StreamWatch, reduce_generator
from mulambda.platform.objectives.sources import local_path, unpacked_folders
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.objective_errors import ObjectiveError, describe_error

_Place = tuple[str, ...]  # a module's name, perhaps a definition's, and an attribute's
_DEFAULTS = ("__defaults__", "__kwdefaults__")
_EACH_HAS_ITS_OWN = ("_thread", "_io", "threading", "ctypes", "tempfile", "socket", "sqlite3")

_EACH_WORKERS_OWN = re.compile(r"RAY_.*|MLFLOW_.*|.*_VISIBLE_DEVICES|.*_NUM_THREADS")


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the modules that a pickle refers to."""

    def __init__(self, file: io.BytesIO, modules: set[str]) -> None:
        super().__init__(file)
        self._modules = modules

    def reducer_override(self, value: Any) -> Any:
        if (reduced := reduce_generator(value)) is NotImplemented:
            reduced = super().reducer_override(value)
        if isinstance(value, ModuleType):
            self._modules.add(value.__name__)
        elif isinstance(value, type | FunctionType) and reduced is NotImplemented:  # by its name
            self._modules.add(value.__module__)
        elif isinstance(value, FunctionType):  # it may import a module when it is called
            self._modules |= user_modules.modules_named_in([value.__code__])
        return reduced


def pickle_objective(value: Any, modules: set[str] | None = None) -> bytes:
    """Pickle a user's objects for another process, and add the modules that they need."""
    try:
        _Pickler(file := io.BytesIO(), set() if modules is None else modules).dump(value)
    except Exception as error:
        raise InputError(
            f"The objective cannot be sent to another process ({error}). "
            "Open files, locks and connections inside it, not before."
        ) from None
    return file.getvalue()


def variables_set_since_start() -> dict[str, str]:
    """Those that differ from what this process began with. The rest belongs to its machine."""
    with contextlib.suppress(psutil.Error):
        if "PATH" in (first := psutil.Process().environ()):  # or a new title has overwritten them
            changed = (name for name, value in os.environ.items() if first.get(name) != value)
            return {n: os.environ[n] for n in changed if not _EACH_WORKERS_OWN.fullmatch(n)}
    return {}


@dataclass
class CallerState:
    """A process's import path, arguments and variables, and the state of the user's modules.

    Another process imports those modules afresh, and so would miss whatever was set since.
    """

    installed: ClassVar["CallerState | None"] = None  # in a worker, or under a timeout

    path: list[str]
    argv: list[str]
    environment: dict[str, str] = field(default_factory=variables_set_since_start)
    checksums: dict[str, str] = field(default_factory=dict)  # by file
    roots: dict[str, str] = field(default_factory=dict)  # by module
    values: dict[_Place, bytes] = field(default_factory=dict)
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)
    failure: str = ""  # why this process cannot be like that one
    watch: StreamWatch | None = None

    @classmethod
    def of_objective(cls, objective: Any) -> "CallerState":
        """The state for an objective that travels as a pickle."""
        pickle_objective(objective, modules := set[str]())
        state = cls._blank()
        state._add_modules(modules, as_on_disk=set())
        return state

    @classmethod
    def of_modules(cls, modules: Iterable[ModuleType]) -> "CallerState":
        """The state for functions that travel by name. What a campaign just imported has none."""
        state = cls._blank()
        for module in modules:  # one by one, since folders may hold modules of the same names
            state._add_modules({module.__name__}, importing.AS_ON_DISK)
        return state

    @classmethod
    def _blank(cls) -> "CallerState":
        folders = (os.path.abspath(folder) for folder in sys.path)  # noqa: PTH100 (keeps links)
        return cls([f for f in folders if not user_modules.is_installed(f)], list(sys.argv))

    def _add_modules(self, wanted: set[str], as_on_disk: set[str]) -> None:
        """Add these modules, and all of the user's that they can reach."""
        done = set[str]()
        while wanted - done:
            done.add(name := min(wanted - done, key=str))
            if user_modules.user_file(module := sys.modules.get(name)) and module:
                self._add_module(module, wanted, with_values=name not in as_on_disk)

    def _add_module(self, module: ModuleType, wanted: set[str], *, with_values: bool) -> None:
        file = Path(str(module.__file__)).absolute()
        if user_modules.has_changed(module):
            raise InputError(
                f"{file} has changed since it was imported, so another process would run other "
                "code than a plain call does. Reload it, or start Python again."
            )
        self.checksums[str(file)] = user_modules.checksum(file)
        wanted |= user_modules.modules_named_in(user_modules.own_code(module))
        if not with_values or not _is_importable(module):
            for value in list(vars(module).values()):
                owner = value if isinstance(value, type | FunctionType) else type(value)
                wanted.add(value.__name__ if isinstance(value, ModuleType) else owner.__module__)
            return
        self.roots[module.__name__] = str(user_modules.root_of(module))
        for place, value in _attributes(module):
            if type(value).__module__.partition(".")[0] in _EACH_HAS_ITS_OWN:
                continue
            try:
                self.values[place] = pickle_objective(value, wanted)
            except InputError:
                warnings.warn(
                    f"{'.'.join(place)} cannot be pickled, so other processes have it as importing "
                    "its module leaves it, without any later change.",
                    stacklevel=1,
                )

    def install(self) -> None:
        """Make this process like the one that was captured. A call reports it if that fails."""
        CallerState.installed = self
        sys.argv[:] = self.argv
        os.environ.update(self.environment)
        self.watch = StreamWatch(self.identity)
        own = [str(local_path(folder)) for folder in self.path]
        sys.path[:] = dict.fromkeys([*own, *sys.path])
        for file, checksum in self.checksums.items():
            if user_modules.checksum(local_path(file)) not in ("", checksum):
                self.failure = f"{file} has changed since the run began."
                return
        try:
            self._restore_values()
        except (Exception, SystemExit) as error:
            self.failure = f"The objective's modules cannot be set up.\n{describe_error(error)}"

    def _restore_values(self) -> None:
        began = time.time() - 1
        for name, root in self.roots.items():
            if (folder := str(local_path(root))) not in sys.path:
                sys.path.append(folder)
            importlib.import_module(name)
        for (module, *inner, name), pickled in self.values.items():
            holder = getattr(sys.modules[module], inner[0]) if inner else sys.modules[module]
            own = getattr(holder, name) if name in _DEFAULTS else vars(holder).get(name, _Pickler)
            if _pickles_as(own, pickled):
                continue
            value = pickle.loads(pickled)
            if name == "__defaults__" and len(own or ()) == len(value):  # one may be a sentinel
                pairs = zip(own, value, strict=True)
                value = tuple(a if _pickles_as(a, pickle_objective(b)) else b for a, b in pairs)
            if not _is_own_path(own, value, began) and not _overwrite(own, value):
                setattr(holder, name, value)


def check_caller_state() -> None:
    """Raise if this process stands in for another, and is not like it."""
    if (state := CallerState.installed) and state.failure:
        raise ObjectiveError(state.failure)


def _is_importable(module: ModuleType) -> bool:
    """Whether its name leads to it, which that of a file loaded by its path need not."""
    file = Path(str(module.__file__))
    last = module.__name__.rpartition(".")[2]
    return last == (file.parent.name if file.stem == "__init__" else file.stem)


def _pickles_as(value: Any, pickled: bytes) -> bool:
    with contextlib.suppress(InputError):
        return pickle_objective(value) == pickled
    return False


def _attributes(module: ModuleType) -> Iterator[tuple[_Place, Any]]:
    """A module's global names, and then what its own classes and functions hold."""
    definitions = {}
    for name, value in list(vars(module).items()):
        if _is_defined_as(value, module, name):
            definitions[name] = value
        elif name.isidentifier() and not name.startswith("__"):
            yield (module.__name__, name), value
    for name, value in definitions.items():
        if isinstance(value, FunctionType):
            held = vars(value) | {key: item for key in _DEFAULTS if (item := getattr(value, key))}
        else:
            is_class = isinstance(value, type) and not issubclass(value, enum.Enum)
            held = dict(vars(value)) if is_class else {}
        for key, item in held.items():
            if key.startswith(("__", "_abc_")) and key not in ("__call__", *_DEFAULTS):
                continue
            is_data = not callable(item) and not hasattr(type(item), "__get__")
            is_method = isinstance(item, FunctionType)
            if is_data or (is_method and not _is_defined_as(item, module, f"{name}.{key}")):
                yield (module.__name__, name, key), item


def _is_defined_as(value: Any, module: ModuleType, name: str) -> bool:
    written = (getattr(value, key, None) for key in ("__module__", "__qualname__"))
    return callable(value) and tuple(written) == (module.__name__, name)


def _is_own_path(own: Any, theirs: Any, began: float) -> bool:
    """Whether an import has made a path for this process alone, as `mkdtemp` or `__file__` do."""
    if not isinstance(own, str | PurePath) or not isinstance(theirs, str | PurePath):
        return False
    if unpacked_folders() and local_path(str(theirs)) == Path(own):
        return True
    with contextlib.suppress(ValueError, OSError, IndexError):
        temporary = Path(tempfile.gettempdir())
        mine, other = (Path(path).relative_to(temporary).parts[0] for path in (own, theirs))
        return mine != other and (temporary / mine).stat().st_ctime >= began
    return False


def _overwrite(own: Any, value: Any) -> bool:
    """Change a container in place if it can be, since defaults and closures may hold it too."""
    if own is value or type(own) is not type(value):
        return own is value
    if isinstance(own, np.ndarray):
        fits = (own.shape, own.dtype) == (value.shape, value.dtype) and own.flags.writeable
        if fits := fits and type(own) is np.ndarray:
            own[...] = value
        return bool(fits)
    if type(own) is list:
        own[:] = value
    elif type(own) in (dict, set):
        own.clear()
        own.update(value)
    elif _is_plain_object(own):
        vars(own).update(vars(value))
    else:
        return False
    return True


def _is_plain_object(value: Any) -> bool:
    """Whether all of its state lies in its attributes."""
    makes: Any = type(value).__new__
    plain = makes is object.__new__ or isinstance(value, SimpleNamespace)
    return plain and hasattr(value, "__dict__") and not hasattr(value, "__slots__")
