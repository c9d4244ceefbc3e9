"""Counts, lists and last lines in messages."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def first_few(names: Sequence[str], most: int = 3) -> str:
    return ", ".join(names[:most]) + ", …" * (len(names) > most)


def last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2]
