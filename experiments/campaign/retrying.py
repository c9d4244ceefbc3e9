"""`--retry-failed`: taking back the calls that gave no result, so that they are made again."""

import contextlib
import logging

from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.planning.studies import donors_of
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.experiments.problems.recoding import Recoder
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.journal import Journal
from mulambda.strategies.common.words import counted

_LOG = logging.getLogger("mulambda")


def withdraw_failed_calls(folder: CampaignFolder, manifest: Manifest) -> None:
    """Mark each failed call for another try, give its budget back, and reopen its run."""
    failed = {}
    reopened = set()
    for cell in (cell for cell in manifest.open_cells if cell.slow):
        # A search also makes the calls of closed cells, if their points are still of interest.
        closed = [donor for donor in donors_of(cell, manifest.cells) if donor.closed]
        recoder = Recoder.of(cell.settings)
        for source in (cell, *closed * (not cell.is_design)):
            for run in range(cell.runs):
                results = JournalDecoder(source.settings).results(
                    folder.journal_path(source.id, run)
                )
                failures = (each for each in results if each.error)
                if found := [each.entry for each in failures if recoder.points([each])]:
                    failed[source.id, run] = found
                    reopened.add((cell.id, run))
    folder.drop_records(reopened)  # first, so that a plain resume goes on if this one is cut short
    for key, found in failed.items():
        with contextlib.closing(Journal(folder.journal_path(*key))) as journal:
            journal.withdraw(found, retry=True)
            journal.begin(journal.workers)
    if count := sum(map(len, failed.values())):
        _LOG.warning("Trying %s again.", counted(count, "failed call"))
    else:
        _LOG.warning("No call has failed within today's bounds.")
