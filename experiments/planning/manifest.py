"""campaign.json: what a campaign is made of, and how it was made."""

import contextlib
import dataclasses
import datetime
import functools
import importlib.metadata
import platform
import re
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mulambda import __version__
from mulambda.experiments.config.upgrade import read_recipe
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.registry import known_optimum
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.platform.tracking.settings import database_of
from mulambda.strategies.common.errors import InputError

_LIBRARIES = ("numpy", "scipy", "numba", "ray", "hydra-core", "mlflow")
_PASSWORD = re.compile(r"(?<=://)([^/:@\s]+):[^/\s]+@")


def library_versions(further: Iterable[str] = ()) -> dict[str, str]:
    found = {"mulambda": __version__, "python": platform.python_version()}
    for name in (*_LIBRARIES, *further):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):  # MLflow may be absent
            found[name] = importlib.metadata.version(name)
    return found


@dataclass
class Manifest:
    """The contents of campaign.json: a campaign's cells, and the commands that made them."""

    name: str
    cells: list[Cell]
    given: list[str]  # the keys that were set, which labels are made from
    swept: list[str]  # those with a column of their own
    commands: list[str]
    recipe: dict[str, Any]  # from which further cells are made
    settings: dict[str, Any]  # those of the whole campaign
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    created: str = field(
        default_factory=lambda: datetime.datetime.now().astimezone().isoformat(timespec="seconds")
    )
    versions: dict[str, str] = field(default_factory=library_versions)
    checksums: list[list[str]] = field(default_factory=list)  # the user's files, each with its own
    changed_files: list[str] = field(default_factory=list)  # by name: some runs had other code
    commit: str = ""  # of the folder that it was begun in
    # Each copy in sources/: the file's path, its checksum and the copy's name, oldest first.
    sources: list[list[str]] = field(default_factory=list)
    original: str = ""  # the folder of the campaign that this one runs again

    @classmethod
    def read(cls, folder: CampaignFolder) -> "Manifest":
        stored = folder.read_manifest()
        try:
            added = {"checksums": [], "changed_files": [], "sources": [], "commit": ""}
            added["original"] = ""
            stored = relocated(added | stored, folder.path.resolve())
            manifest = cls(**{each.name: stored[each.name] for each in dataclasses.fields(cls)})
            manifest.recipe = vars(read_recipe(stored["recipe"], int(stored["format"])))
            manifest.cells = [Cell(**cell) for cell in stored["cells"]]
        except (AttributeError, KeyError, TypeError) as error:
            raise InputError(f"{folder.path / MANIFEST} is damaged: {error!r}") from None
        for cell, saved in zip(manifest.cells, stored["cells"], strict=True):
            if "optimum" not in saved:
                cell.optimum = known_optimum(cell.problem)
        return manifest

    @property
    def open_cells(self) -> list[Cell]:
        return [cell for cell in self.cells if not cell.closed]

    def undo_race(self) -> bool:
        """Give the open cells back the runs that a race has denied them, and say if it had."""
        dropped = [cell for cell in self.open_cells if cell.planned_runs]
        for cell in dropped:
            cell.undo_race()
        return bool(dropped)

    def add_given(self, keys: list[str]) -> None:
        """Note further keys that the user has set, after the earlier ones."""
        self.given = list(dict.fromkeys([*self.given, *keys]))

    def write(self, folder: CampaignFolder) -> None:
        described = without_passwords(vars(self) | {"cells": None})
        folder.write_manifest(described | {"cells": [vars(cell) for cell in self.cells]})


def without_passwords(value: Any) -> Any:
    """Mask the passwords of any URIs in a value, since campaign folders get shared."""
    return with_texts_changed(value, functools.partial(_PASSWORD.sub, r"\1:***@"))


def relocated(stored: dict[str, Any], campaign: Path) -> dict[str, Any]:
    """A manifest whose paths into its project's folder lead to where that is now.

    The campaign has moved with the project if it still has its place within that. A rerun holds
    its project.
    """
    old = Path(stored["recipe"].get("folder", "/"))
    output = stored["settings"].get("output")
    if stored["original"] and output and old.is_relative_to(output):
        return _moved(stored, Path(output), campaign)
    was = old / (output or Path("results", campaign.name))
    place = was.relative_to(old).parts if old.is_absolute() and was.is_relative_to(old) else ()
    if not place or campaign.parts[-len(place) :] != place:
        return stored
    new = campaign.parents[len(place) - 1]
    if old.exists() and (old.samefile(new) or not _is_copy(stored, old, new)):
        return stored
    return _moved(stored, old, new)


def _moved(stored: dict[str, Any], old: Path, new: Path) -> dict[str, Any]:
    moved = with_texts_changed(
        stored | {"commands": []},
        lambda text: str(new) if text == str(old) else text.replace(f"{old}/", f"{new}/", 1),
    )
    return dict(moved, commands=stored["commands"])


def _is_copy(stored: dict[str, Any], old: Path, new: Path) -> bool:
    """Whether the new folder has the user's code and database that the campaign had in the old."""
    files = [Path(file) for file, _ in stored.get("checksums", [])]
    files += filter(None, [database_of(stored["settings"].get("tracking.uri") or "")])
    inside = [file.relative_to(old) for file in files if file.is_relative_to(old)]
    return bool(inside) and all((new / file).exists() for file in inside)


def with_texts_changed(value: Any, change: Callable[[str], str]) -> Any:
    """A copy of a value from JSON, with a change to each text within it but for keys."""
    if isinstance(value, dict):
        return {key: with_texts_changed(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [with_texts_changed(item, change) for item in value]
    return change(value) if isinstance(value, str) else value
