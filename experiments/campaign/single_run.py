"""The campaign of a tracked `minimize`: one run, which the same call goes on with."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mulambda.experiments.campaign import lifecycle
from mulambda.experiments.campaign.continuation import (
    changed_keys,
    continuation,
    differences,
    evaluations_paid,
    hand_over,
)
from mulambda.experiments.campaign.extension import FAILURE_KEYS
from mulambda.experiments.config.keys import format_value, section_of
from mulambda.experiments.planning.cell import CALLABLE, Cell
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.planning.plan import Plan
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.platform.folder.lines import to_json
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import first_few
from mulambda.strategies.contract.stop import StopReason

_LOG = logging.getLogger("mulambda")
_CODE = "(code)"  # among the checksums, where a file's name would stand
# A call is compared with no other, so it may also change how its further evaluations are made.
_FREE = ("parallel", *FAILURE_KEYS)


def stored_cell(output: Path) -> Cell | None:
    """The cell of the run that a folder holds, if it holds any campaign."""
    if not (output / MANIFEST).exists():
        return None
    manifest = Manifest.read(folder := CampaignFolder(output))
    if [cell.problem for cell in manifest.cells] != [CALLABLE]:
        raise InputError(
            f"{folder.path} holds another campaign, begun by `{manifest.commands[0]}`. Choose "
            "another output."
        )
    return manifest.cells[0]


@contextlib.contextmanager
def open_single_run(plan: Plan, command: str, code: str) -> Iterator[lifecycle.OpenCampaign]:
    """Begin the plan's only run, or go on with it. `code` is a checksum of the user's functions."""
    output = Path(str(plan.settings.output))
    (cell,) = plan.cells.values()
    if stored_cell(output) is None:
        with lifecycle.begin_campaign(plan, command, [[_CODE, code]]) as campaign:
            yield campaign
        return
    with (folder := CampaignFolder(output)).locked():
        manifest = Manifest.read(folder)
        (before,) = manifest.cells
        _check_that_it_goes_on(folder, before, cell)
        changed = changed_keys(before, cell)
        if dict(manifest.checksums).get(_CODE) != code:
            _LOG.warning(
                "Warning: the objective's code, constants or choices have changed since %s began. "
                "Earlier values are kept as they are: if it now gives others, choose another "
                "output, with this one as its warm_start.",
                output,
            )
        record = folder.records().record(before.id, 0)
        is_done = record and not record.failed and record.stop_reason != StopReason.CALLBACK
        if is_done and not any(section_of(key) == "stop" for key in changed):
            plan.cell_specs.clear()
        elif cell.id != before.id:
            _replace_cell(folder, manifest, cell)
        elif record and record.stop_reason == StopReason.CALLBACK:
            folder.records_path.unlink()  # it is unfinished again, and its journal holds all
        yield lifecycle.go_on(folder, manifest, plan, command)


def _check_that_it_goes_on(folder: CampaignFolder, before: Cell, cell: Cell) -> None:
    """Refuse a call that is another run. One whose rules the run has passed just ends it."""
    relation = continuation(folder, before, cell, 0, _FREE)
    if relation == "fresh":
        texts = [
            _difference(key, before.settings.get(key), cell.settings.get(key))
            for key in differences(before, cell, _FREE)
        ]
        raise InputError(
            f"{folder.path} holds a run with other arguments: {first_few(texts)}. Choose "
            "another output, which may have this one as its warm_start."
        )
    if relation == "beyond":
        paid = evaluations_paid(folder.journal_path(before.id, 0))
        if paid > (cell.value("stop.evaluations") or paid):
            raise InputError(f"{folder.path} already holds {paid:,} evaluations: raise the budget.")


def _difference(key: str, old: Any, new: Any) -> str:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return f"{key} was {format_value(old)[:200]}"
    for name in {**old, **new}:
        if to_json(old.get(name)) != to_json(new.get(name)):
            return _difference(f"{key}.{name}", old.get(name), new.get(name))
    return f"{key} had the order {first_few(list(old), 8)}"


def _replace_cell(folder: CampaignFolder, manifest: Manifest, cell: Cell) -> None:
    """Hand the run's journal on. At each step, the folder holds a whole campaign."""
    (old,) = manifest.cells
    hand_over(folder, old, cell, 0)
    folder.records_path.unlink(missing_ok=True)  # a later call may come back to the old cell
    manifest.cells = [cell.in_place_of(old)]
    manifest.write(folder)
    folder.journal_path(old.id, 0).unlink(missing_ok=True)
