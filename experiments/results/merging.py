"""Merging the results of several campaigns."""

import contextlib
import dataclasses
import heapq
import itertools
import logging
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from mulambda.experiments.config.keys import WHOLE_CAMPAIGN, Flat, format_value, section_of
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import is_row_key
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.results.changes import NEW, OLD
from mulambda.experiments.results.imported import open_results
from mulambda.experiments.results.joining import Joiner, end_at_target
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.record import RecordLine
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.errors import InputError

_LOG = logging.getLogger("mulambda")
_BATCH = 200


class Merger:
    """Several campaigns or logs as one, with a warning for each way in which they differ.

    With `apart` there are two, an old and a new one, whose equal cells stay separate.
    """

    def __init__(self, paths: Sequence[Path], command: str, *, apart: bool = False) -> None:
        self._paths = paths
        self._parts = parts = list(map(open_results, paths))
        settings: dict[str, Flat] = {}
        for own in (cell for part in parts for cell in part.cells):
            own.settings = settings.setdefault(own.id, own.settings)  # a rerun has other paths
        self._sources = defaultdict(list)  # by merged cell: each part's number, and its own cell
        self._joiner = Joiner(parts, keeps_names=apart)
        cells = dict[str, Cell]()
        for number, part in enumerate(parts):
            for own in part.cells:
                for cell in self._joiner.copies_of(own):
                    cell = _tagged(cell, (OLD, NEW)[number]) if apart else cell
                    kept = cells.setdefault(cell.id, cell)
                    if kept.runs < own.runs:
                        kept.runs = own.runs
                        kept.planned_runs = own.planned_runs
                        kept.instances = own.instances
                    self._sources[cell.id].append((number, own))
        name = "compared" if apart else "merged"
        self.manifest = _merged_manifest(name, list(cells.values()), parts, command)

    def write(self, folder: CampaignFolder) -> None:
        """Put the records and the journals into a new folder."""
        disagreements = Counter[int]()  # by part
        with contextlib.closing(folder.records(caching=True)) as records:
            for cell in self.manifest.cells:
                chosen: dict[int, int] = {}  # of a slow cell: the part with each run's record
                lines = map(RecordLine.of, self._records_of(cell, disagreements, chosen))
                while batch := list(itertools.islice(lines, _BATCH)):
                    records.append(batch)
                for number, own in self._sources[cell.id]:
                    for run, path in self._parts[number].journals(own):
                        if chosen.get(run, number) == number:
                            folder.journal_path(cell.id, run).parent.mkdir(exist_ok=True)
                            shutil.copyfile(path, folder.journal_path(cell.id, run))
        for number, part in enumerate(self._parts, 1):
            self._copy_sources(part, folder, str(number))
        ours = [number for number, part in enumerate(self._parts) if not part.folder.is_temporary]
        for number in ours[1:]:
            parts = self._parts[ours[0]], self._parts[number]
            names = self._paths[ours[0]], self._paths[number]
            for text in _campaign_differences(*parts, disagreements[number]):
                _LOG.warning("%s and %s differ in %s.", *names, text)
        self._joiner.warn()
        cells = self.manifest.cells
        if len(self._parts) > 1 and any(cell.dropped_after and not cell.campaign for cell in cells):
            _LOG.warning(
                "A race has dropped some variants, and only against those of its own campaign. To "
                "race all together, resume the merged one with race=true."
            )

    def _copy_sources(self, part: CampaignResults, folder: CampaignFolder, name: str) -> None:
        """Put a part's sources into a folder of their own. A link among them is not followed."""
        sources = part.folder.sources_path
        if sources.is_dir() and not sources.is_symlink():
            shutil.copytree(sources, folder.sources_path / name, symlinks=True)
            copies = part.manifest.sources
            self.manifest.sources += (
                [path, digest, f"{name}/{own}"] for path, digest, own in copies
            )

    def _records_of(
        self, cell: Cell, disagreements: Counter[int], chosen: dict[int, int]
    ) -> Iterator[RunResult]:
        """Each run's last record, unless that would trade a success for a failure."""
        sources = self._sources[cell.id]
        end = end_at_target(cell)
        streams = (zip(itertools.repeat(k), self._parts[k].of(own)) for k, own in sources)
        by_run = heapq.merge(*streams, key=lambda pair: pair[1].run)
        for _, pairs in itertools.groupby(by_run, lambda pair: pair[1].run):
            twins = dict(pairs)
            first = twins[min(twins)]
            disagreements.update(k for k, twin in twins.items() if _disagree(first, twin))
            number, record = min(reversed(twins.items()), key=lambda pair: pair[1].failed)
            if cell.slow:
                chosen[record.run] = number
                record.details.setdefault("campaign", self._parts[number].folder.path.name)
            record.cell = cell.id
            yield end(record) if cell.is_imported else record


def _merged_manifest(
    name: str, cells: list[Cell], parts: list[CampaignResults], command: str
) -> Manifest:
    ours = [part for part in parts if not part.folder.is_temporary]
    first = (ours or parts)[0].manifest
    manifests = [part.manifest for part in parts]
    given = list(dict.fromkeys(key for manifest in manifests for key in manifest.given))
    swept = [key for manifest in manifests for key in manifest.swept]
    swept += [key for key in given if _varies_between(key, ours)]
    commands = [*dict.fromkeys(c for manifest in manifests for c in manifest.commands), command]
    return Manifest(
        name,
        cells,
        given,
        list(dict.fromkeys(swept)),
        commands,
        first.recipe,
        first.settings,
        versions=first.versions,
        changed_files=sorted({name for each in manifests for name in each.changed_files}),
    )


def _tagged(cell: Cell, campaign: str) -> Cell:
    if cell.campaign:
        raise InputError("--compare takes two campaigns, and no earlier comparison.")
    return dataclasses.replace(cell, id=Cell.of({campaign: cell.id}, 0).id, campaign=campaign)


def _values_of_key(key: str, cells: Iterable[Cell]) -> set[str]:
    return {format_value(cell.value(key)) for cell in cells}


def _varies_between(key: str, parts: list[CampaignResults]) -> bool:
    if key in ("problem", "suite", "runs") or section_of(key) in WHOLE_CAMPAIGN:
        return False
    return len({frozenset(_values_of_key(key, part.cells)) for part in parts}) > 1


def _disagree(record: RunResult, twin: RunResult) -> bool:
    is_same = (record.evaluations, record.best_f) == (twin.evaluations, twin.best_f)
    return not (is_same or record.failed or twin.failed)


def _campaign_differences(
    first: CampaignResults, other: CampaignResults, disagreements: int
) -> Iterator[str]:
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
    if disagreements:
        yield (
            f"the results of {disagreements:,} of the runs that both have. Only the later "
            "folder's count; --compare keeps both"
        )
    if first.manifest.versions["mulambda"] != other.manifest.versions["mulambda"]:
        yield "their version of mulambda"
