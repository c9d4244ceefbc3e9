"""An objective's errors, as users read them and as they travel between processes."""

import traceback


class ObjectiveError(RuntimeError):
    """The objective gave no usable value. The message holds the cause and the point."""


def describe(error: BaseException) -> str:
    """The user's part of a traceback, with its notes."""
    if isinstance(error, ObjectiveError):
        return "\n".join([str(error), *getattr(error, "__notes__", ())])
    first = error.__traceback__
    while first and first.tb_frame.f_globals.get("__name__", "").startswith("mulambda."):
        first = first.tb_next
    lines = traceback.format_exception(type(error), error, first or error.__traceback__)
    return "".join(lines).rstrip()


def portable(error: Exception | None) -> Exception | None:
    """An error that survives pickling, which a traceback or a user's own class may not."""
    return error and ObjectiveError(describe(error))
