"""evaluations.csv: a row for every evaluation of a slow run."""

import contextlib
import csv
import itertools
import logging
import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from mulambda.experiments.outputs.csv_writer import CsvTable, CsvWriter, write_csv
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.journalled import EvaluatedPoint, JournalDecoder
from mulambda.experiments.results.design import DESIGN_NOTE
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.journal import JournalEntry, read_note
from mulambda.strategies.common.words import counted, headings

_LOG = logging.getLogger("mulambda")
NAME = "evaluations.csv"
_FIRST = ["variant", "problem", "cell", "run", "trial"]
_LAST = ["feasible", "error", "seconds", "node", "elapsed"]
_MOST_OUTPUTS = 2000
_MOST_REWRITES = 20  # for new columns, after which those wait for the campaign's end


class DesignLabels:
    """The other columns of the files that designs have listed."""

    def __init__(self, results: CampaignResults) -> None:
        self.names: dict[str, None] = {}
        # By cell, run and point: the labels of each row with that point that has no result yet.
        self._rows = defaultdict[tuple[Any, ...], deque[dict[str, str]]](deque)
        for cell in (cell for cell in results.cells if cell.value("strategy.digest")):
            for run, path in results.journals(cell, uncounted=True):
                note = read_note(path, DESIGN_NOTE) or {}
                labels = note.get("labels", {})
                self.names |= dict.fromkeys(labels)
                for place, x in enumerate(note.get("points", ())):
                    row = {name: column[place] for name, column in labels.items()}
                    self._rows[cell.id, run, *x].append(row)
                for known in note.get("known", ()):
                    self.take(cell.id, run, JournalEntry.from_line(known))

    def take(self, cell: str, run: int, entry: JournalEntry) -> list[str]:
        """The labels of a run's next entry. Equal points get theirs in the file's order."""
        rows = self._rows.get((cell, run, *(entry.x or ()))) if self.names else None
        row = (rows.popleft() if entry.is_result else rows[0]) if rows else {}
        return [row.get(name, "") for name in self.names]


