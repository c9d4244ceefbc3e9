"""Following a campaign's folder, by reading only what has been added to it."""

import itertools
import math
import os
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.journalled import EvaluatedPoint, JournalDecoder
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.activity import Activity
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.cell_index import DONE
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
        stamp = folder.manifest_stamp()
        self.results = results = CampaignResults.read(folder)
        self._stamp, self.version = stamp, self.version + 1
        self.activity = Activity(folder.activity_path)
        self.cells = {cell.id: cell for cell in results.cells}
        latest = (record for record in results.records.latest() if record.cell in self.cells)
        self.latest_runs = deque(latest, _LATEST)
        self.latest_evaluations = deque[LatestEvaluation](maxlen=_LATEST)
        failed = (record for _, record in itertools.islice(results.failures(), _LATEST_ERRORS))
        self.latest_errors = deque[RunResult | LatestEvaluation](failed, _LATEST_ERRORS)
        self._journals: dict[tuple[str, int], _OpenJournal] = {}
        self._done = {key: self._count_done(cell) for key, cell in self.cells.items()}

    @property
    def runs(self) -> int:
        return self.results.count(*self.results.cells)

    @property
    def failed(self) -> int:
        return self.results.failed

    @property
    def evaluations(self) -> int:
        ended = sum(evaluations for _, evaluations in self._done.values())
        return ended + sum(each.count for each in self._journals.values())

    @property
    def done(self) -> float:
        """The open cells' runs that are done, with the share of its budget for any other."""
        done = float(
            sum(min(c.runs, self._done[c.id][0]) for c in self.results.manifest.open_cells)
        )
        for (key, _), journal in self._journals.items():
            if not (cell := self.cells[key]).closed:
                done += min(1, journal.count / (cell.value("stop.evaluations") or math.inf))
        return done

    def read_on(self) -> None:
        if self._folder.manifest_stamp() != self._stamp:  # a resume or a race has changed cells
            self._begin()
        self.activity.read_on()
        for record in self.results.records.read_on():
            if record.cell in self.cells:
                self._add_record(record)
        if any(cell.slow for cell in self.cells.values()):
            self._read_journals()

    def _count_done(self, cell: Cell) -> tuple[int, int]:
        """The cell's runs that are done, and their evaluations."""
        if not (done := self.results.records.cells[cell.id].done):
            return 0, 0
        summary = self.results.summary(cell)
        return done, summary.evaluations - summary.failed_evaluations

    def _add_record(self, record: RunResult) -> None:
        runs, evaluations = self._done[record.cell]
        if record.failed:
            self.latest_errors.append(record)
        elif self.results.records.cells[record.cell].done > runs:
            self._done[record.cell] = runs + 1, evaluations + record.evaluations
        else:  # it replaces an earlier one
            self._done[record.cell] = self._count_done(self.cells[record.cell])
        self.latest_runs.append(record)
        self.version += 1

    def _is_done(self, cell: str, run: int) -> bool:
        return self.results.records.cells[cell].state(run) == DONE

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
