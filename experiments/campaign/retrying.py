"""`--retry-failed`: taking back the calls that gave no result, so that they are made again."""

import contextlib
import logging
import math

from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.planning.studies import donors_of
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.journal import Journal, read_points
from mulambda.strategies.common.words import counted

_LOG = logging.getLogger("mulambda")


def withdraw_failed_calls(folder: CampaignFolder, manifest: Manifest) -> None:
    """Mark each failed call for another try, give its budget back, and reopen its run."""
    failed = {}
    for cell in (cell for cell in manifest.cells if cell.slow):
        for run in range(cell.runs):
            entries = read_points(folder.journal_path(cell.id, run))
            if found := [e for e in entries if e.is_result and e.evaluation.violation == math.inf]:
                failed[cell.id, run] = found
    reopened = {
        (cell.id, run)
        for cell in manifest.open_cells
        for source in (cell, *(d for d in donors_of(cell, manifest.cells) if d.closed))
        for run in range(cell.runs)
        if (source.id, run) in failed
    }
    folder.drop_records(reopened)  # first, so that a plain resume goes on if this one is cut short
    for key, found in failed.items():
        with contextlib.closing(Journal(folder.journal_path(*key))) as journal:
            journal.withdraw(found, retry=True)
            journal.begin(journal.workers)
    if count := sum(map(len, failed.values())):
        _LOG.warning("Trying %s again.", counted(count, "failed call"))
    else:
        _LOG.warning("No call has failed.")
