"""Text in whatever encoding and line endings it was saved with, and the numbers in it."""

import logging
import re
from pathlib import Path

from mulambda.platform.system.encodings import wide_encoding
from mulambda.strategies.common.errors import InputError

_LOG = logging.getLogger("mulambda")
MAX_BYTES = 256 * 2**20
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


def read_text(path: Path) -> str:
    """The file's text, with plain newlines and spaces."""
    try:
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(f"{path} has {size >> 20:,} MiB; the limit is {MAX_BYTES >> 20} MiB.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        text = _decode_bytes(data, path)
    except UnicodeError:
        text = "\0"
    if "\0" in text.rstrip("\0") or text == "\0":
        raise InputError(f"{path} is not a text file: save it as plain text, in UTF-8.")
    text = re.sub(r"\r+\n?", "\n", text.rstrip("\0\x1a"))
    return re.sub("[\xa0\u202f]", " ", re.sub("[\ufeff\u200b]", "", text))


def _decode_bytes(data: bytes, path: Path) -> str:
    if encoding := wide_encoding(data):
        return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        _LOG.warning("%s is not UTF-8, and is read as Windows-1252.", path)
        return data.decode("cp1252", errors="replace")


def decimal_mark(word: str) -> str | None:
    """The decimal mark that a number proves its file to use, if it proves one."""
    word = word.strip().replace("−", "-")
    if grouped := _GROUPED.fullmatch(word):
        marks = re.findall("[.,]", word)
        if marks and marks[-1] != grouped[1]:
            return str(marks[-1])
        return {".": ",", ",": "."}[marks[0]] if len(marks) > 1 else None
    found = re.fullmatch(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?", word)
    return found[1] if found else None


def to_number(word: str, marks: set[str]) -> float:
    """Parse a number from a file that is known to use these decimal marks. Raises ValueError."""
    word = word.strip().replace("−", "-")
    mark = decimal_mark(word)
    grouped = _GROUPED.fullmatch(word)
    if mark is None and grouped and grouped[1] in ".,":  # such as 1,234
        if marks != {grouped[1]} and (marks or grouped[1] == ","):
            raise ValueError("may hold a decimal mark or a thousands separator: write it plainly")
        mark = grouped[1]
    if grouped and grouped[1] != mark:
        word = word.replace(grouped[1], "")
    try:
        return float(word.replace(",", ".") if mark == "," else word)
    except ValueError:
        raise ValueError("is not a number") from None
