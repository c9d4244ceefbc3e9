"""A campaign's finished runs, read from one folder or merged from several."""

import dataclasses
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

from mulambda.experiments.campaign.manifest import Manifest
from mulambda.experiments.cell import Cell
from mulambda.experiments.config.keys import section_of
from mulambda.experiments.labels import Labels, is_row_key, shown
from mulambda.platform.folder.campaign import Folder
from mulambda.platform.folder.record import Record

_LOG = logging.getLogger("mulambda")


class Results:
    """Each run is held once: its last record, unless that would trade a success for a failure."""

    def __init__(self, manifest: Manifest, records: Iterable[Record] = ()) -> None:
        self.manifest = manifest
        self._records: dict[str, dict[int, Record]] = defaultdict(dict)
        for record in records:
            self.add(record)

    @classmethod
    def read(cls, folder: Folder) -> "Results":
        return cls(Manifest.read(folder), folder.records())

    @classmethod
    def merged(cls, paths: Sequence[Path], command: str) -> "Results":
        """Several campaigns as one, with a warning for each way in which they differ."""
        parts = [cls.read(Folder(path)) for path in paths]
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
            "merged",
            list(cells.values()),
            given,
            list(dict.fromkeys(swept)),
            commands,
            manifests[0].recipe,
            manifests[0].settings,
            versions=manifests[0].versions,
        )
        for path, part in zip(paths[1:], parts[1:], strict=True):
            for difference in _differences(parts[0], part):
                _LOG.warning("%s and %s differ in %s.", paths[0], path, difference)
        return cls(manifest, (record for part in parts for _, record in part))

    def add(self, record: Record) -> None:
        held = self._records[record.cell].get(record.run)
        if held is None or held.status == "failed" or record.status != "failed":
            self._records[record.cell][record.run] = record

    @property
    def cells(self) -> list[Cell]:
        return self.manifest.cells

    @cached_property
    def labels(self) -> Labels:
        return Labels(self.cells, self.manifest.given, self.manifest.swept)

    def of(self, cell: Cell) -> list[Record]:
        """A cell's records, by run."""
        records = self._records[cell.id]
        return [records[run] for run in sorted(records)]

    def record(self, cell: str, run: int) -> Record | None:
        return self._records[cell].get(run)

    def __iter__(self) -> Iterator[tuple[Cell, Record]]:
        return ((cell, record) for cell in self.cells for record in self.of(cell))

    def unfinished(self, cell: Cell) -> list[int]:
        """The runs that a resume would do: those missing, and those that failed."""
        done = {run for run, record in self._records[cell.id].items() if record.status != "failed"}
        return [run for run in range(cell.runs) if run not in done]

    def best_points(self) -> dict[str, Record]:
        """The best run on each of the user's own problems."""
        best: dict[str, Record] = {}
        for cell, record in self:
            if cell.own and record.best_x is not None:
                leader = best.setdefault(problem := self.labels.problem[cell.id], record)
                if cell.sign * record.best_f < cell.sign * leader.best_f:
                    best[problem] = record
        return best

    @property
    def missing(self) -> int:
        return sum(max(0, cell.runs - len(self._records[cell.id])) for cell in self.cells)

    @property
    def failed(self) -> list[tuple[Cell, Record]]:
        return [(cell, record) for cell, record in self if record.status == "failed"]


def _values(key: str, cells: Iterable[Cell]) -> set[str]:
    return {shown(cell.value(key)) for cell in cells}


def _varies_between(key: str, parts: list[Results]) -> bool:
    if key in ("problem", "suite", "runs") or section_of(key) in ("cluster", "tracking", "table"):
        return False
    return len({frozenset(_values(key, part.cells)) for part in parts}) > 1


def _differences(first: Results, other: Results) -> Iterator[str]:
    problems = [{cell.problem for cell in part.cells} for part in (first, other)]
    if problems[0] != problems[1]:
        yield f"their problems: only one has {', '.join(sorted(problems[0] ^ problems[1]))}"
    found = defaultdict(list)
    for problem in sorted(problems[0] & problems[1]):
        cells = [
            [cell for cell in part.cells if cell.problem == problem] for part in (first, other)
        ]
        for key in filter(is_row_key, cells[0][0].settings):
            if _values(key, cells[0]) != _values(key, cells[1]):
                found[key].append(problem)
    for key, names in found.items():
        yield f"{key} on {', '.join(names)}, so those runs get rows of their own"
    if first.manifest.versions["mulambda"] != other.manifest.versions["mulambda"]:
        yield "their version of mulambda"
