"""Finding a program's outputs: by name, by pattern, in a file or in JSON."""

import contextlib
import functools
import json
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any, Literal, Self

from pydantic import Field

from mulambda.platform.objectives.errors import ObjectiveError, SetupError
from mulambda.platform.objectives.evaluation import OutputValues
from mulambda.platform.objectives.returned import MAX_OUTPUTS, as_outputs
from mulambda.platform.programs.numbers import SPACED_EXPONENT, leading_value
from mulambda.platform.programs.output_text import OutputText
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.settings import Settings, parse_settings

STDOUT = "stdout.txt"
MAX_PATTERN = 10_000
_SHOWN_LINES = 20
_ABSENT = object()
_COMBINE: dict[str, Callable[[float, float], float]] = {
    "min": min,
    "max": max,
    "max_abs": lambda so_far, value: max(abs(so_far), abs(value)),
    "sum": lambda so_far, value: so_far + value,
    "mean": lambda so_far, value: so_far + value,
}


class OutputSource(Settings):
    """Where one output is found."""

    file: str = Field(default=STDOUT, description="in the call's folder")
    pattern: str | None = Field(default=None, description="its first group holds the number")
    key: str | None = Field(default=None, description="the program's name for it")
    take: Literal["last", "first", "min", "max", "max_abs", "sum", "mean"] = "last"

    @classmethod
    def of(cls, given: Any, key: str) -> Self:
        given = {"pattern": given} if isinstance(given, str) else {} if given is None else given
        if not isinstance(given, Mapping):
            raise InputError(f"{key} must be a pattern, or a mapping such as {{file: out.dat}}.")
        source = parse_settings(cls, {str(k).lower(): v for k, v in given.items()}, key)
        if PurePath(source.file).is_absolute() or ".." in PurePath(source.file).parts:
            raise InputError(f"{key}.file must lie in the call's folder, or calls would share it.")
        if source.pattern is not None:
            if source.key is not None:
                raise InputError(f"{key} takes a pattern or a key, and not both.")
            if len(source.pattern) > MAX_PATTERN:
                raise InputError(f"{key}.pattern has over {MAX_PATTERN:,} characters.")
            try:
                groups = re.compile(source.pattern).groups
            except (re.error, RecursionError, OverflowError, ValueError) as error:
                raise InputError(f"{key}.pattern is no regular expression: {error}.") from None
            if groups > 1:
                raise InputError(
                    f"{key}.pattern has {groups} groups. Keep the one that holds the number, and "
                    "write the others as (?:…)."
                )
        return source


def parse_outputs(given: Any, key: str) -> dict[str, OutputSource]:
    """Outputs from a list of names, a mapping from names to sources, or a list of both."""
    named: dict[Any, Any] = {}
    for item in given if isinstance(given, list | tuple) else [given]:
        named |= item if isinstance(item, Mapping) else {item: None}
    if not 0 < len(named) <= MAX_OUTPUTS or not all(isinstance(n, str) and n for n in named):
        raise InputError(
            f"{key} must name from 1 to {MAX_OUTPUTS:,} outputs, such as [drag, lift]."
        )
    return {name: OutputSource.of(source, f"{key}.{name}") for name, source in named.items()}


def find_outputs(
    folder: Path, sources: Mapping[str, OutputSource], *, with_all_of_json: bool
) -> OutputValues:
    """The outputs that a call has left. The first that is missing is raised, with the others."""
    files = {name: _OutputFile(folder, name) for name in {s.file for s in sources.values()}}
    outputs: OutputValues = {}
    errors: list[ObjectiveError] = []
    for name, source in sources.items():
        try:
            outputs[name] = files[source.file].find(name, source)
        except SetupError:
            raise
        except ObjectiveError as error:
            errors.append(error)
    if with_all_of_json and isinstance(closing := files[STDOUT].json, dict):
        outputs |= {k: v for k, v in as_outputs(closing).items() if k not in outputs}
    if errors:
        if others := [name for name in sources if name not in outputs][1:]:
            errors[0].add_note(f"Also without a value: {', '.join(others[:30])}.")
        errors[0].outputs = outputs
        raise errors[0]
    return outputs


