"""Checking the placeholders of a program's templates, before its first call."""

import contextlib
import difflib
import logging
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from mulambda.platform.programs.templates import Placeholder, Template
from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.common.words import first_few

_LOG = logging.getLogger("mulambda")
MAX_UNKNOWN = 10_000  # different placeholders that name no variable


def check_placeholders(
    templates: Mapping[str, Template], samples: list[dict[str, Any]], needed: list[str]
) -> None:
    """Try each placeholder on these values, and tell a misspelt one from a deck's own braces."""
    known, used = samples[0], {p.name for t in templates.values() for p in t.placeholders}
    takes_all = "x" in used and "x" not in needed
    unused = dict.fromkeys(name for name in needed if name not in used and not takes_all)
    if len(used - known.keys()) > MAX_UNKNOWN:
        raise InputError(
            f"problem.templates hold over {MAX_UNKNOWN:,} placeholders that name no variable: name "
            "the files that need no filling in problem.files."
        )
    strange, seen = set[str](), set[tuple[str, str]]()
    for file, template in templates.items():
        for each in template.placeholders:
            if (each.name, each.format) in seen:
                continue
            seen.add((each.name, each.format))
            if each.name in known:
                if cause := _format_fault(each, [values[each.name] for values in samples]):
                    where = f"{file}, line {template.line_of(each)}"
                    raise InputError(f"{where}: {each.name} cannot take this format: {cause}.")
            elif not re.fullmatch(r"(?!\d)[\w.-]+", each.name):
                named = re.findall(r"\w+", each.name)
                if any(name in unused for name in named):
                    raise InputError(
                        f"{file}, line {template.line_of(each)}: {{{{{each.name}}}}} is not filled "
                        "in. A placeholder holds one name, and no arithmetic."
                    )
                if any(name in known for name in named):
                    strange.add(each.name)
            elif unused or _is_like(each.name, known):
                where = f"placeholder in {file}, line {template.line_of(each)}:"
                raise unknown_name_error(where, each.name, known)
            else:
                strange.add(each.name)
    if strange:
        names = first_few([f"{{{{{name}}}}}" for name in sorted(strange)])
        _LOG.warning("Warning: %s in the templates names no variable, and stays as it is.", names)
    if unused:
        shown = list(unused)[:8]
        single = [n for n in shown if any(f"{{{n}}}" in t.text for t in templates.values())]
        _LOG.warning(
            "Warning: neither the command nor a template uses %s.%s",
            first_few(list(unused), 8),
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


def _is_like(name: str, known: Iterable[str]) -> bool:
    return bool(difflib.get_close_matches(name.lower(), map(str.lower, known), 1, 0.5))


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
