"""A user's function by its name, which any process can look up."""

import functools
import inspect
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from mulambda.platform.objectives.importing import check_files_again, load_module, use_folder
from mulambda.strategies.common.errors import InputError, unknown_name_error

_RESOLVED: dict[str, Any] = {}


def begin_afresh() -> None:
    """Let a new campaign see the user's files as they are now, and set its classes up anew."""
    _RESOLVED.clear()
    check_files_again()


@dataclass(frozen=True)
class FunctionReference:
    """A user's function or class by its name, `FILE.py:NAME` or `module:NAME`.

    A class is set up once in each process, and its instance is called.
    """

    text: str
    folder: str  # that of the file, or the one from which the module is imported
    options: dict[str, Any] = field(default_factory=dict)

    def module(self) -> ModuleType:
        place, _, name = self.text.rpartition(":")
        if not place or not name:
            raise InputError(f"'{self.text}' names no function: write FILE.py:NAME or module:NAME.")
        return load_module(place, self.folder)

    def load(self) -> Any:
        """Import the named function or class."""
        module, (place, _, name) = self.module(), self.text.rpartition(":")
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
        use_folder(self.folder)
        if self._key not in _RESOLVED:
            found = self.load()
            if inspect.isclass(found):
                found = found(**self.options)
            elif self.options:
                found = functools.partial(found, **self.options)
            _RESOLVED[self._key] = found
        return _RESOLVED[self._key]

    @functools.cached_property
    def _key(self) -> str:
        return repr(self)

    def __call__(self, *args: Any) -> Any:
        return self.resolve()(*args)
