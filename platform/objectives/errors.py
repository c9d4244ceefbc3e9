"""An objective's errors, as users read them and as they travel between processes."""

import traceback
from typing import Any


class ObjectiveError(RuntimeError):
    """The objective gave no usable value. The message holds the cause and the point."""

    outputs: dict[str, Any] | None = None  # those that it gave nonetheless


def describe_error(error: BaseException) -> str:
    """An error as text for the user: their part of the traceback, with its notes."""
    if isinstance(error, ObjectiveError):
        return "\n".join([str(error), *getattr(error, "__notes__", ())])
    first = error.__traceback__
    while first and first.tb_frame.f_globals.get("__name__", "").startswith("mulambda."):
        first = first.tb_next
    lines = traceback.format_exception(type(error), error, first or error.__traceback__)
    return "".join(lines).rstrip()


def picklable_error(error: Exception | None) -> Exception | None:
    """A copy of an error that survives pickling, which a traceback or a user's class may not."""
    return error and ObjectiveError(describe_error(error))
