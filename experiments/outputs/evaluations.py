"""evaluations.csv: a row for every evaluation of a slow run."""

import csv
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

from mulambda.experiments.outputs.csv_files import CsvTable, headings
from mulambda.experiments.outputs.row_csv import safe_row, write_csv
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.journalled import EvaluatedPoint, JournalDecoder
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.journal import JournalEntry

NAME = "evaluations.csv"
_FIRST = ["variant", "problem", "cell", "run", "trial"]
_LAST = ["feasible", "error", "seconds", "node", "elapsed"]
_MOST_OUTPUTS = 2000
_MOST_REWRITES = 20  # for new columns, after which those wait for the campaign's end


class EvaluationTable:
    """The table of a campaign's journals. Its columns are those of the rows that it has seen."""

    def __init__(self, results: CampaignResults) -> None:
        self._results = results
        self._cells = {cell.id: cell for cell in results.cells if cell.slow}
        self._decoders = {key: JournalDecoder(cell.settings) for key, cell in self._cells.items()}
        self._variables: dict[str, None] = {}
        self._outputs: dict[str, None] = {}
        self._constraints = 0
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
        for _, _, each in self._evaluations():
            self.widen(each)
        numbered = [f"constraint_{j + 1}" for j in range(self._constraints)]
        variables, outputs = headings(
            [*_FIRST, "value", *numbered, *_LAST], self._variables, self._outputs
        )
        rows = (self.row(cell.id, run, each) for cell, run, each in self._evaluations())
        return [*_FIRST, *variables, "value", *outputs, *numbered, *_LAST], rows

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
        labels, point, entry = self._results.labels, each.named_point, each.entry
        return [
            *(labels.variant[cell], labels.problem[cell], cell, run, each.trial),
            *(point.get(name, math.nan) for name in self._variables),
            each.value,
            *(math.nan if (v := each.outputs.get(name)) is None else v for name in self._outputs),
            *(each.constraints + [math.nan] * self._constraints)[: self._constraints],
            *(not each.violation, each.error, entry.busy, entry.node, entry.seconds),
        ]

    def write(self, folder: Path) -> None:
        header, rows = self.table()
        write_csv(folder / NAME, header, map(_with_none_written, rows))

    def _evaluations(self) -> Iterator[tuple[Cell, int, EvaluatedPoint]]:
        for key, cell in self._cells.items():
            for run, path in self._results.journals(cell):
                yield from ((cell, run, each) for each in self._decoders[key].read(path))


class LiveEvaluations:
    """Keeps evaluations.csv up to date while a campaign runs."""

    def __init__(self, results: CampaignResults, folder: Path) -> None:
        self._table, self._folder, self._rewrites = EvaluationTable(results), folder, 0
        self._file: TextIO | None = None
        if self._table:
            self._rewrite()

    def add(self, cell: str, run: int, entries: list[JournalEntry]) -> None:
        """Take entries that have just been journalled."""
        found = self._table.decode(cell, entries)
        if any(map(self._table.lacks_columns, found)) and self._rewrites < _MOST_REWRITES:
            self._rewrite()
        elif self._file:
            rows = (_with_none_written(self._table.row(cell, run, each)) for each in found)
            csv.writer(self._file, lineterminator="\n").writerows(map(safe_row, rows))
            self._file.flush()

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _rewrite(self) -> None:
        self.close()
        self._rewrites += 1
        self._table.write(self._folder)
        self._file = (self._folder / NAME).open(
            "a", encoding="utf-8", errors="backslashreplace", newline=""
        )


def _with_none_written(row: list[Any]) -> list[Any]:
    """A row in which the choice None differs from a missing value."""
    return ["None" if value is None else value for value in row]
