"""The files of `problem=command`: where they lie, and what they are called in a call's folder."""

import difflib
import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

from mulambda.platform.programs.command import OWN_FILES
from mulambda.platform.programs.templates import Template
from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.common.words import first_few

_LOG = logging.getLogger("mulambda")
MAX_TEMPLATE_BYTES, MAX_TEMPLATES = 100 * 2**20, 10_000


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
    found, size = dict[str, Template](), 0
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
            found[name] = Template.read(path)
        except OSError as error:
            raise InputError(f"problem.templates: cannot read {path}: {error.strerror}.") from None
    return found


def short_names(paths: list[str]) -> dict[str, str]:
    """The paths below a subfolder by their last parts, where those tell them apart."""
    uses = Counter(PurePath(path).name for path in paths)
    unique = (path for path in paths if uses[PurePath(path).name] == 1)
    return {
        name: path for path in unique if (name := PurePath(path).name) not in (path, *OWN_FILES)
    }


def check_placeholders(
    templates: Mapping[str, Template], samples: list[dict[str, Any]], needed: list[str]
) -> None:
    """Try each placeholder on these values, and tell a misspelt one from a deck's own braces."""
    known, used = samples[0], {p.name for t in templates.values() for p in t.placeholders}
    unused = [name for name in needed if name not in used and "x" not in used - set(needed)]
    strange = set[str]()
    for file, template in templates.items():
        for each in template.placeholders:
            try:
                for values in samples if each.name in known else ():
                    each.filled(values[each.name])
            except (TypeError, ValueError) as error:
                where = f"{file}, line {template.line_of(each)}"
                raise InputError(
                    f"{where}: {each.name} cannot take this format: {error}."
                ) from None
            if (
                each.name in known
                or each.name in strange
                or not re.fullmatch(r"(?!\d)[\w.-]+", each.name)
            ):
                continue
            if unused or difflib.get_close_matches(
                each.name.lower(), map(str.lower, known), 1, 0.5
            ):
                where = f"placeholder in {file}, line {template.line_of(each)}:"
                raise unknown_name_error(where, each.name, known)
            strange.add(each.name)
    if strange:
        names = first_few([f"{{{{{name}}}}}" for name in sorted(strange)])
        _LOG.warning("Warning: %s in the templates names no variable, and stays as it is.", names)
    if unused:
        _LOG.warning("Warning: neither the command nor a template uses %s.", first_few(unused, 8))


def _stays_inside(path: str) -> bool:
    parts = PurePath(os.path.normpath(path)).parts
    return bool(parts) and parts[0] not in ("/", "..")


def _files_below(sources: Mapping[str, Path]) -> Iterator[tuple[str, Path]]:
    for name, source in sources.items():
        if not source.is_dir():
            yield name, source
        for root, folders, files in os.walk(source, followlinks=True):
            folders[:] = sorted(folder for folder in folders if not folder.startswith("."))
            for path in filter(Path.is_file, (Path(root, file) for file in sorted(files))):
                yield str(name / path.relative_to(source)), path
