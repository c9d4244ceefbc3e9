"""Known points, from an earlier campaign or from a CSV file."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.experiments.files.sheet import Sheet, SheetRow, read_sheet
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.journal import Journal
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.space.variables import Variables

_MOST_POINTS = 2000
_VALUE_COLUMNS = ("best_f", "f", "value", "fun", "objective")
KnownPoint = tuple[Any, float]  # a point as the user knows it, and its value


def read_known_points(path: Path, n: int, named: Variables | None, *, maximised: bool) -> Matrix:
    """Read a warm start's distinct points, in the search's coordinates and best first."""
    sign = -1 if maximised else 1
    points: dict[tuple[float, ...], None] = {}
    found = list(_points_in_campaign(path) if path.is_dir() else _points_in_sheet(path, n, named))
    found.sort(key=lambda known: math.inf if math.isnan(known[1]) else sign * known[1])
    for point, _ in found:
        if named and isinstance(point, dict) and set(named.by_name) <= set(point):
            try:
                points[tuple(named.coordinate(name, point[name]) for name in named.by_name)] = None
            except InputError as error:
                if not path.is_dir():  # a campaign may have had choices that this one lacks
                    raise InputError(f"{path}: {error}") from None
        elif not named and len(point) == n and isinstance(point, list):
            points[tuple(point)] = None
        if len(points) == _MOST_POINTS:
            break
    if not points:
        raise InputError(f"{path} holds no point with this problem's {n} variables.")
    return np.array(list(points), np.float64)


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
    sheet = read_sheet(path, names)
    columns, value = _find_columns(sheet, names, by_name_only=named is not None)
    for row in sheet.rows:
        if not any(row[1][column] for column in columns):  # a failed run in best.csv
            continue
        f = math.nan if value is None else sheet.number(row, value, finite=False)
        if named is None:
            yield [sheet.number(row, column) for column in columns], f
        else:
            kinds = (variable.type for variable in named.by_name.values())
            cells = map(_variable_value, [sheet] * n, [row] * n, columns, kinds)
            yield dict(zip(names, cells, strict=True)), f


def _variable_value(sheet: Sheet, row: SheetRow, column: int, kind: str) -> Any:
    text = row[1][column]
    if kind != "category":
        return sheet.number(row, column)
    return text.replace(",", ".") if text.replace(",", "", 1).isdigit() else text


def _find_columns(
    sheet: Sheet, names: list[str], *, by_name_only: bool
) -> tuple[list[int], int | None]:
    found = [sheet.column(name) for name in names]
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
