"""Numbers as programs print them."""

import re

# With Fortran's exponents: 0.25D-04, and without a letter 0.25-104.
NUMBER = (
    r"[-+]?(?:\d*\.\d+[-+]\d{3}|(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][-+]?\d+)?|(?i:inf(?:inity)?|nan))"
)
SPACED_EXPONENT = r" [eEdD][-+ ]\d| ?[x×*·] ?10"
# What may follow is a space or punctuation, but no unit's prefix, decimal comma, date or fraction.
_LEADING = re.compile(rf"((?>{NUMBER}))(?![\w%#*^]|[-+.,:/']\d|{SPACED_EXPONENT})")
_TRUTH = re.compile(r"(?i)(true|false)(?!\w)")


def read_number(word: str) -> float:
    """A word that is just a number. Raises ValueError."""
    word = re.sub(r"(?<=[\d.])[dDqQ]", "e", word.strip())
    return float(re.sub(r"^([-+]?\d*\.\d+)([-+]\d{3})$", r"\1e\2", word))


def leading_value(text: str) -> float | bool | None:
    """The number or truth value that a text begins with, unless it could be misread."""
    text = text.strip().lstrip("\"'")
    if truth := _TRUTH.match(text):
        return truth[1].lower() == "true"
    return read_number(found[1]) if (found := _LEADING.match(text)) else None
