"""Known points, from an earlier campaign or from a CSV file."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.experiments.files.point_table import read_point_table
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.objectives.named_outputs import NamedOutputs, as_float
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import counted, first_few
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.contract.evaluation import Evaluation, OutputValues
from mulambda.strategies.space.variables import Variables

_LOG = logging.getLogger("mulambda")
_MOST_POINTS = 2000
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
            if named.several:  # no one value ranks them, and any point is worth evaluating anew
                value = 0.0
            limits = {name: limit for name, limit in named.limits.items() if name in outputs}
            found = NamedOutputs(named.objective, limits).constraints(outputs)
            violation += Evaluation(0.0, found).violation
        return Evaluation(self.sign * value, [violation]).standing


@dataclass(frozen=True, eq=False)
class KnownPoints:
    """A warm start's distinct points, in the search's coordinates and best first."""

    points: Matrix
    failed: int  # the last ones, whose evaluation gave no value
    path: Path

    def usable(self) -> Matrix:
        """The points without those that failed."""
        if self.failed:
            rows = counted(self.failed, "row")
            _LOG.warning("%s: passed over %s without a value.", self.path, rows)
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
        found = list(_points_in_table(path, n, named, ranking))
    for point, score in sorted(found, key=lambda known: known[1]):
        values = named.filled(point) if named and isinstance(point, dict) else {}
        if named and set(named.by_name) <= set(values):
            try:
                coordinates = (named.coordinate(name, values[name]) for name in named.by_name)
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


def _points_in_table(
    path: Path, n: int, named: Variables | None, ranking: _PointRanking
) -> Iterator[KnownPoint]:
    table = read_point_table(path, n, named, ranking.named.needed if ranking.named else [])
    if not table.has_values and len(table.rows) > 1:
        _LOG.warning("%s has no column named f or value, so its first rows count as best.", path)
    for row in table.rows:
        violation = Evaluation(0.0, row.constraints).violation or float(row.is_infeasible)
        yield row.point, ranking.standing(row.value, row.outputs, violation)