class _OutputFile:
    def __init__(self, folder: Path, name: str) -> None:
        self._text = OutputText(folder / name)
        self._title = "the program's output" if name == STDOUT else name

    @functools.cached_property
    def json(self) -> Any:
        """Its closing line of JSON, or all of it if that is JSON."""
        line = self._text.last_line()
        for read in (lambda: line, self._text.whole) if line.endswith(("}", "]")) else ():
            with contextlib.suppress(ValueError, RecursionError):
                return json.loads(read() or "")
        return None

    def find(self, name: str, source: OutputSource) -> Any:
        if not self._text.exists:
            files = sorted(path.name for path in self._text.path.parent.glob("*"))
            error = ObjectiveError(f"The output {name} is missing: there is no {self._title}.")
            error.add_note(f"Its folder holds: {', '.join(files[:30]) or 'nothing'}.")
            raise error
        if source.pattern is not None:
            patterns: Iterable[re.Pattern[str]] = [re.compile(source.pattern, re.MULTILINE)]
        elif (found := _look_up(self.json, source.key or name)) is _ABSENT:
            patterns = self._patterns_of_label(source.key or name)
        elif isinstance(found, list) and found:
            return self._take(name, source.take, map(json.dumps, found))
        else:
            return as_outputs({name: found}).get(name, reprlib.repr(found))
        for pattern in patterns:
            if source.take == "last":
                matches: Iterable[re.Match[str]] = filter(None, [self._text.last_match(pattern)])
            else:
                matches = self._text.matches(pattern)
            texts = (match[pattern.groups] or "" for match in matches)
            if (value := self._take(name, source.take, texts)) is not None:
                return value
        raise self._error(f"The output {name} was not found in {self._title}.")

    def _patterns_of_label(self, label: str) -> Iterator[re.Pattern[str]]:
        """`label = number` and `label: number`: as a whole label, and else as the end of one."""
        # The label comes before the look behind it, which makes the search several times quicker.
        word = re.escape(label)
        start = rf"{word}(?<![\w./*-]{word})"
        value = rf"""["']?[ \t]*[=:][ \t]*(\S{{0,200}}(?:{SPACED_EXPONENT})?)"""
        cases = (re.NOFLAG, re.IGNORECASE)
        yield from (re.compile(rf"{start}(?<![^\W\d_] {word}){value}", case) for case in cases)
        for pattern in (re.compile(start + value, case) for case in cases):
            labels = set()
            for found in self._text.matches(pattern):
                before = found.string[max(0, found.start() - 40) : found.start()].split()[-1]
                labels.add(f"{before} {label}".lower())
                if len(labels) > 1:
                    raise self._error(
                        f"The output {label} may be {' or '.join(sorted(labels))} in "
                        f"{self._title}: give it a key with the whole label."
                    )
            yield from [pattern] if labels else []

    def _take(self, name: str, take: str, texts: Iterable[str]) -> float | None:
        """One value from all that were found; None if there were none."""
        taken, count = None, 0
        for text in texts:
            if (value := leading_value(text)) is None:
                raise self._error(
                    f"The output {name} is {reprlib.repr(text.strip())} in {self._title}, which is "
                    "no plain number."
                )
            if take == "first" or (value != value and take != "last"):
                return value
            if take in _COMBINE:
                value = _COMBINE[take](taken, value) if taken is not None else value
            taken, count = abs(value) if take == "max_abs" else value, count + 1
        return taken / count if taken is not None and take == "mean" else taken

    def _error(self, cause: str) -> ObjectiveError:
        error, lines = ObjectiveError(cause), self._text.tail().split("\n")[-_SHOWN_LINES:]
        error.add_note("\n".join(["That ended with:", *lines]) if any(lines) else "That is empty.")
        return error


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
