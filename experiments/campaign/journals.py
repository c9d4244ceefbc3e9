"""Passing an earlier cell's journals on to one with a larger budget."""

import logging
import shutil
from collections import defaultdict
from collections.abc import Iterable

from mulambda.experiments.planning.cell import Cell
from mulambda.platform.folder.campaign import CampaignFolder

_LOG = logging.getLogger("mulambda")
_BUDGETS = ("stop.evaluations", "stop.generations", "stop.seconds")


def copy_journals_to_larger_budgets(
    folder: CampaignFolder, earlier: list[Cell], added: Iterable[Cell]
) -> None:
    """Start each cell that only raises an earlier one's budget from that one's journals."""
    alike = defaultdict(list)
    for cell in earlier:
        alike[cell.identity_without(*_BUDGETS)].append(cell)
    for cell in added:
        donors = [
            donor
            for donor in alike[cell.identity_without(*_BUDGETS)]
            if _only_raises_budget(cell, donor)
        ]
        for run in range(cell.runs if donors else 0):
            paths = (folder.journal_path(donor.id, run) for donor in donors)
            if found := [path for path in paths if path.exists()]:
                longest = max(found, key=lambda path: path.stat().st_size)
                shutil.copyfile(longest, folder.journal_path(cell.id, run))
                _LOG.warning("With its larger budget, run %d goes on from %s.", run, longest.name)


def _only_raises_budget(cell: Cell, donor: Cell) -> bool:
    if cell.value("parallel") in ("islands", "nested"):  # their epochs depend on the budget
        return False
    budgets = ((donor.value(key), cell.value(key)) for key in _BUDGETS)
    return all(old == new or (old and new and old < new) for old, new in budgets)
