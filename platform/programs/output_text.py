"""A program's output as text, in bounded memory whatever its size and encoding."""

import codecs
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from mulambda.platform.system.cpu import cpu_limit
from mulambda.platform.system.encodings import wide_encoding
from mulambda.strategies.common.objective_errors import SetupError

SHOWN_BYTES = 4000
_SHOWN_LETTERS = 160
LONGEST_MATCH = 2**16  # letters
SEARCH_SECONDS = 2.0  # of processor time, for the next matches within one window
_LONGEST_LINE = 2**24
_WINDOW = 2**19
_CONTEXT = 256  # letters before a match that a pattern may look back at
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_TYPESET_SPACES = "\xa0\u2007\u2009\u202f"
_DIGIT_GAP = re.compile(rf"(?<=\d)[{_TYPESET_SPACES}](?=\d{{3}}(?!\d))")
_ODD_SIGNS = {"\ufeff": "", "\0": "", "\u2212": "-"} | dict.fromkeys(_TYPESET_SPACES, " ")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    if error.encoding != "utf-8":
        return "\ufffd", error.end
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("mulambda-1252", _as_windows_1252)


class OutputText:
    """A file's text with plain newlines and no colours. A missing file is an empty one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        self._encoding = "utf-8"
        self.exists = path.is_file()
        if self.exists:
            with path.open("rb") as file:
                self._encoding = wide_encoding(file.read(400)) or "utf-8"
                self.size = file.seek(0, io.SEEK_END)

    def tail(self, size: int = SHOWN_BYTES) -> str:
        """Its last bytes."""
        return "".join(self._pieces(self.size - size)).strip()

    def last_line(self) -> str:
        """Its last line that is not blank."""
        size = SHOWN_BYTES
        while "\n" not in (text := self.tail(size)) and size < min(self.size, _LONGEST_LINE):
            size *= 16
        return text.rpartition("\n")[2].strip()

    def whole(self) -> str | None:
        """All of it, unless that is too much to hold."""
        return self.tail(self.size) if self.size <= _LONGEST_LINE else None

    def matches(self, pattern: re.Pattern[str], start: int = 0) -> Iterator[re.Match[str]]:
        """A pattern's matches in order. From a later byte, those that may be cut are left out."""
        text = ""
        position = _CONTEXT if start > 0 else 0
        pieces = self._pieces(start)
        upcoming = next(pieces, None)
        while upcoming is not None:
            text = text + upcoming
            upcoming = next(pieces, None)
            safe = len(text) + 1 if upcoming is None else len(text) - LONGEST_MATCH
            for found in _search(pattern, text, position):
                if found.start() >= safe:
                    break
                position = found.end()
                yield found
            position = max(position, safe)
            dropped = max(0, position - _CONTEXT)
            text = text[dropped:]
            position = position - dropped

    def lines_around(self, word: str) -> Iterator[str]:
        """Its lines, without the long stretches that lack a word in any letter case."""
        earlier = ""
        for piece in self._whole_lines():
            if word.lower() in piece.lower():
                yield from (earlier + piece).split("\n")
                earlier = ""
            else:
                earlier = piece

    def last_match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """A pattern's last match. That is mostly near the end, which spares reading the rest."""
        found = None
        for start in dict.fromkeys([max(0, self.size - _WINDOW), 0]):
            for found in self.matches(pattern, start):  # noqa: B007
                pass
            if found:
                break
        return found

    def _whole_lines(self) -> Iterator[str]:
        """Pieces that end with a line. A line too long to hold is broken between words."""
        rest = ""
        for piece in self._pieces(0):
            text = rest + piece
            end = text.rfind("\n") + 1
            if not end and len(text) > _LONGEST_LINE // 4:
                end = text.rfind(", ") + 1 or text.rfind(" ") + 1 or len(text)
            yield text[:end]
            rest = text[end:]
        yield rest

    def _pieces(self, start: int) -> Iterator[str]:
        if not self.exists:
            return
        with self.path.open("rb") as file:
            file.seek(max(0, start) // 4 * 4)  # a letter's first byte, in a wide encoding too
            text = io.TextIOWrapper(file, self._encoding, "mulambda-1252", newline="")
            while piece := text.read(_WINDOW):
                piece += text.readline(LONGEST_MATCH)  # or a line's end or a colour could be cut
                yield _cleaned(piece)


def line_of(match: re.Match[str]) -> str:
    """The line in which a match ends, as far as it lies near."""
    text = match.string
    end = max(match.start(), match.end() - 1)
    before = text[max(0, end - _CONTEXT) : end].rpartition("\n")[2]
    return before + text[end : end + _CONTEXT].partition("\n")[0]


def shortened(line: str) -> str:
    """A line of output for a message, without its padding."""
    line = " ".join(line[:SHOWN_BYTES].split())
    return line if len(line) <= _SHOWN_LETTERS else f"{line[:_SHOWN_LETTERS]}…"


def _search(pattern: re.Pattern[str], text: str, position: int) -> Iterator[re.Match[str]]:
    """A pattern's matches, unless it backtracks without end."""
    matches = pattern.finditer(text, position)
    while True:
        try:
            with cpu_limit(SEARCH_SECONDS):
                found = list(itertools.islice(matches, 1000))
        except TimeoutError:
            raise SetupError(
                f"The pattern '{pattern.pattern}' took over {SEARCH_SECONDS:g} s for "
                f"{len(text):,} letters of output. Begin it with fixed text or ^, and put no + or "
                "* round a part that has one itself."
            ) from None
        if not found:
            return
        yield from found


def _cleaned(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = _DIGIT_GAP.sub("", text)  # such a space only ever groups the digits of one number
    for sign, plain in _ODD_SIGNS.items():
        text = text.replace(sign, plain)
    return _COLOUR.sub("", text) if "\x1b" in text else text
