"""A campaign's finished runs, as its folder holds them."""

import copy
import functools
import itertools
import zlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import Labels, check_renames
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.planning.studies import rivals_of
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.experiments.results.fronts import SharedReferences, join_front
from mulambda.experiments.results.sharing import take_best_of_study
from mulambda.experiments.results.summary import CellArrays, CellSummary, Summariser
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.cell_index import DONE
from mulambda.platform.folder.journal import read_history, read_points
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.front.measures import Indicator
from mulambda.strategies.search.noise import shows_noise


class CampaignResults:
    """A campaign's manifest, and its cells' summaries. Records are read whenever they are wanted.

    With `caching`, a large campaign's summaries are kept in its folder.
    """

    def __init__(
        self, manifest: Manifest, folder: CampaignFolder, *, caching: bool = False
    ) -> None:
        self.manifest = manifest
        self.folder = folder
        self.renames: Mapping[str, str] = {}
        self.records = folder.records(caching=caching)
        self._references = SharedReferences()
        # By cell: the key of the records behind it, its summary, and any arrays that no cache has.
        self._summaries: dict[str, tuple[list[int], CellSummary, CellArrays | None]] = {}

    @classmethod
    def read(cls, folder: CampaignFolder, *, caching: bool = False) -> "CampaignResults":
        return cls(Manifest.read(folder), folder, caching=caching)

    def snapshot(self) -> "CampaignResults":
        """A copy that later records do not change."""
        other = copy.copy(self)
        other.records = self.records.snapshot()
        other.labels = self.labels
        return other

    def with_renames(self, renames: Mapping[str, str]) -> "CampaignResults":
        """The same results, with the variants' names of `figure.labels`."""
        if not renames:
            return self
        check_renames(self.labels, renames)
        other = copy.copy(self)
        other.renames = renames
        other.labels = Labels(self.cells, self.manifest.given, self.manifest.swept, renames=renames)
        return other

    @property
    def cells(self) -> list[Cell]:
        return self.manifest.cells

    @cached_property
    def labels(self) -> Labels:
        return Labels(self.cells, self.manifest.given, self.manifest.swept)

    def of(self, cell: Cell) -> Iterator[RunResult]:
        """A cell's records, by run."""
        records = self._up_to_date(cell)
        if cell.objectives:
            return map(functools.partial(_measured, self.indicator(cell), cell.sign), records)
        return records

    def indicator(self, cell: Cell) -> Indicator:
        """The rule for the values of a user's fronts, which all runs on that problem share."""
        return self._references.indicator(cell, self.cells, self._own_key, self._up_to_date)

    def reference_point(self, cell: Cell) -> dict[str, float]:
        """That of its indicator, by name and in the user's sign; empty while no run has a front."""
        indicator = self.indicator(cell)
        pairs = zip(cell.objectives.items(), indicator.reference.tolist(), strict=True)
        named = {name: value if way == "min" else 0.0 - value for (name, way), value in pairs}
        return named if indicator.is_complete else {}

    def unrecorded(self, cell: Cell) -> list[RunResult]:
        """The results so far of the slow runs that have begun, and have no record."""
        begun = (run for run, _ in self.journals(cell) if self.records.record(cell.id, run) is None)
        return [self.so_far(cell, RunResult(cell.id, run)) for run in begun]

    def _up_to_date(self, cell: Cell) -> Iterator[RunResult]:
        records = self.counted_records(cell)
        if not self._may_be_outdated(cell):
            return records
        return (
            self.so_far(cell, record) if record.failed else self._with_study(cell, record)
            for record in records
        )

    def counted_records(self, cell: Cell, *, failed: bool = False) -> Iterator[RunResult]:
        """A cell's records as they were saved, less those that ran ahead of a race's decision."""
        records = self.records.of(cell.id, failed=failed)
        if cell.dropped_after:
            return itertools.takewhile(lambda record: record.run < cell.runs, records)
        return records

    def so_far(self, cell: Cell, record: RunResult) -> RunResult:
        """A failed or empty record, with its journal's best point. A resume may have gone on."""
        journal = self.folder.journal_path(cell.id, record.run)
        if cell.objectives:
            join_front(record, cell, (entry.observation for entry in read_points(journal)))
            return self._with_study(cell, record)
        best = read_history(journal).best
        if best and not cell.sign * record.best_f <= best.evaluation.value:
            record.take_best(best, JournalDecoder(cell.settings))
            is_noisy = shows_noise(entry.observation for entry in read_points(journal))
            record.warning = "lucky" if is_noisy else ""
        return self._with_study(cell, record)

    def _with_study(self, cell: Cell, record: RunResult) -> RunResult:
        if rivals := rivals_of(cell, self.cells):
            take_best_of_study(record, cell, rivals, self.folder, self.records.record)
        return record

    def _may_be_outdated(self, cell: Cell) -> bool:
        """Whether some journal may have gone on beyond its run's record."""
        return bool(cell.study) or (self.records.cells[cell.id].failed > 0 and cell.slow)

    def failures(self) -> Iterator[tuple[Cell, RunResult]]:
        cells = self.manifest.open_cells
        return ((c, record) for c in cells for record in self.counted_records(c, failed=True))

    def journals(self, cell: Cell, *, uncounted: bool = False) -> Iterator[tuple[int, Path]]:
        """The journal of each run that has one, finished or not; also beyond a race's drop."""
        runs = max(cell.runs, cell.planned_runs) if uncounted else cell.runs
        for run in range(runs if cell.slow else 0):
            if (path := self.folder.journal_path(cell.id, run)).exists():
                yield run, path

    def count(self, *cells: Cell) -> int:
        """The runs of these cells that have a record."""
        indices = ((cell, self.records.cells[cell.source]) for cell in cells)
        return sum(
            index.count_done(cell.runs) + index.count_failed(cell.runs)
            if cell.dropped_after
            else index.done + index.failed
            for cell, index in indices
        )

    def count_failed(self, *cells: Cell) -> int:
        return sum(self.records.cells[cell.source].count_failed(cell.runs) for cell in cells)

    def unfinished(self, cell: Cell) -> Iterator[int]:
        """The runs that a resume would do: those missing, and those that failed."""
        index = self.records.cells[cell.id]
        return (run for run in range(0 if cell.closed else cell.runs) if index.state(run) != DONE)

    def count_unfinished(self, cell: Cell) -> int:
        return 0 if cell.closed else cell.runs - self.records.cells[cell.id].count_done(cell.runs)

    @property
    def missing(self) -> int:
        return sum(max(0, cell.runs - self.count(cell)) for cell in self.manifest.open_cells)

    @property
    def failed(self) -> int:
        return self.count_failed(*self.manifest.open_cells)

    def summary(self, cell: Cell) -> CellSummary:
        key = self._key(cell)
        held = self._summaries.get(cell.id)
        if held and held[0] == key:
            return held[1]
        if (cache := self.records.cache) and (saved := cache.value(cell.id, key)):
            self._summaries[cell.id] = key, (summary := CellSummary(**saved)), None
            return summary
        return self._summarise(cell)[0]

    def arrays(self, cell: Cell) -> CellArrays:
        key = self._key(cell)
        held = self._summaries.get(cell.id)
        if held and held[0] == key and held[2]:
            return held[2]
        if (cache := self.records.cache) and (data := cache.data(cell.id, key)) is not None:
            return CellArrays.from_bytes(data, self.count(cell))
        return self._summarise(cell)[1]

    def cache_summaries(self) -> None:
        """Cache those that were made while the campaign was still too small for a cache."""
        for cell, (key, summary, arrays) in self._summaries.items():
            cache = self.records.cache
            if arrays and cache and cache.put(cell, key, vars(summary), arrays.to_bytes()):
                self._summaries[cell] = key, summary, None

    def _key(self, cell: Cell) -> list[int]:
        """Numbers that change whenever a cell's summary may."""
        if cell.objectives:
            return [*self._own_key(cell), zlib.crc32(self.indicator(cell).reference.tobytes())]
        return self._own_key(cell)

    def _own_key(self, cell: Cell) -> list[int]:
        key = [self.count(cell), self.records.cells[cell.id].checksum]
        if self._may_be_outdated(cell):
            sources = (cell, *rivals_of(cell, self.cells))
            key.append(sum(path.stat().st_size for c in sources for _, path in self.journals(c)))
        return key

    def _summarise(self, cell: Cell) -> tuple[CellSummary, CellArrays]:
        summariser = Summariser(cell)
        for record in self.of(cell):
            summariser.add(record)
        return self._keep(cell, summariser)

    def _keep(self, cell: Cell, summariser: Summariser) -> tuple[CellSummary, CellArrays]:
        key = self._key(cell)
        cache = self.records.cache
        summary, arrays = summariser.finish()
        is_kept = cache and cache.put(cell.id, key, vars(summary), arrays.to_bytes())
        self._summaries[cell.id] = key, summary, None if is_kept else arrays
        return summary, arrays


def _measured(indicator: Indicator, sign: float, record: RunResult) -> RunResult:
    if record.front:
        record.measure_front(indicator, sign)
    return record
