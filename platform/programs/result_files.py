"""The files in which one call of a program leaves its results."""

import glob
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from mulambda.platform.programs.call_folder import OWN_FILES


class ResultFiles:
    """A call's files by the names that `problem.outputs` gives them. Make it before the call.

    A name with a * stands for those that the call has written, and so never for its input.
    """

    def __init__(self, folder: Path, names: Iterable[str] = ()) -> None:
        self.folder = folder
        self._before = {found for name in names if "*" in name for found in self._matches(name)}

    def named_by(self, name: str) -> list[str]:
        """The paths in the folder that a name stands for. With none, that is the name itself."""
        found = set(self._matches(name)) - self._before if "*" in name else ()
        return sorted(path for path, _, _ in found) or [name]

    def _matches(self, name: str) -> Iterator[tuple[str, int, int]]:
        """Each matching file, with its size and time."""
        pattern = "*".join(map(glob.escape, re.split(r"\*+", name)))
        for path in filter(Path.is_file, self.folder.glob(pattern)):
            if (relative := str(path.relative_to(self.folder))) not in OWN_FILES:
                status = path.stat()
                yield relative, status.st_size, status.st_mtime_ns
