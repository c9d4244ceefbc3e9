"""The files of `problem=command`: where they lie, and what they are called in a call's folder."""

import contextlib
import difflib
import itertools
import logging
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

from mulambda.platform.programs.command import OWN_FILES
from mulambda.platform.programs.templates import Placeholder, Template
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
            if each.name in known:
                if cause := _format_fault(each, [values[each.name] for values in samples]):
                    where = f"{file}, line {template.line_of(each)}"
                    raise InputError(f"{where}: {each.name} cannot take this format: {cause}.")
                continue
            if not re.fullmatch(r"(?!\d)[\w.-]+", each.name):
                named = set(re.findall(r"\w+", each.name))
                if named & set(unused):
                    raise InputError(
                        f"{file}, line {template.line_of(each)}: {{{{{each.name}}}}} is not filled "
                        "in. A placeholder holds one name, and no arithmetic."
                    )
                strange.update([each.name] if named & set(known) else [])
                continue
            if each.name in strange:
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
        single = [n for n in unused if any(f"{{{n}}}" in t.text for t in templates.values())]
        _LOG.warning(
            "Warning: neither the command nor a template uses %s.%s",
            first_few(unused, 8),
            f" A placeholder has double braces: {{{{{single[0]}}}}}." if single else "",
        )


def warn_of_unlisted_templates(files: Iterable[Path], names: Collection[str]) -> None:
    """Point out a file of the command that has placeholders, but is no template."""
    for path in files:
        with contextlib.suppress(OSError):
            found = Template.read(path).placeholders if path.stat().st_size < 2**20 else ()
            for name in [each.name for each in found if each.name in names][:1]:
                _LOG.warning(
                    "Warning: %s holds {{%s}}, which is filled in only if problem.templates "
                    "names the file.",
                    path.name,
                    name,
                )


def small_files_below(sources: Mapping[str, Path]) -> list[Path]:
    """The first files of these files and folders that are quick to read."""
    found = (path for _, path in _files_below(sources) if "__pycache__" not in path.parts)
    return [p for p in itertools.islice(found, 100) if p.is_file() and p.stat().st_size < 2**24]


def _format_fault(placeholder: Placeholder, values: list[Any]) -> str:
    """Why a format does not suit a variable with these values, which include its ends."""
    try:
        texts = [placeholder.filled(value) for value in values]
    except (TypeError, ValueError) as error:
        is_whole = placeholder.format.rstrip().endswith("d") and "code 'd'" in str(error)
        return "only a variable of type: integer takes d" if is_whole else str(error)
    if not all(isinstance(value, float) for value in values):
        return ""
    if len(set(texts)) == 1 < len(set(values)):
        return f"all of its values are written as {texts[0].strip()}"
    for value, text in zip(values, texts, strict=True):
        if (min(values) > 0 or max(values) < 0) and not re.search("[1-9]", text):
            return f"{value:g} is written as {text.strip()}"
    return ""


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
