"""The user's functions that a problem's settings name."""

from pathlib import Path
from typing import Any

from mulambda.platform.objectives.reference import FunctionReference
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.objective_errors import describe_error


def function_reference(
    text: str, folder: str | None, options: dict[str, Any] | None = None
) -> FunctionReference:
    """`FILE.py:NAME`, or `module:NAME` as imported from the folder."""
    place = text.rpartition(":")[0]
    home = Path(place).parent if place.endswith(".py") else folder or Path.cwd()
    return FunctionReference(text, str(home), options or {})


def with_absolute_file(text: str) -> str:
    place, colon, name = text.rpartition(":")
    return f"{Path(place).expanduser().absolute()}{colon}{name}" if place.endswith(".py") else text


def load_or_explain(reference: FunctionReference, key: str) -> Any:
    try:
        return reference.load()
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: importing it failed.\n{describe_error(error)}") from None
