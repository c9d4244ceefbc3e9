"""An objective's errors, as users read them and as they travel between processes."""

import errno
import traceback
from typing import Any

from mulambda.strategies.common.errors import InputError

# How two notes of an error begin. Errors travel as text, in which readers find the notes by these.
POINT_NOTE = "The point was"
FILES_NOTE = "Its files are in"
_OF_THE_MACHINE = (
    errno.ENOSPC,
    errno.EDQUOT,
    errno.EROFS,
    errno.ESTALE,
    errno.EMFILE,
    errno.ENFILE,
)


class ObjectiveError(RuntimeError):
    """The objective gave no usable value. The message holds the cause and the point."""

    outputs: dict[str, Any] | None = None  # those that it gave nonetheless


class SetupError(ObjectiveError):
    """A fault of the problem and not of a point, which ends the run whatever `on_error` says."""


def is_of_the_setup(error: BaseException | None) -> bool:
    """Whether an error, or one behind it, says nothing of a point, as a full disk does not."""
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, SetupError):
            return True
        if isinstance(error, OSError) and error.errno in _OF_THE_MACHINE:
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False


def describe_error(error: BaseException) -> str:
    """An error as text for the user: their part of the traceback, with its notes."""
    if isinstance(error, ObjectiveError | InputError) and not _is_from_user(error):
        return "\n".join([str(error), *getattr(error, "__notes__", ())])
    first = error.__traceback__
    while first and first.tb_frame.f_globals.get("__name__", "").startswith("mulambda."):
        first = first.tb_next
    lines = traceback.format_exception(type(error), error, first or error.__traceback__)
    return "".join(lines).rstrip()


def _is_from_user(error: Exception) -> bool:
    """Whether a wrong argument was passed by the user's code, whose line they then need."""
    frames = traceback.walk_tb(error.__traceback__) if isinstance(error, InputError) else ()
    return any(
        not frame.f_globals.get("__name__", "").startswith("mulambda.") for frame, _ in frames
    )


def picklable_error(error: Exception | None) -> Exception | None:
    """A copy of an error that survives pickling, which a traceback or a user's class may not."""
    return error and ObjectiveError(describe_error(error))
