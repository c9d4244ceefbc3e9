"""The tables that grow with the runs: runs.csv, best.csv and traces.csv, a batch at a time."""

import contextlib
import itertools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mulambda.experiments.outputs.csv_files import (
    LABELS,
    NAMES,
    label_columns,
    name_columns,
    swept_columns,
)
from mulambda.experiments.outputs.csv_writer import Column, CsvWriter, Repeated
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.results.cutting import UNKNOWN_GENERATIONS
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.words import headings
from mulambda.strategies.compiled import Vector

Batch: TypeAlias = list[tuple[Cell, list[RunResult]]]
_BATCH_RUNS = 500
_BATCH_NUMBERS = 200_000
_OF_RUN = ["run", "status", "error", "evaluations", "extra_evaluations", "generations", "best_f"]
_OF_RUN += ["reached_target", "stop_reason", "seconds"]
_ATTRIBUTES = {"stop_reason": "stop_reason.label", "error_count": "errors"}  # where names differ
_NUMBERS: dict[str, type] = dict.fromkeys(("best_f", "seconds", "standard_error"), float)
_NUMBERS |= dict.fromkeys(("run", "evaluations", "extra_evaluations", "generations"), np.int64)


class RunTable(ABC):
    """A table with some rows for each record."""

    shows_nan = False
    header: list[str]

    def __init__(self, results: CampaignResults) -> None:
        self._results = results
        self._summaries = list(map(results.summary, results.cells))
        self.unfinished: Batch = []  # runs without a record, whose rows come last

    @abstractmethod
    def columns(self, batch: Batch) -> list[Column]: ...

    def whole_columns(self) -> list[Any]:
        """All of it in memory, with an array or a list for each column."""
        batches = itertools.chain(_batches(self._results), filter(None, [self.unfinished]))
        parts = list(map(self.columns, batches))
        return [_joined([part[k] for part in parts]) for k in range(len(self.header))]

    def _labels(self, batch: Batch, counts: Sequence[int]) -> list[Column]:
        return _of_cells(batch, lambda cell: label_columns(self._results, cell), counts)


class RunsTable(RunTable):
    def __init__(self, results: CampaignResults) -> None:
        super().__init__(results)
        self._swept = [key for key in results.manifest.swept if key != "seed"]
        models = {cell.value("parallel") for cell in results.cells}
        simulated = any(cell.value("simulate") != "none" for cell in results.cells)
        later = ["workers", "utilisation"] if models != {"none"} or simulated else []
        later += ["simulated_seconds"] * simulated + ["migrations"] * ("islands" in models)
        later += ["error_count"] * any(each.has_errors for each in self._summaries)
        later += ["standard_error"] * any(each.has_standard_errors for each in self._summaries)
        self._later = later
        self.header = [*NAMES, "seed", *_OF_RUN, *self._swept, *later, "nodes", "cell"]

    def columns(self, batch: Batch) -> list[Column]:
        records = _records_in(batch)
        counts = _counts_in(batch)
        return [
            *_of_cells(batch, lambda c: [*name_columns(self._results, c), c.value("seed")], counts),
            *(_of_records(records, key) for key in _OF_RUN),
            *_of_cells(batch, lambda cell: swept_columns(cell, self._swept), counts),
            *(_of_records(records, key) for key in self._later),
            [" ".join(sorted(record.nodes)) for record in records],
            *_of_cells(batch, lambda cell: [cell.id], counts),
        ]


class BestTable(RunTable):
    """Each run's best point and its outputs; of a slow run that is unfinished, the best so far."""

    def __init__(self, results: CampaignResults) -> None:
        super().__init__(results)
        begun = ((cell, results.unrecorded(cell)) for cell in results.cells)
        self.unfinished = [(cell, records) for cell, records in begun if records]
        self._names = dict[str, None]()
        self._outputs = dict[str, None]()
        for variables in (cell.value("problem.variables") or {} for cell in results.cells):
            if any(isinstance(each, dict) and each.get("when") for each in variables.values()):
                self._names |= dict.fromkeys(variables)  # a best point may lack some
        most = 0
        for each in self._summaries:
            numbered = (f"x{i + 1}" for i in range(most, each.coordinates))
            self._names |= dict.fromkeys(numbered) | each.variables
            self._outputs |= each.outputs
            most = max(most, each.coordinates)
        for record in _records_in(self.unfinished):
            self._names |= dict.fromkeys(record.named_point())
            self._outputs |= dict.fromkeys(record.outputs)
        self._is_numbered = len(self._names) == most and not self.unfinished
        self._is_numbered &= not any(each.variables for each in self._summaries)
        own = [*LABELS, "run", "best_f"]
        state = ["finished"] * bool(self.unfinished)
        variables, outputs = headings([*own, *state], self._names, self._outputs)
        self.header = [*own, *variables, *outputs, *state]

    def columns(self, batch: Batch) -> list[Column]:
        records = _records_in(batch)
        return [
            *self._labels(batch, _counts_in(batch)),
            *(_of_records(records, key) for key in ("run", "best_f")),
            *self._points(records),
            *([record.outputs.get(name) for record in records] for name in self._outputs),
            *[[bool(record.stop_reason) for record in records]] * bool(self.unfinished),
        ]

    def _points(self, records: list[RunResult]) -> list[Column]:
        if not self._is_numbered:
            points = [record.named_point() for record in records]
            return [[point.get(name) for point in points] for name in self._names]
        table = np.full((len(records), len(self._names)), np.nan)
        for row, record in zip(table, records, strict=True):
            row[: len(record.best_x or ())] = record.best_x or ()
        return list(table.T)


