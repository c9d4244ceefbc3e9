"""A campaign's finished runs, read from one folder or merged from several."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import Labels
from mulambda.experiments.planning.manifest import Manifest
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.runs.result import RunResult


class CampaignResults:
    """A campaign's manifest and the records of its finished runs.

    Each run is held once: its last record, unless that would trade a success for a failure.
    """

    def __init__(
        self,
        manifest: Manifest,
        records: Iterable[RunResult] = (),
        journal_path: Callable[[str, int], Path | None] = lambda cell, run: None,
    ) -> None:
        self.manifest, self.journal_path = manifest, journal_path
        self._records: dict[str, dict[int, RunResult]] = defaultdict(dict)
        for record in records:
            self.add(record)

    @classmethod
    def read(cls, folder: CampaignFolder) -> "CampaignResults":
        return cls(Manifest.read(folder), folder.records(), folder.journal_path)

    def snapshot(self) -> "CampaignResults":
        """A copy that later records do not change."""
        copy = CampaignResults(self.manifest, (), self.journal_path)
        copy._records.update({cell: runs.copy() for cell, runs in self._records.items()})
        copy.labels = self.labels
        return copy

    def add(self, record: RunResult) -> None:
        held = self._records[record.cell].get(record.run)
        if held is None or held.failed or not record.failed:
            self._records[record.cell][record.run] = record

    @property
    def cells(self) -> list[Cell]:
        return self.manifest.cells

    @cached_property
    def labels(self) -> Labels:
        return Labels(self.cells, self.manifest.given, self.manifest.swept)

    def of(self, cell: Cell) -> list[RunResult]:
        """A cell's records, by run."""
        records = self._records[cell.id]
        return [records[run] for run in sorted(records)]

    def record(self, cell: str, run: int) -> RunResult | None:
        return self._records[cell].get(run)

    def forget(self, cell: str, run: int) -> None:
        """Count a run as unfinished, so that it goes on from its journal."""
        self._records[cell].pop(run, None)

    def journals(self, cell: Cell) -> Iterator[tuple[int, Path]]:
        """The journal of each run that has one, finished or not."""
        for run in range(cell.runs if cell.slow else 0):
            if (path := self.journal_path(cell.id, run)) and path.exists():
                yield run, path

    def __iter__(self) -> Iterator[tuple[Cell, RunResult]]:
        return ((cell, record) for cell in self.cells for record in self.of(cell))

    def unfinished(self, cell: Cell) -> list[int]:
        """The runs that a resume would do: those missing, and those that failed."""
        done = {run for run, record in self._records[cell.id].items() if not record.failed}
        return [run for run in range(cell.runs) if run not in done]

    @property
    def missing(self) -> int:
        return sum(max(0, cell.runs - len(self._records[cell.id])) for cell in self.cells)

    @property
    def failed(self) -> list[tuple[Cell, RunResult]]:
        return [(cell, record) for cell, record in self if record.failed]
