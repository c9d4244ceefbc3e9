"""A variable's value as the text that a program's input format reads."""

import json
import re
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, Literal

Syntax = Literal["python", "json", "yaml", "plain"]
_BY_SUFFIX: dict[str, Syntax] = {
    ".py": "python",
    ".ipynb": "python",
    ".json": "json",
    ".toml": "json",
    ".yaml": "yaml",
    ".yml": "yaml",
}
_KEYWORDS = ("true", "false", "null")
_LONGEST_NUMBER = 20  # Fortran programs such as CalculiX cut a longer one short without a word


@dataclass(frozen=True)
class Spelled:
    """A choice with the text that the user typed for it, such as `on` for True or `0012` for 12."""

    value: Any
    text: str


def syntax_of(first_line: str, *names: str) -> Syntax:
    """A file's syntax, by any suffix of its names, as in `model.py.in`, or by its `#!` line."""
    suffixes = (suffix for name in names for suffix in reversed(PurePath(name).suffixes))
    known = next((_BY_SUFFIX[s.lower()] for s in suffixes if s.lower() in _BY_SUFFIX), None)
    return known or ("python" if re.match(r"#!.*python", first_line) else "plain")


def value_text(value: Any, syntax: Syntax, *, is_literal: bool) -> str:
    """A value's text. A literal stands by itself, and not within quotes or a longer word."""
    typed = value.text if isinstance(value, Spelled) else None
    value = value.value if isinstance(value, Spelled) else value
    is_code = is_literal and syntax != "plain"
    if isinstance(value, list | dict):
        return repr(value) if is_code and syntax == "python" else _as_json(value)
    if isinstance(value, bool) or value is None:
        if syntax == "python" and (is_code or typed in _KEYWORDS):
            return str(value)
        if syntax == "json" and is_code:
            return json.dumps(value)
        return typed or (json.dumps(value) if is_code else str(value))
    text = typed or (_real_text(value) if isinstance(value, float) else str(value))
    if is_code and re.fullmatch(r"[-+]?0\d+", text):  # these formats refuse it, or read it as octal
        return str(int(text))
    return text


def _real_text(value: float) -> str:
    """A real with a decimal point, without which YAML reads text and Fortran may shift it."""
    texts = (repr(value), *(f"{value:.{digits}e}" for digits in (14, 13, 12)))
    return next(text for text in map(_with_point, texts) if len(text) <= _LONGEST_NUMBER)


def _with_point(text: str) -> str:
    """A number's text with `1.0e-05` in the place of `1e-05`."""
    return re.sub(r"^(-?\d)e", r"\1.0e", text)


def _as_json(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{json.dumps(str(key))}: {_as_json(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_json, value))}]"
    return _with_point(json.dumps(value))
