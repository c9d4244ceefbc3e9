"""project/: a user's files as a campaign kept them, laid out as they were, for a rerun."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from mulambda.experiments.planning.manifest import Manifest
from mulambda.platform.objectives.imports import root_of_file

PROJECT = "project"


class ProjectCopy:
    """Copies in the places of their originals. Beside them, links lead to today's other files."""

    def __init__(self, copies: Mapping[str, Path], project: Path, folder: Path) -> None:
        self._copies = {_normal(original): copy for original, copy in copies.items()}
        self._folder = folder
        self._is_inside = folder.is_relative_to(project)
        homes = [project, *(original.parent for original in self._copies)]
        self._root = Path(os.path.commonpath(homes))
        above = (parent for home in homes for parent in home.parents)
        within = {parent for parent in above if any(map(parent.is_relative_to, homes))}
        self._folders = {*homes, *within} if copies else set()

    def write(self) -> None:
        for folder in self._folders:
            self._place_of(folder).mkdir(parents=True, exist_ok=True)
        for original, copy in self._copies.items():
            shutil.copy(copy, self._place_of(original))
        for folder in self._folders:
            with contextlib.suppress(OSError):  # it is gone, or another machine's
                for entry in filter(self._needs_a_link, folder.iterdir()):
                    self._link(entry)

    def redirected(self, text: str) -> str:
        """A setting that names a copied file, a function in one or a folder, with its new place."""
        file, colon, name = text.rpartition(":")
        for place, rest in ((text, ""), (file, colon + name)):
            if _normal(place) in self._copies or _normal(place) in self._folders:
                return f"{self._place_of(_normal(place))}{rest}"
        return text

    def _link(self, entry: Path) -> None:
        """A link that still holds after the project has moved, if the rerun lies within that."""
        link = self._place_of(entry)
        link.symlink_to(os.path.relpath(entry.resolve(), link.parent) if self._is_inside else entry)

    def _needs_a_link(self, entry: Path) -> bool:
        is_taken = entry.name == "__pycache__" or self._place_of(entry).exists()
        return not is_taken and not self._folder.is_relative_to(entry)

    def _place_of(self, original: Path) -> Path:
        return self._folder / original.relative_to(self._root)


def _normal(path: str) -> Path:
    return Path(os.path.normpath(path))


@contextlib.contextmanager
def importing_copies(folder: Path, manifest: Manifest) -> Iterator[None]:
    """Let a rerun's copies come before their originals, which PYTHONPATH may lead to."""
    files = (Path(name) for name, _ in manifest.checksums if name.endswith(".py"))
    copies = (file for file in files if file.is_relative_to(folder.resolve() / PROJECT))
    roots = list(dict.fromkeys(str(root_of_file(file)) for file in copies))
    if not (manifest.original and roots):
        yield
        return
    before = os.environ.get("PYTHONPATH")
    os.environ["PYTHONPATH"] = os.pathsep.join([*roots, *filter(None, [before])])
    sys.path[:0] = roots
    try:
        yield
    finally:
        sys.path[:] = [entry for entry in sys.path if entry not in roots]
        del os.environ["PYTHONPATH"]
        os.environ.update({} if before is None else {"PYTHONPATH": before})
