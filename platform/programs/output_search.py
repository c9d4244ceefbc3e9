"""Finding a program's outputs: by name, by pattern, in a table or in JSON."""

import contextlib
import functools
import itertools
import json
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mulambda.platform.objectives.returned import as_outputs
from mulambda.platform.programs.labels import Label, LabelledValue, labelled_values, plainest
from mulambda.platform.programs.numbers import (
    begins_late,
    is_cut_short,
    is_list,
    leading_value,
    read_number,
)
from mulambda.platform.programs.output_source import STDOUT, OutputSource
from mulambda.platform.programs.output_text import OutputText, line_of, shortened
from mulambda.platform.programs.readings import Reading, take_one
from mulambda.platform.programs.result_files import ResultFiles
from mulambda.platform.programs.table import read_column
from mulambda.strategies.common.objective_errors import ObjectiveError, SetupError
from mulambda.strategies.common.words import first_few
from mulambda.strategies.contract.evaluation import OutputValues

_SHOWN_LINES = 20
_SHOWN_CANDIDATES = 8
_SHOWN_OUTPUTS = 40
_PART_KEYS = ("split", "phase", "stage", "mode", "subset")
_ABSENT = object()


class FoundOutputs(NamedTuple):
    values: OutputValues
    readings: list[str]  # each value in words, beside the line that it came from


def find_outputs(
    files: ResultFiles, sources: Mapping[str, OutputSource], *, with_all_of_json: bool
) -> FoundOutputs:
    """The outputs that a call has left. The first that is missing is raised, with the others."""
    opened = functools.cache(functools.partial(_OutputFile, files.folder))
    readings: dict[str, Reading] = {}
    errors: list[ObjectiveError] = []
    for name, source in sources.items():
        try:
            readings[name] = _find(name, source, list(map(opened, files.named_by(source.file))))
        except SetupError:
            raise
        except ObjectiveError as error:
            errors.append(error)
    outputs = {name: reading.value for name, reading in readings.items()}
    if with_all_of_json and isinstance(closing := opened(STDOUT).json, dict):
        outputs |= {k: v for k, v in as_outputs(closing).items() if k not in outputs}
    if errors:
        if others := [name for name in sources if name not in readings][1:]:
            errors[0].add_note(f"Also without a value: {', '.join(others[:30])}.")
        errors[0].outputs = outputs
        raise errors[0]
    shown = itertools.islice(readings.items(), _SHOWN_OUTPUTS)
    return FoundOutputs(outputs, [each.described(name, sources[name]) for name, each in shown])


def _find(name: str, source: OutputSource, files: list["_OutputFile"]) -> Reading:
    """An output in the files that its source names. Several have no order that we could know."""
    if len(files) > 1 and source.depends_on_order:
        raise ObjectiveError(
            f"The output {name} may be in {first_few([file.title for file in files], 6)}: let its "
            "file match one of those, or combine them with a take such as max."
        )
    try:
        return take_one(itertools.chain(*(file.readings(name, source) for file in files)), source)
    except ValueError as error:
        titles = first_few([file.title for file in files])
        raise files[-1].error(f"The output {name} {error} in {titles}.") from None


def check_for_failure(files: ResultFiles, patterns: Sequence[str], names: Iterable[str]) -> None:
    """Raise if one of these files of a call matches a pattern of `problem.fails_on`."""
    found = dict.fromkeys(itertools.chain(*map(files.named_by, names)))
    for name, pattern in itertools.product(found, patterns):
        for match in OutputText(files.folder / name).matches(re.compile(pattern, re.MULTILINE)):
            error = ObjectiveError(f"{name} matches '{pattern}' of problem.fails_on.")
            error.add_note(f"The line is: {shortened(line_of(match))}")
            raise error


