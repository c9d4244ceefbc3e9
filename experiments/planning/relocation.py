"""The paths that a campaign has saved, after its project's folder was moved or copied."""

from pathlib import Path
from typing import Any

from mulambda.platform.tracking.settings import database_of


def relocated(stored: dict[str, Any], campaign: Path) -> dict[str, Any]:
    """A manifest whose paths into its project's folder lead to where that is now.

    The campaign has moved with the project if it still has its place within that.
    """
    old, output = Path(stored["recipe"].get("folder", "/")), stored["settings"].get("output")
    was = old / (output or Path("results", campaign.name))
    place = was.relative_to(old).parts if old.is_absolute() and was.is_relative_to(old) else ()
    if not place or campaign.parts[-len(place) :] != place:
        return stored
    new = campaign.parents[len(place) - 1]
    if old.exists() and (old.samefile(new) or not _is_copy(stored, old, new)):
        return stored
    moved = _replace_folder(stored | {"commands": []}, str(old), str(new))
    return dict(moved, commands=stored["commands"])


def _is_copy(stored: dict[str, Any], old: Path, new: Path) -> bool:
    """Whether the new folder has the user's code and database that the campaign had in the old."""
    files = [Path(file) for file, _ in stored.get("checksums", [])]
    files += filter(None, [database_of(stored["settings"].get("tracking.uri") or "")])
    inside = [file.relative_to(old) for file in files if file.is_relative_to(old)]
    return bool(inside) and all((new / file).exists() for file in inside)


def _replace_folder(value: Any, old: str, new: str) -> Any:
    if isinstance(value, dict):
        return {key: _replace_folder(item, old, new) for key, item in value.items()}
    if isinstance(value, list):
        return [_replace_folder(item, old, new) for item in value]
    if not isinstance(value, str):
        return value
    return new if value == old else value.replace(f"{old}/", f"{new}/", 1)
