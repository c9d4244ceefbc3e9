"""The files of `problem=command`: where they lie, and what they are called in a call's folder."""

import itertools
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

from mulambda.platform.programs.call_folder import OWN_FILES
from mulambda.platform.programs.templates import MAX_PLACEHOLDERS, Template
from mulambda.strategies.common.errors import InputError

MAX_TEMPLATE_BYTES = 100 * 2**20
MAX_TEMPLATES = 10_000


def by_name_in_call(given: Any, key: str) -> dict[str, str]:
    """Files by their paths in a call's folder, from a path, a list of them, or such a mapping."""
    named: dict[str, str] = {}
    for item in given if isinstance(given, list | tuple) else [given]:
        pairs = item.items() if isinstance(item, Mapping) else [(name_in_call(str(item)), item)]
        for name, source in pairs:
            name = os.path.normpath(str(name))
            if not _stays_inside(name) or name in OWN_FILES:
                raise InputError(f"{key}: {name} cannot be written into a call's folder.")
            if named.setdefault(name, str(source)) != str(source):
                raise InputError(f"{key} has two files named {name}: write {{NAME: PATH}}.")
    return named


def name_in_call(path: str) -> str:
    """A path as it is written if that leads downwards, and else its last part."""
    return path if _stays_inside(path) and path[:1] != "~" else Path(path).resolve().name


def read_templates(sources: Mapping[str, Path], left_out: tuple[str, ...]) -> dict[str, Template]:
    """The templates by their paths in a call's folder. A folder stands for all of its files."""
    found = dict[str, Template]()
    size = 0
    placeholders = 0
    for name, path in _files_below(sources):
        if name in left_out and name not in sources:  # the result of an earlier call by hand
            continue
        size += path.stat().st_size
        if size > MAX_TEMPLATE_BYTES or len(found) >= MAX_TEMPLATES:
            raise InputError(
                f"problem.templates hold over {MAX_TEMPLATE_BYTES >> 20} MiB or {MAX_TEMPLATES:,} "
                "files: name those without placeholders in problem.files."
            )
        try:
            found[name] = Template.read(path, name)
        except OSError as error:
            raise InputError(f"problem.templates: cannot read {path}: {error.strerror}.") from None
        placeholders += len(found[name].placeholders)
        if placeholders > MAX_PLACEHOLDERS:
            raise InputError(f"problem.templates hold over {MAX_PLACEHOLDERS:,} placeholders.")
    return found


def folders_below(sources: Mapping[str, Path]) -> tuple[str, ...]:
    """The folders among and within these sources, by their paths in a call's folder."""
    return tuple(
        str(name / root.relative_to(source))
        for name, source in sources.items()
        for root, _ in _walk(source)
    )


def short_names(paths: list[str]) -> dict[str, str]:
    """The paths below a subfolder by their last parts, where those tell them apart."""
    uses = Counter(PurePath(path).name for path in paths)
    unique = (path for path in paths if uses[PurePath(path).name] == 1)
    return {
        name: path for path in unique if (name := PurePath(path).name) not in (path, *OWN_FILES)
    }


def small_files_below(sources: Mapping[str, Path]) -> list[Path]:
    """The first files of these files and folders that are quick to read."""
    found = (path for _, path in _files_below(sources) if "__pycache__" not in path.parts)
    return [p for p in itertools.islice(found, 100) if p.is_file() and p.stat().st_size < 2**24]


def _stays_inside(path: str) -> bool:
    parts = PurePath(os.path.normpath(path)).parts
    return bool(parts) and parts[0] not in ("/", "..")


def _files_below(sources: Mapping[str, Path]) -> Iterator[tuple[str, Path]]:
    for name, source in sources.items():
        if not source.is_dir():
            yield name, source
        for root, files in _walk(source):
            for path in filter(Path.is_file, (root / file for file in files)):
                yield str(name / path.relative_to(source)), path


def _walk(source: Path) -> Iterator[tuple[Path, list[str]]]:
    """Each folder but for hidden ones, with the names of its files."""
    for root, folders, files in os.walk(source, followlinks=True):
        folders[:] = sorted(folder for folder in folders if not folder.startswith("."))
        yield Path(root), sorted(files)
