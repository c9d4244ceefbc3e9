"""Putting a plan's cells into a campaign: in place of its own, after those, or beside those."""

import dataclasses
import logging
from collections import defaultdict
from collections.abc import Mapping
from typing import Literal

from mulambda.experiments.campaign.continuation import (
    find_successors,
    hand_over,
    share_journals,
    with_alike_cells,
)
from mulambda.experiments.campaign.joining import Revision, join_studies
from mulambda.experiments.campaign.manifests import code_version
from mulambda.experiments.config.keys import Flat
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.planning.plan import Plan
from mulambda.experiments.problems.problem import Problem
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.strategies.common.words import counted

_LOG = logging.getLogger("mulambda")

# "replaced": the same runs go on under other stop rules. "moved on": each study has a new cell, and
# its earlier ones are closed. "added": the new cells stand beside the earlier ones.
Outcome = Literal["replaced", "moved on", "added"]


def add_cells(
    folder: CampaignFolder,
    manifest: Manifest,
    plan: Plan,
    change: Revision,
    today: Mapping[str, Flat] | None = None,
) -> Outcome:
    """Give the manifest a plan's cells. `today` has what earlier cells' settings now resolve to."""
    resolved = today or {}
    earlier = [
        dataclasses.replace(cell, settings=resolved.get(cell.id, cell.settings))
        for cell in manifest.cells
    ]
    if replace_cells(folder, manifest, find_successors(folder, earlier, plan.cells.values())):
        return "replaced"
    by_id = defaultdict(list)
    for own, old in zip(manifest.cells, earlier, strict=True):
        for key in {own.id, Cell.of(old.settings, 0).id}:
            by_id[key].append(own)
    wanted = [
        _usable(by_id[cell.id], plan.cell_specs[cell.id].problem, manifest, change)
        or (with_free_id(cell, plan, manifest) if by_id[cell.id] else cell)
        for cell in list(plan.cells.values())
    ]
    held = {cell.id for cell in manifest.cells}
    new = [cell for cell in wanted if cell.id not in held]
    for cell, alike in with_alike_cells(new, (old for old in earlier if not old.closed)):
        problem = plan.cell_specs[cell.id].problem
        cell.code = alike[-1].code if alike else code_version(manifest, problem)
    has_moved_on = join_studies(manifest.cells, wanted, change)
    for old, cell in zip(earlier, manifest.cells, strict=True):
        old.code = cell.code
    for cell in wanted:
        cell.closed = False
    _begin_with_journals(folder, earlier, new)
    manifest.cells += new
    return "moved on" if has_moved_on else "added"


def _usable(
    same: list[Cell], problem: Problem, manifest: Manifest, change: Revision
) -> Cell | None:
    """One of these cells with the same settings, unless all are closed and of other code."""
    if same and all(cell.closed for cell in same) and not change.is_trusted:
        same = [cell for cell in same if cell.code == code_version(manifest, problem)]
    return min(same, key=lambda cell: cell.closed, default=None)


def with_free_id(cell: Cell, plan: Plan, manifest: Manifest) -> Cell:
    """A plan's cell, under an id that none of the campaign's has."""
    spec = plan.cell_specs.pop(cell.id)
    del plan.cells[cell.id]
    while any(cell.id == own.id for own in manifest.cells):
        cell.id = Cell.of({"again": cell.id}, 0).id
    plan.cells[cell.id] = cell
    plan.cell_specs[cell.id] = spec
    return cell


def replace_cells(folder: CampaignFolder, manifest: Manifest, successors: dict[str, Cell]) -> bool:
    """Put the successors in the place of the campaign's open cells, if each of those has one."""
    if len(successors) < len(manifest.open_cells):
        return False
    for place, old in enumerate(manifest.cells):
        if not old.closed:
            manifest.cells[place] = new = successors[old.id].in_place_of(old)
            for run in range(old.runs):
                hand_over(folder, old, new, run)
    _LOG.warning("The runs go on under the new stop rules, from the evaluations that they have.")
    return True


def _begin_with_journals(folder: CampaignFolder, earlier: list[Cell], new: list[Cell]) -> None:
    """Let a run that only ends elsewhere begin with the results of its earlier form."""
    counts = share_journals(folder, earlier, new)
    if counts["replay"]:
        _LOG.warning("Going on from earlier evaluations: %s.", counted(counts["replay"], "new run"))
    if counts["beyond"]:
        _LOG.warning(
            "Beginning afresh, since the earlier evaluations cannot be replayed under the new stop "
            "rules: %s.",
            counted(counts["beyond"], "new run"),
        )
