"""Following a campaign's folder, by reading only what has been added to it."""

import os
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.problems.journalled import EvaluatedPoint, JournalDecoder
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.activity import Activity
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.platform.folder.journal import JournalEntry
from mulambda.platform.folder.lines import JsonLinesReader
from mulambda.platform.runs.result import RunResult

_LATEST, _LATEST_ERRORS = 6, 4


class LatestEvaluation(NamedTuple):
    cell: Cell
    run: int
    point: EvaluatedPoint


class FolderFollower:
    """A campaign's results so far. It writes nothing, and takes no lock."""

    def __init__(self, folder: CampaignFolder) -> None:
        self._folder, self.version = folder, 0  # which grows with every new result
        self._begin()

    def _begin(self) -> None:
        folder = self._folder
        stamp = self._manifest_stamp()
        self.results = CampaignResults(Manifest.read(folder), (), folder.journal_path)
        self._stamp, self.version = stamp, self.version + 1
        self.activity = Activity(folder.activity_path)
        self.cells = {cell.id: cell for cell in self.results.cells}
        self.runs = self.failed = 0
        self.latest_runs = deque[RunResult](maxlen=_LATEST)
        self.latest_evaluations = deque[LatestEvaluation](maxlen=_LATEST)
        self.latest_errors = deque[RunResult | LatestEvaluation](maxlen=_LATEST_ERRORS)
        self._records = JsonLinesReader(folder.records_path)
        self._journals: dict[tuple[str, int], _OpenJournal] = {}
        self._ended_evaluations = 0  # of the runs that are done

    @property
    def evaluations(self) -> int:
        return self._ended_evaluations + sum(each.count for each in self._journals.values())

    def read_on(self) -> None:
        if self._manifest_stamp() != self._stamp:  # a resume has changed its cells
            self._begin()
        self.activity.read_on()
        for record in self._folder.records(self._records):
            if record.cell in self.cells:
                self._add_record(record)
        if any(cell.slow for cell in self.cells.values()):
            self._read_journals()

    def _manifest_stamp(self) -> tuple[int, int] | None:
        try:
            status = (self._folder.path / MANIFEST).stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_ino

    def _add_record(self, record: RunResult) -> None:
        held = self.results.record(record.cell, record.run)
        if held and not held.failed:
            self._ended_evaluations -= 0 if record.failed else held.evaluations
        self.results.add(record)
        self.runs += held is None
        self.failed += record.failed and held is None
        self.failed -= bool(held and held.failed and not record.failed)
        self._ended_evaluations += 0 if record.failed else record.evaluations
        self.latest_runs.append(record)
        self.latest_errors.extend([record] * record.failed)
        self.version += 1

    def _is_done(self, cell: str, run: int) -> bool:
        return (record := self.results.record(cell, run)) is not None and not record.failed

    def _read_journals(self) -> None:
        """Read on in those of the runs that are under way, or have just ended."""
        folder = self._folder.journal_path("", 0).parent
        last = [(record.cell, record.run) for record in self.latest_runs][-1:]
        for name in os.listdir(folder) if folder.is_dir() else ():  # noqa: PTH208 (it is quicker)
            cell, _, number = name.removesuffix(".jsonl").rpartition("-")
            if cell in self.cells and number.isdigit():
                key = cell, int(number)
                is_wanted = not self._is_done(*key) or (key in last and not self.latest_evaluations)
                if is_wanted and key not in self._journals:
                    self._journals[key] = _OpenJournal(self._folder, self.cells[cell], key[1])
        for key, journal in list(self._journals.items()):
            for found in journal.new_evaluations():
                self.latest_evaluations.append(found)
                self.latest_errors.extend([found] * bool(found.point.error))
                self.version += 1
            if self._is_done(*key):
                del self._journals[key]


class _OpenJournal:
    def __init__(self, folder: CampaignFolder, cell: Cell, run: int) -> None:
        self._cell, self._run, self._path = cell, run, folder.journal_path(cell.id, run)
        self._decoder, self._file, self.count = JournalDecoder(cell.settings), -1, 0

    def new_evaluations(self) -> Iterator[LatestEvaluation]:
        try:
            file = self._path.stat().st_ino
        except OSError:
            return
        if file != self._file:  # a resume sets a journal without any value aside
            self._file, self._reader, self.count = file, JsonLinesReader(self._path), 0
        for line in self._reader.new_lines():
            if "x" in line and (point := self._decoder.decode(JournalEntry.from_line(line))):
                self.count += 1
                yield LatestEvaluation(self._cell, self._run, point)
