"""The command line's overrides, in Hydra's grammar."""

import fnmatch
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from hydra.core.override_parser import types
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from mulambda.experiments.config.arithmetic import parse_formula
from mulambda.experiments.config.keys import key_of
from mulambda.strategies.common.errors import InputError

MAX_CELLS = 50_000
# Their values are taken as typed: a comma in them is no sweep.
TEXT_KEYS = (
    "output",
    "problem.command",
    "problem.workdir",
    "tracking.uri",
    "tracking.experiment",
    *(f"table.{key}" for key in ("baseline", "budget", "target", "precision")),
    *("table.variants", "table.problems", "tune.test_problems"),
    "cluster.address",
)


@dataclass(frozen=True)
class Interval:
    """Every value between two ends, which only `mulambda tune` can search."""

    lower: float
    upper: float
    whole: bool
    log: bool


@dataclass(frozen=True)
class Override:
    """One parsed `key=value`. Its `values` are empty for `~key`, and for an interval."""

    key: str
    values: Sequence[Any]
    swept: bool = False
    interval: Interval | None = None


def parse_override(
    text: str, options: Callable[[str], Iterable[str]], key: str | None = None
) -> Override:
    """Parse one override and expand its sweep. `options` lists a group's options for `glob()`."""
    name, equals, value = text.partition("=")
    key = key or key_of(text)
    if name.startswith("~"):
        return Override(key, [])
    if not equals or not key:
        raise InputError(f"'{text}' is no override: write key=value, such as problem=f6.")
    if key in TEXT_KEYS and not _is_quoted_or_listed(value):
        return Override(key, [value])
    try:
        parsed = OverridesParser.create().parse_overrides([f"key={value}"])[0]
    except HydraException as error:
        if formulas := _formulas_listed(value):  # Hydra's grammar has no brackets for them
            return Override(key, formulas, swept=len(formulas) > 1)
        if any(mark in value for mark in "[{") or value.rstrip().endswith(")"):
            cause = str(error).partition("\n")[0]
            remedy = "A power is written **" if "^" in value else "Put text in quotes"
            raise InputError(f"Cannot read {text}: {cause}. {remedy}.") from None
        words = [word.strip() for word in value.split(",")]  # such as paths with umlauts
        if not all(words):
            raise InputError(f"{text} has an empty value in its list.") from None
        return Override(key, words, swept=len(words) > 1)
    return _expand_sweep(key, text, parsed, options)


def _formulas_listed(value: str) -> list[str] | None:
    """The parts of a comma list, if each is a formula or a number and some formula is there."""
    parts = [""]
    depth = 0
    for sign in value:
        depth += (sign in "({") - (sign in ")}")
        if sign == "," and not depth:
            parts.append("")
        else:
            parts[-1] += sign
    is_list = any(map(parse_formula, parts)) and all(parse_formula(f"({p})") for p in parts)
    return [part.strip() for part in parts] if is_list else None


def _is_quoted_or_listed(value: str) -> bool:
    return (
        len(value) > 1 and value[0] + value[-1] in ("[]", "''", '""') and value.count(value[0]) <= 2
    )


def _expand_sweep(
    key: str, text: str, parsed: types.Override, options: Callable[[str], Iterable[str]]
) -> Override:
    sweep = parsed.value() if not parsed.is_sweep_override() else parsed._value
    if isinstance(sweep, types.IntervalSweep):
        assert sweep.start is not None and sweep.end is not None
        whole = isinstance(sweep.start, int) and isinstance(sweep.end, int)
        return Override(key, [], True, Interval(sweep.start, sweep.end, whole, "log" in sweep.tags))
    if isinstance(sweep, types.RangeSweep):
        values = _expand_range(text, sweep)
    elif isinstance(sweep, types.ChoiceSweep):
        values = [_unquote(value) for value in sweep.list]
    elif isinstance(sweep, types.Glob):
        values = [
            name
            for name in options(key)
            if any(fnmatch.fnmatch(name, pattern) for pattern in sweep.include)
            and not any(fnmatch.fnmatch(name, pattern) for pattern in sweep.exclude)
        ]
    else:
        return Override(key, [sweep])
    if not values:
        raise InputError(f"{text} gives no values.")
    return Override(key, values, swept=True)


def _expand_range(text: str, sweep: types.RangeSweep) -> list[Any]:
    """The values of a `range()`, computed in decimals, since Hydra's floats may include the end."""
    ends: Any = (sweep.start, sweep.stop, sweep.step)
    if not all(map(math.isfinite, ends)) or not sweep.step:
        raise InputError(f"{text} needs finite ends and a step other than 0.")
    start, stop, step = (Decimal(repr(end)) for end in ends)
    count = math.ceil((stop - start) / step)
    if count > MAX_CELLS:
        raise InputError(f"{text} has {count:,} values; the limit is {MAX_CELLS:,} cells.")
    kind = int if all(isinstance(end, int) for end in ends) else float
    return [kind(start + index * step) for index in range(count)]


def _unquote(value: Any) -> Any:
    if isinstance(value, types.QuotedString):
        return value.text
    if isinstance(value, dict):
        return {_unquote(key): _unquote(item) for key, item in value.items()}
    return [_unquote(item) for item in value] if isinstance(value, list) else value
