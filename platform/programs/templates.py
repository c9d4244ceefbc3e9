"""Input files with {{name}} in them, filled in for each call."""

import itertools
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from mulambda.platform.programs.syntax import Spelled, Syntax, syntax_of, value_text
from mulambda.platform.system.encodings import wide_encoding
from mulambda.strategies.common.objective_errors import ObjectiveError, SetupError

MAX_PLACEHOLDERS = 500_000  # in all templates together
_PLACEHOLDER = re.compile(r"\{\{([^{}:\r\n]{1,300}+)(?::([^{}\r\n]{0,40}+))?\}\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?([1-9]\d*)")
_WIDEST = 1000
_QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
_LONGEST_QUOTE = 4000  # letters of a line that are searched for an opening quote


@dataclass(frozen=True, slots=True)
class Placeholder:
    name: str
    format: str
    start: int
    end: int

    def filled(self, value: Any, syntax: Syntax = "plain", *, is_literal: bool = False) -> str:
        """A value's text. Raises ValueError or TypeError if the format does not suit it."""
        if any(int(width) > _WIDEST for width in re.findall(r"\d+", self.format)):
            raise ValueError(f"a width or precision is at most {_WIDEST:,}")
        if not self.format.strip():
            return value_text(value, syntax, is_literal=is_literal)
        if isinstance(value, Spelled) and re.search(r"\.|[a-rt-zA-Z%]\s*$", self.format):
            value = value.value  # the format is a number's
        elif isinstance(value, Spelled | list | dict):
            value = value_text(value, syntax, is_literal=is_literal)
        # A space before the braces is padding, but one after the colon is Python's sign.
        text = format(value, self.format.rstrip())
        width = _WIDTH.match(self.format)
        if width and len(text) > int(width[1]) and self.name != "trial":
            raise ValueError(f"{text} is wider than {width[1]}, and would move the next column")
        return text


@dataclass(frozen=True)
class Template:
    """A file's contents. All but its placeholders is written again byte for byte."""

    text: str
    encoding: str
    mode: int
    placeholders: tuple[Placeholder, ...]  # also those that name nothing, and stay as they are
    syntax: Syntax = "plain"

    @classmethod
    def read(cls, path: Path, name: str = "") -> Self:
        """Read a file, with its name in a call, up to the first placeholder beyond the limit."""
        data = path.read_bytes()
        for encoding in (wide_encoding(data) or "utf-8", "cp1252"):
            try:
                text = data.decode(
                    encoding, "surrogateescape" if encoding == "cp1252" else "strict"
                )
                break
            except UnicodeDecodeError:
                continue
        found = (
            Placeholder(normal_name(match[1].strip(" \t\xa0")), match[2] or "", *match.span())
            for match in itertools.islice(_PLACEHOLDER.finditer(text), MAX_PLACEHOLDERS + 1)
        )
        mode = path.stat().st_mode & 0o777 | 0o600
        return cls(text, encoding, mode, tuple(found), syntax_of(text[:200], name, path.name))

    def line_of(self, placeholder: Placeholder) -> int:
        before = self.text[: placeholder.start].replace("\r\r\n", "\n").replace("\r\n", "\n")
        return before.count("\n") + before.count("\r") + 1

    def write(self, path: Path, values: Mapping[str, Any]) -> None:
        """Write the file, with these values by their normal names."""
        pieces = []
        position = 0
        for each in self.placeholders:
            if each.name in values:
                try:
                    pieces += [self.text[position : each.start], self._filled(each, values)]
                except ValueError as error:
                    raise SetupError(f"{path.name}, line {self.line_of(each)}: {error}.") from None
                position = each.end
        try:
            data = "".join([*pieces, self.text[position:]]).encode(self.encoding, "surrogateescape")
        except UnicodeEncodeError as error:
            sign = error.object[error.start]
            raise ObjectiveError(f"{path.name} is in Windows-1252, which has no {sign}.") from None
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        path.chmod(self.mode)

    def _filled(self, placeholder: Placeholder, values: Mapping[str, Any]) -> str:
        value = values[placeholder.name]
        depends_on_place = self.syntax != "plain" and type(value) not in (int, float)
        is_literal = depends_on_place and _stands_alone(
            self.text, placeholder.start, placeholder.end, self.syntax
        )
        return placeholder.filled(value, self.syntax, is_literal=is_literal)


def _stands_alone(text: str, start: int, end: int, syntax: Syntax) -> bool:
    """Whether a stretch of text is neither within quotes nor a part of a longer word."""
    before = text[max(0, start - _LONGEST_QUOTE) : start].rpartition("\n")[2]
    if syntax == "yaml" and not re.search(r"(?:[:-] |[\[{,]) *$", before):  # text needs no quotes
        return False
    if syntax == "python" and any(text.count(3 * quote, 0, start) % 2 for quote in "'\""):
        return False
    unclosed = _QUOTED.sub("", before)
    is_in_word = re.search(r"[\w/]$", before) or re.match(r"[\w/]|\.\w", text[end : end + 2])
    return not (is_in_word or '"' in unclosed or "'" in unclosed)


def normal_name(name: str) -> str:
    """A name as it compares, however an editor has stored its accents."""
    return unicodedata.normalize("NFC", name)
