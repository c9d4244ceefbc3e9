"""Counts, lists and last lines in messages."""

from collections.abc import Iterable, Mapping, Sequence


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def first_few(names: Sequence[str], most: int = 3) -> str:
    return ", ".join(names[:most]) + ", …" * (len(names) > most)


def last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2]


def duration_text(seconds: float) -> str:
    """A time in its two largest units, such as 3 h 20 min."""
    if seconds < 59.5:
        return f"{seconds:.2g} s" if seconds < 9.5 else f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    hours, days = minutes // 60, minutes // 1440
    if days:
        return f"{days:,} d {hours % 24} h"
    return f"{hours} h {minutes % 60} min" if hours else f"{minutes} min {rest} s"


def headings(
    own: list[str], variables: Iterable[str], outputs: Iterable[str]
) -> tuple[list[str], list[str]]:
    """The headings of the user's variables and outputs, with a prefix where a name is taken."""
    first = [f"x.{name}" if name.lower() in own else name for name in variables]
    taken = {*own, *map(str.lower, first)}
    return first, [f"output.{name}" if name.lower() in taken else name for name in outputs]


def point_text(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.9g}" for name, value in values.items())
