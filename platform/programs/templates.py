"""Input files with {{name}} in them, filled in for each call."""

import itertools
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from mulambda.platform.objectives.errors import ObjectiveError, SetupError
from mulambda.platform.system.encodings import wide_encoding

MAX_PLACEHOLDERS = 500_000  # in all templates together
_PLACEHOLDER = re.compile(r"\{\{([^{}:\r\n]{1,300}+)(?::([^{}\r\n]{0,40}+))?\}\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?([1-9]\d*)")
_WIDEST = 1000
_LONGEST_NUMBER = 20  # Fortran programs such as CalculiX cut a longer one short without a word


@dataclass(frozen=True, slots=True)
class Placeholder:
    name: str
    format: str
    start: int
    end: int

    def filled(self, value: Any) -> str:
        """A value's text. Raises ValueError or TypeError if the format does not suit it."""
        if any(int(width) > _WIDEST for width in re.findall(r"\d+", self.format)):
            raise ValueError(f"a width or precision is at most {_WIDEST:,}")
        if not self.format.strip():
            return _number_text(value) if isinstance(value, float) else str(value)
        # A space before the braces is padding, but one after the colon is Python's sign.
        text, width = format(value, self.format.rstrip()), _WIDTH.match(self.format)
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

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a file. It stops at the first placeholder beyond the limit."""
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
        return cls(text, encoding, path.stat().st_mode & 0o777 | 0o600, tuple(found))

    def line_of(self, placeholder: Placeholder) -> int:
        before = self.text[: placeholder.start].replace("\r\r\n", "\n").replace("\r\n", "\n")
        return before.count("\n") + before.count("\r") + 1

    def write(self, path: Path, values: Mapping[str, Any]) -> None:
        """Write the file, with these values by their normal names."""
        pieces, position = [], 0
        for each in self.placeholders:
            if each.name in values:
                try:
                    pieces += [self.text[position : each.start], each.filled(values[each.name])]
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


def _number_text(value: float) -> str:
    texts = (repr(value), *(f"{value:.{digits}e}" for digits in (14, 13, 12)))
    return next(text for text in texts if len(text) <= _LONGEST_NUMBER)


def normal_name(name: str) -> str:
    """A name as it compares, however an editor has stored its accents."""
    return unicodedata.normalize("NFC", name)
