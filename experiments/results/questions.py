"""What a view asks of one cell: each target and budget, as far as the cell's runs can answer."""

import dataclasses
import itertools
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mulambda.experiments.config.table import Budget, TableSettings
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import problem_name
from mulambda.experiments.problems.bbob import COCO_PROBLEMS, TARGETS
from mulambda.experiments.results.area import AreaScale
from mulambda.experiments.results.curves import last_checkpoint
from mulambda.experiments.results.cutting import Cut
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.compiled import Vector

_SAME_GAP = 1e-6  # a target this close to a level, for its gap to the optimum, is that level
_USUAL_FLOOR = 1e-8


@dataclass(frozen=True)
class Question:
    """A cell as if it had been run with other stop rules, and how that is read from its runs."""

    cell: Cell
    source: Cell
    cut: Cut
    asked_budget: int | None = None  # in evaluations, before any rounding
    scale: AreaScale | None = None


def questions_of(
    source: Cell, table: TableSettings, longest: float = 0, *, has_checkpoints: bool = True
) -> list[Question]:
    """One question for each target and budget.

    `longest` is the longest run on the cell's problem. A budget is rounded down to a checkpoint
    if some run there `has_checkpoints`, as ours have.
    """
    targets = list(_targets_of(source, table)) or [math.nan]
    budgets: list[Budget | None] = [*table.budgets] or [None]
    questions = []
    for target, budget in itertools.product(targets, budgets):
        cut = Cut(source.sign, needs_time=table.measure == "seconds")
        cut = _with_target(cut, source, target)
        asked = None
        if budget and budget.unit == "s":
            cut = dataclasses.replace(cut, seconds=budget.amount, needs_time=True)
        elif budget:
            asked = budget.evaluations(source.dimension)
            count = last_checkpoint(asked) if has_checkpoints and asked < longest else asked
            cut = dataclasses.replace(cut, evaluations=count)
        cell = _stopped_at(source, cut)
        scale = None
        if table.measure == "aocc":
            end = cut.evaluations if asked else source.value("stop.evaluations") or longest
            scale = _area_scale(cell, table.ceiling, end)
        cell.id = f"{source.id}-{zlib.crc32(repr((cut, scale)).encode()):08x}"
        questions.append(Question(cell, source, cut, asked, scale))
    return questions


def _targets_of(cell: Cell, table: TableSettings) -> Iterator[float]:
    if table.precision and cell.optimum is None:
        raise InputError(
            f"The optimum of {problem_name(cell)} is not known, so a precision means nothing "
            "there: give a target, or choose other problems."
        )
    origin = cell.optimum or 0.0
    for target in table.target or [origin + cell.sign * gap for gap in table.precision]:
        exact = np.append(cell.target, _levels_of(cell))
        same = exact[np.abs(exact - target) <= _SAME_GAP * abs(target - origin)]
        yield float(same[0]) if len(same) else target


def _levels_of(cell: Cell) -> Vector:
    return np.zeros(0) if cell.user_defined else cell.levels


def _with_target(cut: Cut, cell: Cell, target: float) -> Cut:
    if math.isnan(target):
        return cut
    if cell.sign * target < cell.sign * cell.target:
        remedy = "" if cell.is_imported else f", or resume with stop.target={target:.9g}"
        raise InputError(
            f"The runs on {problem_name(cell)} stop at their target of {cell.target:.9g}, so they "
            f"cannot tell when they would reach {target:.9g}. Choose an easier target or other "
            f"problems{remedy}."
        )
    is_serial = cell.value("parallel") not in ("islands", "nested")
    is_coco = cell.problem in COCO_PROBLEMS and not cell.is_imported
    return dataclasses.replace(
        cut,
        target=target,
        is_level=target in _levels_of(cell),
        was_always_traced=is_coco and target in TARGETS and is_serial,
    )


def _stopped_at(source: Cell, cut: Cut) -> Cell:
    """A copy of a cell with a cut's target, and with the smaller of the two budgets."""
    settings = dict(source.settings)
    if not math.isnan(cut.target):
        settings["stop.target"] = cut.target
    for key, most in (("stop.evaluations", cut.evaluations), ("stop.seconds", cut.seconds)):
        if most < (settings.get(key) or math.inf):
            settings[key] = most
    return dataclasses.replace(source, settings=settings)


def _area_scale(cell: Cell, ceiling: float, evaluations: float) -> AreaScale:
    """Gaps are to the optimum or else to 0, and the target's gap counts as solved."""
    floor = cell.sign * (cell.target - (cell.optimum or 0.0))
    if cell.optimum is not None and not floor > 0:
        floor = _USUAL_FLOOR
    if cell.optimum is None and cell.sign < 0:
        raise InputError(
            f"{problem_name(cell)} is maximised and its optimum is not known, so it has no gaps "
            "for an AOCC: choose another measure, or other problems."
        )
    if not floor > 0:
        raise InputError(
            f"The AOCC needs a known optimum, or a target above 0 to fall to, and "
            f"{problem_name(cell)} has neither: give a target, or choose other problems."
        )
    if floor >= ceiling:
        raise InputError(f"table.ceiling={ceiling:g} must be above the target's gap, {floor:g}.")
    return AreaScale(cell.sign, cell.optimum or 0.0, floor, ceiling, max(1, evaluations))
