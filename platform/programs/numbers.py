"""Numbers as programs print them."""

import re

# With Fortran's exponents: 0.25D-04, and without a letter 0.25-104.
NUMBER = (
    r"[-+]?(?:\d*\.\d+[-+]\d{3}|(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][-+]?\d+)?|(?i:inf(?:inity)?|nan))"
)
_GOES_ON = "|".join(
    [
        r"[\w%#*^]",  # 2.5k, 26dB
        r"[-+.,:/'’]\d",  # a decimal comma, a date, a fraction
        r" +(?:[eEdD][-+ ]?\d+(?![\w.]| *[=:])|[.,]\d)",  # 1.5 E+03
        r" *(?:[x×*·] *10|[/^] *\d|\*\*)",  # 2.5 x 10^3, 1 / 3
        r" *[-+] *[\d.]+(?:[eE][-+]?\d+)?[ij]\b",  # 1 + 2j
        r" +(?i:thousand|[mb]illion)",
    ]
)
_GROUPED = r"[-+]?(?:\d{1,3} \d|\d*\.\d{3} \d{1,3}(?![\d.]))"  # 12 345.6, 1 1/2, 0.123 456
_LEADING = re.compile(rf"(?!{_GROUPED})((?>{NUMBER}))(?!{_GOES_ON})")
_CUT_SHORT = re.compile(r"[\d.]+(?:\.\d|[eEdD][-+]?\d)|\d{1,3} \d{3}(?!\d)")
_SEVERAL = re.compile(rf"(?>{NUMBER})(?:(?: *, *| +)(?>{NUMBER}))+ *(?:[,;/]|$)")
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


def is_list(text: str) -> bool:
    """Whether a text begins with several numbers and nothing else, as a vector is printed."""
    return bool(_SEVERAL.match(text.strip()))


def begins_late(before: str) -> bool:
    """Whether the text before some digits holds their sign, or their first digits."""
    return bool(re.search(r"(?:[\d.]|-|\d[eEdD]\+?)$", before)) and not before.endswith(
        ("..", "--")
    )


def is_cut_short(digits: str, following: str) -> bool:
    """Whether the text after some digits holds their decimals, exponent or next three digits."""
    digits = digits.strip().lstrip("+-")
    if not digits or not following or following[0].isdigit():  # fixed columns may touch
        return False
    whole = _CUT_SHORT.match(digits + following)
    return whole is not None and whole.end() > len(digits)
