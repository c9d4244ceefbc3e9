"""A user's own strategies, schemes and problems, in files outside the package."""

from pathlib import Path
from typing import Any

from mulambda.platform.objectives.importing import load_module
from mulambda.platform.objectives.user_modules import user_file
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.objective_errors import describe_error
from mulambda.strategies.common.plugins import PLUGIN_MODULES


def load_plugins(given: Any) -> list[str]:
    """Import the files or modules of `plugins=`, and return names that hold from any folder."""
    names = [str(name) for name in (given if isinstance(given, list) else [given]) if name]
    names = [str(Path(n).expanduser().absolute()) if n.endswith(".py") else n for n in names]
    for place, folder in plugin_locations(names):
        try:
            PLUGIN_MODULES.add(load_module(place, folder).__name__)
        except InputError as error:
            raise InputError(f"plugins: {error}") from None
        except Exception as error:
            raise InputError(
                f"plugins: importing {place} failed.\n{describe_error(error)}"
            ) from None
    return names


def plugin_locations(names: list[str]) -> tuple[tuple[str, str], ...]:
    """Each plugin with the folder that it is imported from."""
    return tuple((n, str(Path(n).parent if n.endswith(".py") else Path.cwd())) for n in names)


def plugin_files(names: list[str]) -> list[Path]:
    """The plugins' files, but for installed ones."""
    modules = (load_module(place, folder) for place, folder in plugin_locations(names))
    return list(filter(None, map(user_file, modules)))
