"""Imported cells beside our own: in which rows they stand, and how their runs differ from ours."""

import dataclasses
import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from mulambda.experiments.config.keys import Flat
from mulambda.experiments.planning.cell import IMPORTED, Cell
from mulambda.experiments.planning.labels import is_row_key, problem_name
from mulambda.experiments.results.cutting import Cut
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import RunArray
from mulambda.strategies.common.words import first_few
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.stop import StopReason

_LOG = logging.getLogger("mulambda")
_Row: TypeAlias = Sequence[tuple[Cell, RunArray]]
_OVERSHOOT = 1.05  # a run may end its generation after its budget
INSTANCES = "instances"
BUDGETS = "budgets"
COUNTING = "counting"
DECIMALS = "decimals"
_COCO_FORM = ".9e"  # of a logged value
_IOH_FORM = ".10f"


class Joiner:
    """Places imported cells in the rows of our own cells with the same function and dimension."""

    def __init__(self, parts: Sequence[CampaignResults], *, keeps_names: bool) -> None:
        self._keeps_names = keeps_names
        self._rows: dict[tuple[str, int, float], dict[str, Cell]] = {}
        self._sources = defaultdict[str, set[str]](set)  # by a variant's name; ours are ""
        for labels, cell in ((part.labels, cell) for part in parts for cell in part.cells):
            name = cell.name or labels.variant[cell.id]
            self._sources[name].add(cell.settings.get(IMPORTED, ""))
            if not cell.is_imported:
                rows = self._rows.setdefault(_function_of(cell), {})
                rows.setdefault(repr(_row_settings(cell)), cell)
        self._unmatched = defaultdict[str, dict[str, None]](dict)  # by source
        self._lacking_targets = dict[str, None]()  # of the functions that none of ours has run
        self._last_targets: dict[str, float] = {}  # of the sources that one of ours goes beyond

    def copies_of(self, cell: Cell) -> Iterator[Cell]:
        """A copy of a cell for each row that it stands in."""
        if not cell.is_imported:
            yield dataclasses.replace(cell)
            return
        source = cell.settings[IMPORTED]
        cell = dataclasses.replace(cell, name=self._distinct_name(cell))
        if (rows := self._rows.get(_function_of(cell))) is None:
            self._note_unmatched(cell)
            yield cell
            return
        own = {key: value for key, value in cell.settings.items() if not is_row_key(key)}
        for row in rows.values():
            settings = own | _row_settings(row)
            if not (math.isnan(cell.target) or cell.sign * row.target >= cell.sign * cell.target):
                settings["stop.target"] = self._last_targets[source] = cell.target
            key = Cell.of(settings, 0).id
            yield dataclasses.replace(cell, id=key, settings=settings, optimum=row.optimum)

    def warn(self) -> None:
        """Say which imported cells stand in rows without ours."""
        for source, problems in self._unmatched.items() if self._rows else ():
            _LOG.warning(
                "Only %s has runs on %s. --problems chooses the rows to show.",
                source,
                first_few(list(problems)),
            )
        if self._lacking_targets:
            _LOG.warning(
                "The logs give no target for %s, so values are compared. --target gives ERTs.",
                first_few(list(self._lacking_targets)),
            )
        for source, target in self._last_targets.items():
            _LOG.warning(
                "The runs in %s count only down to %g, so they get rows of their own. "
                "--target %g puts them beside yours.",
                *(source, target, target),
            )

    def _note_unmatched(self, cell: Cell) -> None:
        name, dimension, sign = _function_of(cell)
        if math.isnan(cell.target):
            self._lacking_targets[name] = None
        if (name, dimension, -sign) in self._rows:
            name = f"{'minimised' if sign > 0 else 'maximised'} {name}"
        self._unmatched[cell.settings[IMPORTED]][f"{name} n={dimension}"] = None

    def _distinct_name(self, cell: Cell) -> str:
        """A cell's name, with that of its source if another source has the name too."""
        sources = self._sources[cell.name]
        if self._keeps_names or len(sources) == 1:
            return cell.name
        path = Path(cell.settings[IMPORTED])
        is_clear = sum(Path(source).name == path.name for source in sources) == 1
        return f"{cell.name} ({path.name if is_clear else path})"


def end_at_target(cell: Cell) -> Cut:
    """Where an imported cell's runs end: at its target, as one of our own would."""
    return Cut(cell.sign, cell.target, is_level=cell.target in cell.levels)


def at_logged_precision(row: _Row) -> list[RunArray]:
    """A row's runs, with best values as coarse as its logs', so that no mere digit wins."""
    arrays = [runs for _, runs in row]
    for form in (form for form in (_COCO_FORM, _IOH_FORM) if _is_logged_as(row, form)):
        arrays = [runs.copy() for runs in arrays]
        for runs in arrays:
            runs["best_f"] = _rounded(runs["best_f"], form)
    return arrays


def _is_logged_as(row: _Row, form: str) -> bool:
    """Whether some imported cell has no more digits than a format. Our own export has all."""
    logged = (runs["best_f"] for cell, runs in row if cell.is_imported)
    return any(np.array_equal(_rounded(values, form), values) for values in logged)


def _rounded(values: Vector, form: str) -> Vector:
    return np.array([float(format(value, form)) for value in values.tolist()])


def unlike_conditions(row: _Row) -> Iterator[str]:
    """The ways in which a row's runs were not made alike, if some of them are imported."""
    cells = [cell for cell, _ in row]
    if not any(cell.is_imported for cell in cells):
        return
    ends = np.concatenate([r["best_f"][r["stop_reason"] != StopReason.TARGET] for _, r in row])
    if _is_logged_as(row, _IOH_FORM) and (abs(ends) < 1e-10).any():
        yield DECIMALS
    with_instances = (c for c in cells if c.is_imported or "problem.instance" in c.settings)
    if len({frozenset(map(cell.instance_of, range(cell.runs))) for cell in with_instances}) > 1:
        yield INSTANCES
    least, most = zip(*(_budget_range(cell, runs) for cell, runs in row), strict=True)
    if max(least) > _OVERSHOOT * min(most):
        yield BUDGETS
    if "bbob_constrained" in cells[0].problem and not all(cell.is_imported for cell in cells):
        yield COUNTING


def _budget_range(cell: Cell, runs: RunArray) -> tuple[float, float]:
    """The least and the most that a cell's budget can have been. A log does not state it."""
    if not cell.is_imported and (budget := cell.value("stop.evaluations")):
        return budget, budget
    longest = float(runs["evaluations"].max())
    return longest, math.inf if (runs["stop_reason"] == StopReason.TARGET).all() else longest


def _function_of(cell: Cell) -> tuple[str, int, float]:
    return problem_name(cell), cell.dimension, cell.sign


def _row_settings(cell: Cell) -> Flat:
    return {key: value for key, value in cell.settings.items() if is_row_key(key)}
