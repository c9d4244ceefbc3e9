"""The paths that a campaign has saved, after its project's folder was moved or renamed."""

from pathlib import Path
from typing import Any


def relocated(stored: dict[str, Any], campaign: Path) -> dict[str, Any]:
    """A manifest whose paths into a project folder that is gone lead to where it is now.

    The campaign has moved with the project if it still has its place within that.
    """
    old, output = Path(stored["recipe"].get("folder", "/")), stored["settings"].get("output")
    if old.exists():
        return stored
    was = old / (output or Path("results", campaign.name))
    place = was.relative_to(old).parts if was.is_relative_to(old) else ()
    if not place or campaign.parts[-len(place) :] != place:
        return stored
    moved = _replace_folder(
        stored | {"commands": []}, str(old), str(campaign.parents[len(place) - 1])
    )
    return dict(moved, commands=stored["commands"])


def _replace_folder(value: Any, old: str, new: str) -> Any:
    if isinstance(value, dict):
        return {key: _replace_folder(item, old, new) for key, item in value.items()}
    if isinstance(value, list):
        return [_replace_folder(item, old, new) for item in value]
    if not isinstance(value, str):
        return value
    return new if value == old else value.replace(f"{old}/", f"{new}/", 1)
