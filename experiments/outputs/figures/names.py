"""Names that fit a paper's figure, and still differ."""

import itertools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence

_LETTERS = {"mu": "μ", "lambda": "λ", "gamma": "γ", "sigma0": "σ0"}
_SYMBOL = re.compile(rf"(?<![\w.])({'|'.join(_LETTERS)})(?==|$)")


def plain_text(text: str) -> str:
    """A text on one line, without the signs that XML cannot hold."""
    return " ".join("".join(sign if sign.isprintable() else " " for sign in text).split())


def with_symbols(text: str) -> str:
    """A name with the settings that papers write in Greek, such as μ=5."""
    return _SYMBOL.sub(lambda found: _LETTERS[found[1]], plain_text(text))


def letters_in(text: str) -> int:
    """A text's width in Latin letters. A Chinese sign counts as two."""
    return sum(1 + (unicodedata.east_asian_width(sign) in "WF") for sign in text)


def shortened(names: Sequence[str], letters: int) -> list[str]:
    """The names within this width. Different ones stay different, by where they differ."""
    short = [_without_middle(name, letters) for name in names]
    alike = defaultdict(set)
    for name, text in zip(names, short, strict=True):
        alike[text].add(name)
    for place, name in enumerate(names):
        if len(group := sorted(alike[short[place]])) > 1:
            shared = sum(
                1
                for _ in itertools.takewhile(
                    lambda signs: len(set(signs)) == 1, zip(*group, strict=False)
                )
            )
            head = _start_of(name, letters // 4)
            start = max(len(head), shared - letters // 5)
            short[place] = f"{head}…{_start_of(name[start:], letters - letters // 4 - 2)}…"
    by_name = dict(zip(names, short, strict=True))
    owners = Counter(by_name.values())
    for number, (name, text) in enumerate(by_name.items(), 1):
        if owners[text] > 1:
            by_name[name] = f"{_start_of(text, letters - 2 - len(str(number)))} #{number}"
    return [by_name[name] for name in names]


def _without_middle(name: str, letters: int) -> str:
    if letters_in(name) <= letters:
        return name
    end = _start_of(name[::-1], letters // 2)[::-1]
    return f"{_start_of(name, (letters - 1) // 2)}…{end}"


def _start_of(text: str, letters: int) -> str:
    text = text[: max(1, letters)]
    while letters_in(text) > letters and len(text) > 1:
        text = text[:-1]
    return text
