"""The campaign of a tracked `minimize`: one run, which the same call goes on with."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from mulambda.experiments.campaign import lifecycle
from mulambda.experiments.campaign.adding import add_cells, with_free_id
from mulambda.experiments.campaign.continuation import (
    changed_keys,
    continuation,
    differences,
    evaluations_paid,
    hand_over,
)
from mulambda.experiments.campaign.extension import FAILURE_KEYS
from mulambda.experiments.campaign.joining import Revision, trust_earlier_code
from mulambda.experiments.config.keys import format_value, section_of
from mulambda.experiments.planning.cell import CALLABLE, Cell
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.planning.plan import Plan
from mulambda.experiments.problems.callable_problem import CODE
from mulambda.experiments.problems.known import is_of_objective
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import first_few
from mulambda.strategies.contract.stop import StopReason

_FORMER_CODE = "(code)"
# A call is compared with no other, so it may also change how its further evaluations are made.
_FREE = ("parallel", *FAILURE_KEYS)


def stored_cell(output: Path) -> Cell | None:
    """The open cell of the run that a folder holds, if it holds any campaign."""
    if not (output / MANIFEST).exists():
        return None
    manifest = Manifest.read(folder := CampaignFolder(output))
    if [cell.problem for cell in manifest.open_cells] != [CALLABLE]:
        raise InputError(
            f"{folder.path} holds another campaign, begun by `{manifest.commands[0]}`. Choose "
            "another output."
        )
    return manifest.open_cells[0]


@contextlib.contextmanager
def open_single_run(
    plan: Plan, command: str, former_code: str, *, is_trusted: bool
) -> Iterator[lifecycle.OpenCampaign]:
    """Begin the plan's only run, or go on with it.

    `former_code` is the one checksum that format 2 has for the user's functions and choices.
    """
    output = Path(str(plan.settings.output))
    (cell,) = plan.cells.values()
    if stored_cell(output) is None:
        with lifecycle.begin_campaign(plan, command) as campaign:
            yield campaign
        return
    with (folder := CampaignFolder(output)).locked():
        manifest = Manifest.read(folder)
        (before,) = manifest.open_cells
        saved = dict(manifest.checksums)
        if CODE not in saved and saved.get(_FORMER_CODE) != former_code:
            manifest.checksums.append([CODE, "unknown"])
        if (relation := continuation(folder, before, cell, 0, _FREE)) == "fresh":
            _check_that_results_hold(folder, before, cell)
            change = Revision(differences(before, cell, _FREE), is_trusted=is_trusted)
            add_cells(folder, manifest, plan, change)
        else:
            if is_trusted:
                trust_earlier_code(manifest.cells)
            _go_on_with_same_run(folder, manifest, plan, is_beyond=relation == "beyond")
        (current,) = manifest.open_cells
        record = folder.records().record(current.id, 0)
        if record and record.stop_reason == StopReason.CALLBACK:
            folder.drop_records([(current.id, 0)])  # it is unfinished again
        yield lifecycle.go_on(folder, manifest, plan, command)


def _check_that_results_hold(folder: CampaignFolder, before: Cell, cell: Cell) -> None:
    """Refuse a call of another objective, or with another seed."""
    keys = differences(before, cell, _FREE)
    if others := [key for key in keys if key == "seed" or is_of_objective(key)]:
        texts = [f"{key} was {format_value(before.settings.get(key))[:200]}" for key in others]
        raise InputError(
            f"{folder.path} holds a run with other arguments: {first_few(texts)}. Choose "
            "another output, which may have this one as its known results or its warm_start."
        )


def _go_on_with_same_run(
    folder: CampaignFolder, manifest: Manifest, plan: Plan, *, is_beyond: bool
) -> None:
    """Take on other stop rules or workers. A rule that the run has passed just ends it."""
    (before,) = manifest.open_cells
    (cell,) = plan.cells.values()
    paid = evaluations_paid(folder.journal_path(before.id, 0)) if is_beyond else 0
    if paid > (cell.value("stop.evaluations") or paid):
        raise InputError(f"{folder.path} already holds {paid:,} evaluations: raise the budget.")
    record = folder.records().record(before.id, 0)
    is_done = record and not record.failed and record.stop_reason != StopReason.CALLBACK
    changed = changed_keys(before, cell)
    if not changed or (is_done and not any(section_of(key) == "stop" for key in changed)):
        plan.cell_specs = {before.id: plan.cell_specs[cell.id]}
    else:
        _replace_cell(folder, manifest, with_free_id(cell, plan, manifest))


def _replace_cell(folder: CampaignFolder, manifest: Manifest, cell: Cell) -> None:
    """Hand the run's journal on. At each step, the folder holds a whole campaign."""
    (old,) = manifest.open_cells
    hand_over(folder, old, cell, 0)
    folder.drop_records([(old.id, 0)])  # a later call may come back to the old cell
    manifest.cells[manifest.cells.index(old)] = cell.in_place_of(old)
    manifest.write(folder)
    folder.journal_path(old.id, 0).unlink(missing_ok=True)
