"""Known points, from an earlier campaign or from a CSV file."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.experiments.files.sheet import Sheet, SheetRow, is_missing, read_sheet
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.journal import Journal
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import counted
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.space.variables import Variables

_LOG = logging.getLogger("mulambda")
_MOST_POINTS = 2000
_VALUE_COLUMNS = ("best_f", "f", "value", "fun", "objective")
KnownPoint = tuple[Any, float]  # a point as the user knows it, and its value


@dataclass(frozen=True, eq=False)
class KnownPoints:
    """A warm start's distinct points, in the search's coordinates and best first."""

    points: Matrix
    failed: int  # the last ones, whose evaluation gave no value
    path: Path

    def usable(self) -> Matrix:
        """The points without those that failed."""
        if self.failed:
            _LOG.warning("%s: passed over %s without a value.", self.path, _rows(self.failed))
        return self.points[: len(self.points) - self.failed]


def read_known_points(
    path: Path, n: int, named: Variables | None, *, maximised: bool
) -> KnownPoints:
    sign = -1 if maximised else 1
    points: dict[tuple[float, ...], float] = {}
    found = list(_points_in_campaign(path) if path.is_dir() else _points_in_sheet(path, n, named))
    ranked = [(point, math.inf if math.isnan(f) else sign * f) for point, f in found]
    for point, score in sorted(ranked, key=lambda known: known[1]):
        if named and isinstance(point, dict) and set(named.by_name) <= set(point):
            try:
                coordinates = (named.coordinate(name, point[name]) for name in named.by_name)
                points.setdefault(tuple(coordinates), score)
            except InputError as error:
                if not path.is_dir():  # a campaign may have had choices that this one lacks
                    raise InputError(f"{path}: {error}") from None
        elif not named and len(point) == n and isinstance(point, list):
            points.setdefault(tuple(point), score)
        if len(points) == _MOST_POINTS:
            break
    if not points:
        raise InputError(f"{path} holds no point with this problem's {n} variables.")
    failed = list(points.values()).count(math.inf) % len(points)  # if all, it gives no values
    return KnownPoints(np.array(list(points), np.float64), failed, path)


def _rows(count: int) -> str:
    return counted(count, "row")


def _points_in_campaign(path: Path) -> Iterator[KnownPoint]:
    folder = CampaignFolder(path)
    cells = folder.read_manifest()["cells"]
    yield from ((r.best_x, r.best_f) for r in folder.records() if r.best_x is not None)
    for cell in cells:
        for run in range(cell["runs"]):
            yield from journalled_points(folder.journal_path(cell["id"], run), cell["settings"])


def journalled_points(path: Path, settings: dict[str, Any]) -> Iterator[KnownPoint]:
    """The feasible points in the journal of a cell with these settings."""
    variables, journal = settings.get("problem.variables"), Journal(path)
    named = Variables.of(variables) if variables else None
    sign = -1 if settings.get("problem.maximize") else 1
    for x, value in journal.feasible_points():
        yield named.decode(np.array(x)) if named else x, sign * value


def _points_in_sheet(path: Path, n: int, named: Variables | None) -> Iterator[KnownPoint]:
    names = list(named.by_name) if named else [f"x{i + 1}" for i in range(n)]
    kinds = [variable.type for variable in named.by_name.values()] if named else ["real"] * n
    sheet = read_sheet(path, names, _VALUE_COLUMNS)
    columns, value = _find_columns(sheet, names, by_name_only=named is not None)
    numeric = [column for column, kind in zip(columns, kinds, strict=True) if kind != "category"]
    rows, incomplete = sheet.rows, 0
    if sheet.header and _are_units([rows[0][1][c] for c in (*numeric, value) if c is not None]):
        _LOG.warning("%s: passed over line %d as a row of units.", path, rows[0][0])
        rows = rows[1:]
    for row in rows:
        cells = row[1]
        if any(is_missing(cells[c]) if c in numeric else not cells[c] for c in columns):
            incomplete += 1
            continue
        f = math.nan if value is None else sheet.number(row, value, finite=False)
        point = list(map(_variable_value, [sheet] * n, [row] * n, columns, kinds))
        yield dict(zip(names, point, strict=True)) if named else point, f
    if value is None and len(rows) > 1:
        _LOG.warning("%s has no column named f or value, so its first rows count as best.", path)
    if incomplete:
        _LOG.warning("%s: passed over %s without a whole point.", path, _rows(incomplete))


def _are_units(cells: list[str]) -> bool:
    """Whether some of these cells hold words, and none a number. A unit may be 1, or 1/s."""
    words = [cell for cell in cells if not is_missing(cell) and cell != "1"]
    return bool(words) and not any(
        re.match(r"[-+−]?(inf|[\d.,]+(?![\d.,]*[/^]))", w) for w in words
    )


def _variable_value(sheet: Sheet, row: SheetRow, column: int, kind: str) -> Any:
    text = row[1][column]
    if kind != "category":
        return sheet.number(row, column)
    return text.replace(",", ".") if text.replace(",", "", 1).isdigit() else text


def _find_columns(
    sheet: Sheet, names: list[str], *, by_name_only: bool
) -> tuple[list[int], int | None]:
    found = [sheet.column(f"x.{name}", name) for name in names]  # as best.csv tells them apart
    value = sheet.column(*(name for name in _VALUE_COLUMNS if name not in map(str.lower, names)))
    if None not in found:
        return [column for column in found if column is not None], value
    width, n = len(sheet.rows[0][1]), len(names)
    others = [column for column in range(width) if column != value]
    if not sheet.header and width in (n, n + 1):
        return others[:n], n if width > n else None
    if sheet.header and len(others) == n and not by_name_only:
        return others, value
    raise InputError(f"{sheet.path} has no column {names[found.index(None)]}.")
