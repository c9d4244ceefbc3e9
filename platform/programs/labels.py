"""Values in a program's text by their labels: `name = number` and `name: number`."""

import functools
import re
from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple

from mulambda.platform.programs.output_text import OutputText

_LONGEST_LABEL = 1000
_LONGEST_VALUE = 200
_IS = r"""["']?[ \t]*[=:][ \t]*"""
_WORD = r"[^\W\d][\w./*-]*"
# What follows the label of another value: its number, and any unit up to a comma. The share before
# a progress bar is none.
_VALUE = r"[-+]?(?:\.?\d++(?!%\|)[^\s,;|}\]]*|(?i:nan|inf|true|false|none|null)\b)"
_OTHER_VALUE = rf"""{_IS}["']?{_VALUE}(?:(?: [^\s,;|=:]+)? ?[,;|])?"""
_PAIR = re.compile(rf"(?<![\w./*-])(?>{_WORD})(?:\([^()]*\))?{_OTHER_VALUE}")
_CLOSED = re.compile(rf"(?:{_WORD}{_IS})?\{{[^{{}}]*\}}")
# A number with its unit is no word, but `1st` just before the name is.
_TOKEN = re.compile(
    rf"(?P<word>{_WORD}|\d+[^\W\d]+(?=\s*$))|(?P<number>[\d?][\w./%]*)|(?P<mark>\S)"
)

TokenKind = Literal["word", "number", "mark"]


class Label(NamedTuple):
    """The words before an output's name, such as `val` in `step 3, lr: 0.1, val loss: 2`."""

    words: tuple[str, ...]  # in lower case, and without numbers or the labels of other values
    last: TokenKind  # what stands just before the name
    is_exact: bool  # whether the name has the letter case that was asked for
    headings: tuple[str, ...] = ()  # the words of the lines that it is indented under

    @property
    def path(self) -> tuple[str, ...]:
        return (*self.headings, *self.words)


class LabelledValue(NamedTuple):
    label: Label
    text: str  # it begins with the value
    line: str


def labelled_values(text: OutputText, name: str) -> Iterator[LabelledValue]:
    """Every `name = …` and `name: …` of a text, in any letter case and with any padding."""
    words = name.split() or [name]
    padded = r"[ \t]+".join(map(re.escape, words))
    pattern = re.compile(rf"(?<![\w./*-])({padded}){_IS}", re.IGNORECASE)
    open_headings: list[tuple[int, tuple[str, ...]]] = []  # each with its indentation
    for line in text.lines_around(words[-1]):
        if not (content := line.strip()):
            continue
        indentation = len(line) - len(line.lstrip())
        while open_headings and open_headings[-1][0] >= indentation:
            open_headings.pop()
        headings = open_headings[-1][1] if open_headings else ()
        for found, words_before, last in _matches_in(line, pattern):
            label = Label(words_before, last, found[1].split() == words, headings)
            yield LabelledValue(label, line[found.end() : found.end() + _LONGEST_VALUE], line)
        if content.endswith((":", "{", "[")):
            own = _words_in(_without_digits(content[-_LONGEST_LABEL:]))[0]
            open_headings.append((indentation, headings + own))


def plainest(labels: Collection[Label]) -> list[Label]:
    """The labels but for those that add a qualifier to another, as `val loss` does to `loss`.

    Other letter cases of the name count only if no label has the very one without a qualifier.
    """
    if any(label.is_exact and label.last != "word" for label in labels):
        labels = [label for label in labels if label.is_exact]
    unqualified = {label.words for label in labels if label.last != "word"}
    exact = {label.path for label in labels if label.is_exact}

    def is_hidden(label: Label) -> bool:
        if not label.is_exact and label.path in exact:
            return True
        beginnings = (label.words[:count] for count in range(len(label.words)))
        return label.last != "mark" and not unqualified.isdisjoint(beginnings)

    return [label for label in labels if not is_hidden(label)]


def _matches_in(
    line: str, pattern: re.Pattern[str]
) -> Iterator[tuple[re.Match[str], tuple[str, ...], TokenKind]]:
    """A name's matches in one line, each with the words before it and the kind of the last."""
    opening = ""  # such as `Epoch 3:`, which a later match with a qualifier shares
    earlier = 0  # where the last name ended
    for found in pattern.finditer(line):
        before = _without_digits(line[earlier : found.start()][-_LONGEST_LABEL:])
        before = _without_values(f"name{before}" if earlier else before)
        if not earlier:
            opening = _without_qualifier(before)
        elif _words_in(before)[1] != "mark":
            before = opening + before
        yield found, *_words_in(before)
        earlier = found.end(1)


def _without_digits(text: str) -> str:
    """A text with 0 for each number, so that a long log has few different ones to work out."""
    return re.sub(r"(?<![\w-])\d[\d.]*", "0", text)


@functools.lru_cache(maxsize=4096)
def _without_values(text: str) -> str:
    while (shorter := _CLOSED.sub(" ", _PAIR.sub(", ", text))) != text:
        text = shorter
    return text


@functools.lru_cache(maxsize=4096)
def _without_qualifier(text: str) -> str:
    tokens = list(_TOKEN.finditer(text))
    while tokens and tokens[-1].lastgroup == "word":
        text = text[: tokens.pop().start()]
    return text


@functools.lru_cache(maxsize=4096)
def _words_in(text: str) -> tuple[tuple[str, ...], TokenKind]:
    tokens = list(_TOKEN.finditer(text))
    words = tuple(token[0].lower() for token in tokens if token["word"])
    if not words or tokens[-1]["mark"]:
        return words, "mark"
    return words, "word" if tokens[-1]["word"] else "number"
