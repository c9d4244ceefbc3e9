"""The room on disk that a campaign's runs may take."""

import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.cell_spec import CellSpec
from mulambda.experiments.planning.plan import Plan
from mulambda.strategies.search.generation_trace import MOST_COORDINATES, MOST_ROWS
from mulambda.strategies.search.ledger import CHECKPOINTS

_WORTH_A_WORD = 10**8  # bytes
_USUAL_BUDGET = 10**5  # for a run without one
_MOST_LEVELS = 125  # that a run usually passes
_PER_LEVEL = 5  # evaluations for each variable, in a quick run
_NUMBER, _LABELS = 20, 55  # bytes of a value with all of its digits, and of a row's names


def disk_notes(plan: Plan, runs_of: Callable[[Cell], int], place: Path) -> list[str]:
    """A sentence on the disk that these runs need, if that is much or more than there is."""
    records = tables = 0
    for key, spec in plan.cell_specs.items():
        runs, (record, rows) = runs_of(plan.cells[key]), _bytes_per_run(plan, spec)
        records, tables = records + runs * record, tables + runs * rows
    free = shutil.disk_usage(next(p for p in (place, *place.parents) if p.exists())).free
    if records + tables < min(_WORTH_A_WORD, free):
        return []
    note = f"These runs need up to about {_size_text(records + tables)} of disk"
    note += f", but only {_size_text(free)} are free" * (records + tables > free)
    if tables > records / 5:
        switches = " ".join(f"csv.{name}=false" for name, is_on in plan.settings.csv if is_on)
        return [f"{note}. With {switches}, it is {_size_text(records)}."]
    return [f"{note}."]


def _bytes_per_run(plan: Plan, spec: CellSpec) -> tuple[int, int]:
    """In the records and the cache, and in the CSV files that can be switched off."""
    budget, point = spec.stop.evaluations or _USUAL_BUDGET, _NUMBER * spec.space.dimension
    levels = min(len(spec.levels), _MOST_LEVELS, budget // (_PER_LEVEL * spec.space.dimension))
    rows = int(np.searchsorted(CHECKPOINTS, budget)) + 1 + 2 * levels // 3  # those are shorter
    record = 550 + point + rows * (_NUMBER + 12)
    if spec.slow:  # its journal, and evaluations.csv twice while that is rewritten
        record += (spec.stop.evaluations or 0) * (3 * point + 200 + 2 * _LABELS)
    if plan.settings.trace == "full":  # also in generations.csv
        record += MOST_ROWS * (2 * min(point, _NUMBER * MOST_COORDINATES) + 200)
    sizes = {"runs": 120, "best": _NUMBER + point, "traces": rows * (_LABELS + 38) - _LABELS}
    return record, sum(_LABELS + sizes[name] for name, is_on in plan.settings.csv if is_on)


def _size_text(size: float) -> str:
    unit = min(4, max(1, (len(f"{size:.0f}") - 1) // 3))
    return f"{float(f'{size / 1000**unit:.2g}'):,g} {' kMGT'[unit]}B"
