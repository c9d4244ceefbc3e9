"""A campaign's finished runs, read from one folder or merged from several."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import Labels
from mulambda.experiments.planning.manifest import Manifest
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.runs.result import RunResult


class CampaignResults:
    """A campaign's manifest and the records of its finished runs.

    Each run is held once: its last record, unless that would trade a success for a failure.
    """

    def __init__(self, manifest: Manifest, records: Iterable[RunResult] = ()) -> None:
        self.manifest = manifest
        self._records: dict[str, dict[int, RunResult]] = defaultdict(dict)
        for record in records:
            self.add(record)

    @classmethod
    def read(cls, folder: CampaignFolder) -> "CampaignResults":
        return cls(Manifest.read(folder), folder.records())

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

    def __iter__(self) -> Iterator[tuple[Cell, RunResult]]:
        return ((cell, record) for cell in self.cells for record in self.of(cell))

    def unfinished(self, cell: Cell) -> list[int]:
        """The runs that a resume would do: those missing, and those that failed."""
        done = {run for run, record in self._records[cell.id].items() if not record.failed}
        return [run for run in range(cell.runs) if run not in done]

    def best_points(self) -> dict[str, RunResult]:
        """The best run on each of the user's own problems."""
        best: dict[str, RunResult] = {}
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
    def failed(self) -> list[tuple[Cell, RunResult]]:
        return [(cell, record) for cell, record in self if record.failed]
