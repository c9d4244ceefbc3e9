"""Where a program's outputs are found, as `problem.outputs` says it."""

import re
from collections.abc import Collection, Mapping
from pathlib import PurePath
from typing import Any, Literal, Self

from pydantic import Field, StrictInt

from mulambda.platform.objectives.returned import MAX_OUTPUTS
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.settings import Count, Settings, parse_settings

STDOUT = "stdout.txt"
MAX_PATTERN = 10_000


class OutputSource(Settings):
    """Where one output is found."""

    file: str = Field(default=STDOUT, description="in the call's folder; it may have a *")
    pattern: str | None = Field(default=None, description="its first group holds the number")
    key: str | None = Field(default=None, description="the program's name for it")
    column: StrictInt | str | None = Field(default=None, description="its heading or number")
    take: Literal["last", "first", "min", "max", "max_abs", "sum", "mean", "all"] = "last"
    count: Count | None = Field(default=None, description="any other number of matches is an error")

    @property
    def needs_all(self) -> bool:
        """Whether every match matters, because they are combined or counted."""
        return self.take not in ("first", "last") or self.count is not None

    @property
    def depends_on_order(self) -> bool:
        return self.take in ("first", "last", "all")

    def as_settings(self) -> dict[str, Any]:
        """Its keys without those that go without saying."""
        given = self.model_dump(exclude_defaults=True)
        return given if self.column is None else given | {"take": self.take}

    @classmethod
    def of(cls, given: Any, key: str, *, is_curve: bool = False) -> Self:
        """From the user's setting. A column or a fit's curve takes all of its values by default."""
        given = {"pattern": given} if isinstance(given, str) else {} if given is None else given
        if not isinstance(given, Mapping):
            raise InputError(f"{key} must be a pattern, or a mapping such as {{file: out.dat}}.")
        given = {str(k).lower(): v for k, v in given.items()}
        if is_curve or given.get("column") is not None:
            given.setdefault("take", "all")
        source = parse_settings(cls, given, key)
        if sum(way is not None for way in (source.pattern, source.key, source.column)) > 1:
            raise InputError(f"{key} takes a pattern or a key or a column, and not several.")
        if source.column == "" or (isinstance(source.column, int) and source.column < 1):
            raise InputError(f"{key}.column is a heading, or a number that counts from 1.")
        if PurePath(source.file).is_absolute() or ".." in PurePath(source.file).parts:
            raise InputError(f"{key}.file must lie in the call's folder, or calls would share it.")
        if source.pattern is not None:
            groups = checked_pattern(source.pattern, f"{key}.pattern").groups
            if groups > 1:
                raise InputError(
                    f"{key}.pattern has {groups} groups. Keep the one that holds the number, and "
                    "write the others as (?:…)."
                )
        return source


def checked_pattern(text: str, key: str) -> re.Pattern[str]:
    """A user's regular expression, in which ^ and $ match at each line."""
    if len(text) > MAX_PATTERN:
        raise InputError(f"{key} has over {MAX_PATTERN:,} characters.")
    try:
        return re.compile(text, re.MULTILINE)
    except (re.error, RecursionError, OverflowError, ValueError) as error:
        raise InputError(f"{key} is no regular expression: {error}.") from None


def parse_outputs(given: Any, key: str, curves: Collection[str] = ()) -> dict[str, OutputSource]:
    """Outputs from a list of names, a mapping from names to sources, or a list of both."""
    named: dict[Any, Any] = {}
    for item in given if isinstance(given, list | tuple) else [given]:
        named |= item if isinstance(item, Mapping) else {item: None}
    if not 0 < len(named) <= MAX_OUTPUTS or not all(isinstance(n, str) and n for n in named):
        raise InputError(
            f"{key} must name from 1 to {MAX_OUTPUTS:,} outputs, such as [drag, lift]."
        )
    return {
        name: OutputSource.of(source, f"{key}.{name}", is_curve=name in curves)
        for name, source in named.items()
    }