class TracesTable(RunTable):
    shows_nan = True

    def __init__(self, results: CampaignResults) -> None:
        super().__init__(results)
        self.header = [*LABELS, "run", "evaluations", "best_f", "step_size"]
        self._is_timed = any(each.timed_runs for each in self._summaries)
        self.header += ["seconds"] * self._is_timed

    def columns(self, batch: Batch) -> list[Column]:
        records = _records_in(batch)
        counts = [sum(len(record.trace) for record in found) for _, found in batch]
        runs = np.repeat([r.run for r in records], [len(r.trace) for r in records])
        evaluations, best, steps = np.concatenate([record.trace for record in records]).T
        columns = [*self._labels(batch, counts), runs, evaluations.astype(np.int64), best, steps]
        if self._is_timed:
            columns.append(np.concatenate(list(map(_trace_seconds, records))))
        return columns


RUN_TABLES: dict[str, Callable[[CampaignResults], RunTable]] = {
    "runs": RunsTable,
    "best": BestTable,
    "traces": TracesTable,
}


def write_run_tables(results: CampaignResults, tables: Mapping[Path, RunTable]) -> None:
    """Write these files, in one pass over the records."""
    with contextlib.ExitStack() as stack:
        writers = {
            table: stack.enter_context(CsvWriter.replacing(path, table.header))
            for path, table in tables.items()
        }
        for batch in _batches(results) if writers else ():
            for table, writer in writers.items():
                writer.add_columns(table.columns(batch), shows_nan=table.shows_nan)
        for table, writer in writers.items():
            if table.unfinished:
                writer.add_columns(table.columns(table.unfinished))


def _batches(results: CampaignResults) -> Iterator[Batch]:
    widest = max(results.summary(cell).coordinates for cell in results.cells)
    size = max(10, min(_BATCH_RUNS, _BATCH_NUMBERS // max(1, widest)))
    batch: Batch = []
    room = size
    for cell in results.cells:
        records = results.of(cell)
        while found := list(itertools.islice(records, room)):
            batch.append((cell, found))
            if not (room := room - len(found)):
                yield batch
                batch = []
                room = size
    if batch:
        yield batch


def _trace_seconds(record: RunResult) -> Vector:
    if record.trace_seconds is None:
        return np.full(len(record.trace), np.nan)
    return record.trace_seconds


def _records_in(batch: Batch) -> list[RunResult]:
    return [record for _, records in batch for record in records]


def _counts_in(batch: Batch) -> list[int]:
    return [len(records) for _, records in batch]


def _of_cells(
    batch: Batch, values_of: Callable[[Cell], list[Any]], counts: Sequence[int]
) -> list[Column]:
    rows = (values_of(cell) for cell, _ in batch)
    return [Repeated(values, counts) for values in zip(*rows, strict=True)]


def _of_records(records: list[RunResult], key: str) -> Column:
    values = list(map(operator.attrgetter(_ATTRIBUTES.get(key, key)), records))
    if key == "generations" and UNKNOWN_GENERATIONS in values:
        return [None if count == UNKNOWN_GENERATIONS else count for count in values]
    return np.array(values, _NUMBERS[key]) if key in _NUMBERS else values


def _joined(parts: list[Column]) -> Any:
    if parts and isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    joined: list[Any] = []
    for part in parts:
        if isinstance(part, Repeated):
            for value, count in zip(*part, strict=True):
                joined += [value] * count
        else:
            joined += part
    return joined