class EvaluationTable:
    """The table of a campaign's journals. Its columns are those of the rows that it has seen."""

    def __init__(self, results: CampaignResults) -> None:
        self._results = results
        self._cells = {cell.id: cell for cell in results.cells if cell.slow}
        self._decoders = {key: JournalDecoder(cell.settings) for key, cell in self._cells.items()}
        self._variables: dict[str, None] = {}
        self._outputs: dict[str, None] = {}
        self._constraints = 0
        self._studies = {key: c.study + c.code for key, c in self._cells.items() if c.study}
        self._last = _LAST + ["study"] * bool(self._studies)
        self._counts = Counter[tuple[str, int]]()  # of rows, by cell and run
        self._has_written = False
        for key, decoder in self._decoders.items():
            names = (f"x{i + 1}" for i in range(self._cells[key].dimension))
            self._variables |= dict.fromkeys(
                decoder.variables.by_name if decoder.variables else names
            )
            self._outputs |= dict.fromkeys(self._cells[key].value("problem.outputs") or ())
            self._outputs |= dict.fromkeys(
                decoder.named_outputs.needed if decoder.named_outputs else ()
            )

    def __bool__(self) -> bool:
        return bool(self._cells)

    def table(self) -> CsvTable:
        self._counts.clear()
        self._labels = DesignLabels(self._results)
        for cell, run, each in self._evaluations():
            self.widen(each)
            self._counts[cell.id, run] += 1
        if not self._has_written:
            self._warn_of_short_journals()
        numbered = [f"constraint_{j + 1}" for j in range(self._constraints)]
        variables, outputs = headings(
            [*_FIRST, "value", *numbered, *self._last], self._variables, self._outputs
        )
        rows = (self.row(cell.id, run, each) for cell, run, each in self._evaluations())
        header = [*_FIRST, *variables, "value", *outputs, *numbered, *self._last]
        taken = set(map(str.lower, header))
        labels = (f"label.{n}" if n.lower() in taken else n for n in self._labels.names)
        return [*header, *labels], rows

    def decode(self, cell: str, entries: Iterable[JournalEntry]) -> list[EvaluatedPoint]:
        decoder = self._decoders.get(cell)  # none for a cell that the table leaves out
        return list(filter(None, map(decoder.decode, entries))) if decoder else []

    def lacks_columns(self, each: EvaluatedPoint) -> bool:
        has_room = len(self._outputs) < _MOST_OUTPUTS
        is_new = has_room and not each.outputs.keys() <= self._outputs.keys()
        return is_new or len(each.constraints) > self._constraints

    def widen(self, each: EvaluatedPoint) -> None:
        if self.lacks_columns(each):
            self._outputs |= dict.fromkeys(each.outputs)
            self._constraints = max(self._constraints, len(each.constraints))

    def row(self, cell: str, run: int, each: EvaluatedPoint) -> list[Any]:
        labels = self._results.labels
        point = each.named_point
        entry = each.entry
        return [
            *(labels.variant[cell], labels.problem[cell], cell, run, each.trial),
            *(point.get(name, math.nan) for name in self._variables),
            each.value,
            *(math.nan if (v := each.outputs.get(name)) is None else v for name in self._outputs),
            *(each.constraints + [math.nan] * self._constraints)[: self._constraints],
            *(not each.violation, each.error, entry.busy, entry.node, entry.seconds),
            *[self._studies.get(cell, cell)] * bool(self._studies),
            *self._labels.take(cell, run, entry),
        ]

    def write(self, folder: Path) -> None:
        saved = {} if self._has_written else _rows_by_run(folder / NAME)  # before journals grow
        header, rows = self.table()
        if lost := [run for run, count in saved.items() if self._lacks(*run, count)]:
            names = (folder / f"evaluations.{number}.csv" for number in itertools.count(1))
            kept = (folder / NAME).rename(next(path for path in names if not path.exists()))
            _LOG.warning(
                "Warning: %s had rows that %s lacks, and is kept as %s.",
                NAME,
                self._results.folder.journal_path(*lost[0]),
                kept.name,
            )
        self._has_written = True
        write_csv(folder / NAME, (header, map(_with_none_written, rows)))

    def _lacks(self, cell: str, run: int, count: int) -> bool:
        """Whether a run's journal has lost some of this many results, and was not set aside."""
        is_short = cell in self._cells and self._counts[cell, run] < count
        path = self._results.folder.journal_path(cell, run)
        return is_short and not path.with_suffix(".failed").exists()

    def _warn_of_short_journals(self) -> None:
        records = (record for cell in self._cells.values() for record in self._results.of(cell))
        if short := [r for r in records if self._lacks(r.cell, r.run, r.evaluations)]:
            first = short[0]
            _LOG.warning(
                "Warning: the journal %s holds %s of its run's %s%s. Was it copied whole?",
                self._results.folder.journal_path(first.cell, first.run),
                f"{self._counts[first.cell, first.run]:,}",
                counted(first.evaluations, "evaluation"),
                f", and {len(short) - 1:,} more are short" if short[1:] else "",
            )

    def _evaluations(self) -> Iterator[tuple[Cell, int, EvaluatedPoint]]:
        for key, cell in self._cells.items():
            for run, path in self._results.journals(cell, uncounted=True):
                yield from ((cell, run, each) for each in self._decoders[key].read(path))


class LiveEvaluations:
    """Keeps evaluations.csv up to date while a campaign runs."""

    def __init__(self, results: CampaignResults, folder: Path) -> None:
        self._table = EvaluationTable(results)
        self._folder = folder
        self._rewrites = 0
        self._file: BinaryIO | None = None
        if self._table:
            self._rewrite()

    def add(self, cell: str, run: int, entries: list[JournalEntry]) -> None:
        """Take entries that have just been journalled."""
        found = self._table.decode(cell, entries)
        if any(map(self._table.lacks_columns, found)) and self._rewrites < _MOST_REWRITES:
            self._rewrite()
        elif self._file:
            rows = (_with_none_written(self._table.row(cell, run, each)) for each in found)
            CsvWriter(self._file).add_rows(rows)
            self._file.flush()

    def take_labels(self) -> None:
        """Add the columns of a design that has just been noted."""
        if self._table and self._rewrites < _MOST_REWRITES:
            self._rewrite()

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _rewrite(self) -> None:
        self.close()
        self._rewrites += 1
        self._table.write(self._folder)
        self._file = (self._folder / NAME).open("ab")


def _rows_by_run(path: Path) -> Counter[tuple[str, int]]:
    """The rows of an earlier evaluations.csv, by cell and run, as far as it is as we wrote it."""
    counts = Counter[tuple[str, int]]()
    unreadable = (OSError, csv.Error, KeyError, TypeError, ValueError)
    with contextlib.suppress(*unreadable), path.open(encoding="utf-8", newline="") as file:
        counts.update((row["cell"], int(row["run"])) for row in csv.DictReader(file))
    return counts


def _with_none_written(row: list[Any]) -> list[Any]:
    """A row in which the choice None differs from a missing value."""
    return ["None" if value is None else value for value in row]
