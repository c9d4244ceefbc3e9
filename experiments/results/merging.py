"""Merging the results of several campaigns."""

import dataclasses
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from mulambda.experiments.config.keys import format_value, section_of
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import is_row_key
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.results.changes import NEW, OLD
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.errors import InputError

_LOG = logging.getLogger("mulambda")


def merge_campaigns(paths: Sequence[Path], command: str, *, apart: bool = False) -> CampaignResults:
    """Read several campaigns as one, with a warning for each way in which they differ.

    With `apart` there are two, an old and a new one, whose equal cells stay separate.
    """
    parts = [CampaignResults.read(CampaignFolder(path)) for path in paths]
    if apart:
        parts = [_tagged(part, tag) for part, tag in zip(parts, (OLD, NEW), strict=True)]
    cells: dict[str, Cell] = {}
    for cell in (cell for part in parts for cell in part.cells):
        first = cells.setdefault(cell.id, dataclasses.replace(cell))
        first.runs = max(first.runs, cell.runs)
    manifests = [part.manifest for part in parts]
    given = list(dict.fromkeys(key for manifest in manifests for key in manifest.given))
    swept = [key for manifest in manifests for key in manifest.swept]
    swept += [key for key in given if _varies_between(key, parts)]
    commands = [*dict.fromkeys(c for manifest in manifests for c in manifest.commands), command]
    manifest = Manifest(
        "compared" if apart else "merged",
        list(cells.values()),
        given,
        list(dict.fromkeys(swept)),
        commands,
        manifests[0].recipe,
        manifests[0].settings,
        versions=manifests[0].versions,
    )
    for path, part in zip(paths[1:], parts[1:], strict=True):
        for difference in _campaign_differences(parts[0], part):
            _LOG.warning("%s and %s differ in %s.", paths[0], path, difference)

    def journal_path(cell: str, run: int) -> Path | None:
        paths = (part.journal_path(cell, run) for part in reversed(parts))
        return next((path for path in paths if path and path.exists()), None)

    return CampaignResults(manifest, (record for part in parts for _, record in part), journal_path)


def _tagged(results: CampaignResults, campaign: str) -> CampaignResults:
    if any(cell.campaign for cell in results.cells):
        raise InputError("--compare takes two campaigns, and no earlier comparison.")
    ids = {cell.id: Cell.of({campaign: cell.id}, 0).id for cell in results.cells}
    cells = [
        dataclasses.replace(cell, id=ids[cell.id], campaign=campaign) for cell in results.cells
    ]
    records = (dataclasses.replace(record, cell=ids[cell.id]) for cell, record in results)
    own = {tagged: cell for cell, tagged in ids.items()}
    return CampaignResults(
        dataclasses.replace(results.manifest, cells=cells),
        records,
        lambda cell, run: results.journal_path(own[cell], run) if cell in own else None,
    )


def _values_of_key(key: str, cells: Iterable[Cell]) -> set[str]:
    return {format_value(cell.value(key)) for cell in cells}


def _varies_between(key: str, parts: list[CampaignResults]) -> bool:
    if key in ("problem", "suite", "runs") or section_of(key) in ("cluster", "tracking", "table"):
        return False
    return len({frozenset(_values_of_key(key, part.cells)) for part in parts}) > 1


def _disagree(record: RunResult, twin: RunResult) -> bool:
    is_same = (record.evaluations, record.best_f) == (twin.evaluations, twin.best_f)
    return not (is_same or record.failed or twin.failed)


def _campaign_differences(first: CampaignResults, other: CampaignResults) -> Iterator[str]:
    problems = [{cell.problem for cell in part.cells} for part in (first, other)]
    if problems[0] != problems[1]:
        yield f"their problems: only one has {', '.join(sorted(problems[0] ^ problems[1]))}"
    found = defaultdict(list)
    for problem in sorted(problems[0] & problems[1]):
        cells = [
            [cell for cell in part.cells if cell.problem == problem] for part in (first, other)
        ]
        for key in filter(is_row_key, cells[0][0].settings):
            if _values_of_key(key, cells[0]) != _values_of_key(key, cells[1]):
                found[key].append(problem)
    for key, names in found.items():
        yield f"{key} on {', '.join(names)}, so those runs get rows of their own"
    twins = ((record, first.record(cell.id, record.run)) for cell, record in other)
    if count := sum(_disagree(record, twin) for record, twin in twins if twin):
        yield (
            f"the results of {count:,} of the runs that both have. Only the later folder's count; "
            "--compare keeps both"
        )
    if first.manifest.versions["mulambda"] != other.manifest.versions["mulambda"]:
        yield "their version of mulambda"
