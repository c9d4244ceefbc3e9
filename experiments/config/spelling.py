"""Words that YAML 1.1 reads as something else: `0012` as 10, `NO` as false and `16:9` as 969.

A file is rewritten before Hydra reads it. A variable's choice has both a meaning and a spelling,
so it travels through the layers as a marked text, until a cell's settings are made.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from mulambda.experiments.config.keys import TOP_LEVEL, Flat
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.space.choices import is_number

_MARK = "(typed) "
_OCTAL = re.compile(r"[-+]?0[0-7]+")
_BASE_60 = re.compile(r"[-+]?\d+(:[0-5]?\d)+(\.\d*)?")
_PADDED_REAL = re.compile(r"[-+]?\d+\.\d+0")
_TRUTH_WORDS = {"on": True, "yes": True, "true": True, "off": False, "no": False, "false": False}
_OUR_KEYS = {*TOP_LEVEL, "sweep", "variants", "defaults", "hydra"}
_TEXT_SETTINGS = {"command", "stdin", "templates", "files", "fails_on", "outputs", "objective"}
_TEXT_SETTINGS |= {
    "output",
    "workdir",
    "warm_start",
    "known",
    "points",
    "file",
    "fit",
    "baseline",
    "experiment",
}
_OWN_VALUES = {"options", "variables", "start", "limits", "reference", "sigma"}
_Place = tuple[str, ...]  # the keys that lead to a value, with "-" for an item of a list


def with_words_protected(text: str, group: str) -> str:
    """The YAML text of a group's file, in which each such word keeps what the user meant."""
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError):  # Hydra says what is wrong
        return text
    start = () if group in ("experiment", "") else tuple(group.split("/"))
    pieces = []
    position = 0
    for node, place in sorted(
        _scalars(root, start, set()), key=lambda each: each[0].end_mark.index
    ):
        end = node.end_mark.index
        is_tagged = "!" in text[node.start_mark.index : end]
        if node.style is None and not is_tagged and (word := _protected(node.value, place)):
            pieces += [text[position : end - len(node.value)], word]
            position = end
    return "".join([*pieces, text[position:]])


def meanings(value: Any) -> Any:
    """A setting with each marked choice as the number or truth value that it means."""
    if isinstance(value, dict):
        return {key: meanings(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(meanings, value))
    if not (isinstance(value, str) and value.startswith(_MARK)):
        return value
    word = value.removeprefix(_MARK)
    if word.lower() in _TRUTH_WORDS:
        return _TRUTH_WORDS[word.lower()]
    return float(word) if "." in word else int(word)


def with_spellings(flat: Flat) -> Flat:
    """A cell's settings by their meanings. A program also gets how its choices were typed."""
    variables = flat.get("problem.variables")
    spellings = {}
    for name, variable in variables.items() if isinstance(variables, Mapping) else ():
        if spelled := _spellings_of(str(name), variable):
            spellings[name] = spelled
    if _MARK in repr(flat):
        flat = meanings(flat)
    if spellings and flat.get("problem") == "command":
        return {"problem.spellings": spellings} | flat
    return flat


def _scalars(node: Any, place: _Place, seen: set[int]) -> Iterator[tuple[Any, _Place]]:
    """Each scalar once, though an alias may name it again. A key's place ends with ":"."""
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, yaml.ScalarNode):
        yield node, place
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _scalars(item, (*place, "-"), seen)
    elif isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            yield from _scalars(key, (*place, ":"), seen)
            yield from _scalars(value, (*place, *str(key.value).lower().split(".")), seen)


def _protected(word: str, place: _Place) -> str | None:
    """What must stand in the place of an unquoted word, if anything."""
    is_truth = word.lower() in _TRUTH_WORDS and word in (word.lower(), word.title(), word.upper())
    is_octal = bool(_OCTAL.fullmatch(word))
    is_padded = bool(_PADDED_REAL.fullmatch(word))
    if _BASE_60.fullmatch(word):
        return f"'{word}'"
    if not place or not (is_truth or is_octal or is_padded) or word in ("true", "false"):
        return None
    is_helper = place[0] not in _OUR_KEYS
    is_own_value = not _OWN_VALUES.isdisjoint(place)
    if place[-1] == ":":
        return None if "options" in place and not is_octal else f"'{word}'"
    if not is_own_value and not _TEXT_SETTINGS.isdisjoint(place):
        return f"'{word}'"
    is_choice = place[-1] == "-" and (is_helper or "variables" in place)
    if is_choice and (not is_padded or "choices" in place):
        return f"'{_MARK}{word}'"
    return str(int(word)) if is_octal else None


def _spellings_of(name: str, variable: Any) -> list[str | None]:
    """The spelling of each choice that Python would spell otherwise; empty if there is none."""
    if isinstance(variable, Mapping):
        choices = next((variable[key] for key in variable if str(key).lower() == "choices"), None)
    elif is_range(name, variable):
        return []
    else:
        choices = variable
    spelled = list(map(_spelling, choices)) if isinstance(choices, list) else []
    return spelled if any(spelled) else []


def is_range(name: str, variable: Any) -> bool:
    """Whether a variable is written as `[lower, upper]`."""
    if not isinstance(variable, list) or len(variable) != 2:
        return False
    words = [str(end).removeprefix(_MARK) for end in variable]
    if all(map(str.isdigit, words)) and any(re.fullmatch(r"0\d\d+", word) for word in words):
        listed = ", ".join(words)
        raise InputError(
            f"problem.variables.{name}=[{listed}] may be a range or two names. Write the range "
            f"without leading zeros, or {{choices: [{listed}]}}."
        )
    return all(is_number(end) or end is None or "${" in str(end) for end in meanings(variable))


def _spelling(choice: Any) -> str | None:
    if isinstance(choice, str) and choice.startswith(_MARK):
        return choice.removeprefix(_MARK)
    if choice is None:
        return "null"
    return str(choice).lower() if isinstance(choice, bool) else None
