"""Trying again: failed runs on any resume, and failed calls with `--retry-failed`."""

import contextlib
import logging
import math

from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.planning.studies import donors_of
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.experiments.problems.recoding import Recoder
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.journal import Journal, read_points
from mulambda.strategies.common.words import counted
from mulambda.strategies.contract.stop import StopReason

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


def reopen_failed_runs(results: CampaignResults) -> bool:
    """Make the failed slow runs unfinished again, and say whether there were any.

    Else one that is then cut short would still show its old error. A journal without any usable
    value is set aside.
    """
    failures = [(cell, record) for cell, record in results.failures() if cell.slow]
    for cell, record in failures:
        path = results.folder.journal_path(cell.id, record.run)
        is_fruitless = record.stop_reason != StopReason.ERROR and path.exists()
        if is_fruitless and cell.value("problem.limits"):  # values beyond them are true results
            is_fruitless = all(each.evaluation.violation == math.inf for each in read_points(path))
        if is_fruitless:
            path.replace(path.with_suffix(".failed"))
    results.folder.drop_records({(cell.id, record.run) for cell, record in failures})
    return bool(failures)
