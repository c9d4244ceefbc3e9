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
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.objectives.evaluation import Evaluation, OutputValues
from mulambda.platform.objectives.named_outputs import NamedOutputs, as_float
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import counted, first_few
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.space.variables import Variables

_LOG = logging.getLogger("mulambda")
_MOST_POINTS = 2000
_VALUE_COLUMNS = ("best_f", "f", "value", "fun", "objective")
_CONSTRAINT = re.compile(r"constraint_\d+")
_NO = ("false", "0", "no", "falsch", "faux", "falso")  # a spreadsheet translates them
_Standing = tuple[float, float]  # a violation, and then a minimised value
KnownPoint = tuple[Any, _Standing]  # with the point as the user knows it
_FAILED = (math.inf, math.inf)


@dataclass(frozen=True)
class _PointRanking:
    """Ranks known points by this problem's objective and limits, which may be new to them."""

    sign: float
    named: NamedOutputs | None = None

    def standing(self, value: float, outputs: OutputValues, violation: float) -> _Standing:
        """`violation` is that of whatever else constrains the point."""
        if named := self.named:
            value = as_float(outputs.get(named.objective, value))
            limits = {name: limit for name, limit in named.limits.items() if name in outputs}
            found = NamedOutputs(named.objective, limits).constraints(outputs)
            violation += Evaluation(0.0, found).violation
        return (
            (violation, self.sign * value) if self.sign * value + violation < math.inf else _FAILED
        )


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
    path: Path,
    n: int,
    named: Variables | None,
    *,
    maximised: bool,
    outputs: NamedOutputs | None = None,
) -> KnownPoints:
    ranking = _PointRanking(-1.0 if maximised else 1.0, outputs)
    points: dict[tuple[float, ...], _Standing] = {}
    if path.is_dir():
        found = list(_points_in_campaign(path, ranking))
        found = [known for known in found if not known[1][0]] or found
    else:
        found = list(_points_in_sheet(path, n, named, ranking))
    for point, score in sorted(found, key=lambda known: known[1]):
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
        had = {name for point, _ in found if isinstance(point, dict) for name in point}
        new = [name for name in named.by_name if name not in had] if named and had else []
        lacks = f": it lacks {first_few(new)}" if new else ""
        raise InputError(f"{path} holds no point with this problem's {n} variables{lacks}.")
    failed = list(points.values()).count(_FAILED) % len(points)  # if all, it gives no values
    return KnownPoints(np.array(list(points), np.float64), failed, path)


def _rows(count: int) -> str:
    return counted(count, "row")


def _points_in_campaign(path: Path, ranking: _PointRanking) -> Iterator[KnownPoint]:
    folder = CampaignFolder(path)
    cells = folder.read_manifest()["cells"]
    records = folder.records()
    for record in (record for cell in cells for record in records.of(cell["id"])):
        if record.best_x is not None:
            yield record.best_x, ranking.standing(record.best_f, record.outputs, 0.0)
    for cell in cells:
        journal = JournalDecoder(cell["settings"])
        for run in range(cell["runs"]):
            for each in journal.read(folder.journal_path(cell["id"], run)):
                if each.violation < math.inf:
                    others = Evaluation(0.0, each.constraints).violation
                    broken = others if ranking.named and each.outputs else each.violation
                    yield each.point, ranking.standing(each.value, each.outputs, broken)


def _points_in_sheet(
    path: Path, n: int, named: Variables | None, ranking: _PointRanking
) -> Iterator[KnownPoint]:
    names = list(named.by_name) if named else [f"x{i + 1}" for i in range(n)]
    kinds = [variable.type for variable in named.by_name.values()] if named else ["real"] * n
    needed = ranking.named.needed if ranking.named else []
    sheet = read_sheet(path, names, [*_VALUE_COLUMNS, *map(str.casefold, needed[:1])])
    results = _ResultColumns(sheet, names, ranking)
    columns, value = _find_columns(sheet, names, results.value, by_name_only=named is not None)
    results.value = value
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
        point = list(map(_variable_value, [sheet] * n, [row] * n, columns, kinds))
        yield dict(zip(names, point, strict=True)) if named else point, results.standing(row)
    if value is None and len(rows) > 1:
        _LOG.warning("%s has no column named f or value, so its first rows count as best.", path)
    if incomplete:
        _LOG.warning("%s: passed over %s without a whole point.", path, _rows(incomplete))


class _ResultColumns:
    """The columns of a sheet that say how good its points are."""

    def __init__(self, sheet: Sheet, variables: list[str], ranking: _PointRanking) -> None:
        self._sheet, self._ranking = sheet, ranking
        needed = ranking.named.needed if ranking.named else []
        found = {name: sheet.column(f"output.{name}", name) for name in needed}
        self._outputs = {name: column for name, column in found.items() if column is not None}
        is_ours = {"cell", "trial", "value", "feasible"} <= set(sheet.header)  # evaluations.csv
        taken = [name.lower() for name in variables]
        usual = ["value"] if is_ours else [name for name in _VALUE_COLUMNS if name not in taken]
        self.value = found[needed[0]] if needed else None
        self.value = sheet.column(*usual) if self.value is None else self.value
        self._others = [c for c, name in enumerate(sheet.header) if _CONSTRAINT.fullmatch(name)]
        self._others *= is_ours
        is_judged_anew = len(needed) > 1 and len(self._outputs) == len(needed)
        has_verdict = (
            (is_ours or len(needed) > 1) and not is_judged_anew and "feasible" not in taken
        )
        self._feasible = sheet.column("feasible") if has_verdict else None

    def standing(self, row: SheetRow) -> _Standing:
        outputs = {name: self._number(row, column) for name, column in self._outputs.items()}
        others = [self._number(row, column) for column in self._others if row[1][column]]
        violation = Evaluation(0.0, others).violation
        if self._feasible is not None and row[1][self._feasible].casefold() in _NO:
            violation = violation or 1.0
        value = math.nan if self.value is None else self._number(row, self.value)
        return self._ranking.standing(value, outputs, violation)

    def _number(self, row: SheetRow, column: int) -> float:
        truth = {"true": 1.0, "false": 0.0}.get(row[1][column].lower())
        return self._sheet.number(row, column, finite=False) if truth is None else truth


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
    sheet: Sheet, names: list[str], value: int | None, *, by_name_only: bool
) -> tuple[list[int], int | None]:
    found = [sheet.column(f"x.{name}", name) for name in names]  # as best.csv tells them apart
    if None not in found:
        return [column for column in found if column is not None], value
    width, n = len(sheet.rows[0][1]), len(names)
    others = [column for column in range(width) if column != value]
    if not sheet.header and width in (n, n + 1):
        return others[:n], n if width > n else None
    if sheet.header and len(others) == n and not by_name_only:
        return others, value
    raise InputError(f"{sheet.path} has no column {names[found.index(None)]}.")
