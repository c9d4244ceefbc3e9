"""Writing CSV text a row at a time, with values that are safe in a spreadsheet."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mulambda.platform.folder.lines import open_atomically

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")


def write_csv(path: Path, header: list[str], rows: Iterable[list[Any]]) -> None:
    with open_atomically(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(safe_row(header))
        writer.writerows(map(safe_row, rows))


def safe_row(row: list[Any]) -> list[Any]:
    return list(map(safe_csv_value, row))


def safe_csv_value(value: Any) -> Any:
    """A value as it goes into a CSV file: no NaN, and no text that a spreadsheet would run."""
    if isinstance(value, str):
        is_formula = value[:1] in ("\t", "\r") or value.lstrip()[:1] in tuple("=+-@")
        if not value.isprintable():  # a lone carriage return would begin a row
            value = _CONTROL.sub(" ", re.sub(r"\r\n?", "\n", value))
        return f"'{value}" if is_formula else value
    return "" if value != value else value