class _OutputFile:
    def __init__(self, folder: Path, name: str) -> None:
        self._text = OutputText(folder / name)
        self.title = "the program's output" if name == STDOUT else name

    @functools.cached_property
    def json(self) -> Any:
        """Its closing line of JSON, or all of it if that is JSON."""
        if not self._text.last_line().endswith(("}", "]")):
            return None
        return self._closing_json or _parsed(self._text.whole() or "")

    @functools.cached_property
    def _closing_json(self) -> Any:
        return _parsed(self._text.last_line())

    def readings(self, name: str, source: OutputSource) -> Iterator[Reading]:
        if not self._text.exists:
            files = sorted(path.name for path in self._text.path.parent.glob("*"))
            error = ObjectiveError(f"The output {name} is missing: there is no {self.title}.")
            error.add_note(f"Its folder holds: {', '.join(files[:30]) or 'nothing'}.")
            raise error
        key = source.key or name
        if source.column is not None:
            values, origin = read_column(self._text.lines_around(""), source.column)
            return (Reading(value, origin) for value in values.tolist())
        if source.pattern is not None:
            return self._by_pattern(source.pattern, source)
        if _look_up(self.json, key) is not _ABSENT:
            return self._in_json(key, source)
        return self._by_label(key, source)

    def _by_pattern(self, text: str, source: OutputSource) -> Iterator[Reading]:
        pattern = re.compile(text, re.MULTILINE)
        is_after_wildcard = re.search(r"[*+]\??\((?!\?[:=!]|\?<[=!])", text)
        if source.take == "last" and not source.needs_all:
            matches: Iterator[re.Match[str]] = filter(None, [self._text.last_match(pattern)])
        else:
            matches = self._text.matches(pattern)
        for match in matches:
            found = match[pattern.groups] or ""
            start = match.start(pattern.groups)
            before = match.string[max(0, start - 20) : max(0, start)]
            following = match.string[match.end() : match.end() + 20].partition("\n")[0]
            if match.end(pattern.groups) == match.end() and is_cut_short(found, following):
                yield Reading.unreadable(found + following, line_of(match))
            elif is_after_wildcard and found[:1].isdigit() and begins_late(before):
                yield Reading.unreadable(before.rpartition(" ")[2] + found, line_of(match))
            else:
                yield Reading.of_text(found, line_of(match))

    def _in_json(self, key: str, source: OutputSource) -> Iterator[Reading]:
        """A key's values in each line of JSON, or in the whole text if that is one document."""
        if self._closing_json is None:
            documents = iter([(self.json, "")])
        else:
            lines = (line.strip() for line in self._text.lines_around(""))
            documents = ((_parsed(line), line) for line in lines if line.endswith(("}", "]")))
        parts: dict[str, LabelledValue] = {}
        for document, line in documents:
            if (found := _look_up(document, key)) is _ABSENT:
                continue
            if part := _part_of(document):
                parts[part] = LabelledValue(Label((part,), "mark", True), "", line)
            if len(parts) > 1 and not source.needs_all:
                raise self._ambiguity(key, list(parts.values()))
            line = line or f"{key}: {reprlib.repr(found)}"
            for value in found if isinstance(found, list) and found else [found]:
                yield _json_reading(value, line)

    def _by_label(self, key: str, source: OutputSource) -> Iterator[Reading]:
        lines: dict[Label, LabelledValue] = {}  # the one that `take` would choose comes last
        for each in self._labelled(key):
            if source.take == "first":
                lines.setdefault(each.label, each)
            else:
                lines.pop(each.label, None)
                lines[each.label] = each
        labels = plainest(list(reversed(lines)) if source.take == "first" else list(lines))
        if len({label.path for label in labels}) > 1:
            if not source.needs_all and not labels[-1].path:  # either reading gives this line
                labels = [labels[-1]]
            elif not source.needs_all or any(label.last == "word" for label in labels):
                raise self._ambiguity(key, [lines[label] for label in labels])
        chosen = set(labels)
        found = (each for each in self._labelled(key) if each.label in chosen)
        if not source.needs_all:
            found = (lines[label] for label in labels[-1:])
        return map(_label_reading, found)

    def _labelled(self, key: str) -> Iterator[LabelledValue]:
        """The values with a key as it is written, or else with `val.loss` as `loss` after `val`."""
        is_found = False
        for each in labelled_values(self._text, key):
            is_found = True
            yield each
        *before, name = re.findall(r"[^\s.:]+", key) or [key]
        wanted = [word.lower() for word in before]
        for each in labelled_values(self._text, name) if wanted and not is_found else ():
            if [word.rstrip(".") for word in each.label.path[-len(wanted) :]] == wanted:
                yield each

    def _ambiguity(self, key: str, candidates: list[LabelledValue]) -> ObjectiveError:
        shown = candidates[-_SHOWN_CANDIDATES:]
        names = [" ".join([*each.label.path, key]) for each in shown]
        error = ObjectiveError(
            f"The output {key} may be {' or '.join(names)} in {self.title}: give it a key with "
            "the whole label, or a pattern."
        )
        lines = dict.fromkeys(f"  {shortened(each.line)}" for each in shown)
        error.add_note("\n".join(["The candidates are in:", *lines]))
        return error

    def error(self, cause: str) -> ObjectiveError:
        error = ObjectiveError(cause)
        lines = self._text.tail().split("\n")[-_SHOWN_LINES:]
        error.add_note("\n".join(["That ended with:", *lines]) if any(lines) else "That is empty.")
        return error


def _parsed(text: str) -> Any:
    """A text as JSON; None if it is none."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _part_of(document: Any) -> str:
    """The part of the data that a line of JSON is about, such as `val`, if it says so."""
    named = (document.get(key) for key in _PART_KEYS) if isinstance(document, dict) else ()
    return next((part for part in named if isinstance(part, str)), "")


def _label_reading(found: LabelledValue) -> Reading:
    if is_list(found.text):
        return Reading.unreadable(found.text, found.line)
    return Reading.of_text(found.text, found.line)


def _json_reading(value: Any, line: str) -> Reading:
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            if leading_value(value) is not None:
                return Reading(read_number(value), line)
    return Reading(as_outputs({"value": value}).get("value", reprlib.repr(value)), line)


def _look_up(value: Any, path: str) -> Any:
    """The entry of JSON that a name leads to, with a dot for each level."""
    if isinstance(value, list):
        place = int(digits[0]) if (digits := re.match(r"[0-9]{1,9}", path)) else len(value)
        value = {str(place): value[place]} if place < len(value) else {}
    if not isinstance(value, dict):
        return _ABSENT
    if path in value:
        return value[path]
    for key, inner in value.items():
        if (
            path.startswith(f"{key}.")
            and (found := _look_up(inner, path[len(key) + 1 :])) is not _ABSENT
        ):
            return found
    return _ABSENT
