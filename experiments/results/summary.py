"""A cell's runs in a few numbers, from one pass over its records."""

import math
import struct
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.results import intervals
from mulambda.experiments.results.area import AreaScale
from mulambda.experiments.results.curves import BEST, MOST_CURVE_RUNS, quartile_curves
from mulambda.experiments.results.cutting import UNKNOWN_GENERATIONS
from mulambda.experiments.results.statistics import expected_cost, median
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.stop import StopReason

Summaries: TypeAlias = dict[str, dict[str, float]]  # rows of summary.csv, by cell
RunArray: TypeAlias = NDArray[np.void]  # of `_RUN`
_RUN = np.dtype(
    [
        ("evaluations", "<i8"),
        ("generations", "<i8"),
        ("first_f", "<f8"),
        ("best_f", "<f8"),
        ("seconds", "<f8"),
        ("aocc", "<f8"),
        ("stop_reason", "i1"),
        ("failed", "?"),
    ]
)
_PACKED_RUN = struct.Struct("<qqddddb?")
ALWAYS = (
    "runs",
    "successes",
    "mean_evaluations",
    "median_evaluations",
    "ert",
    "mean_evaluations_low",
    "mean_evaluations_high",
    "median_evaluations_low",
    "median_evaluations_high",
    "ert_low",
    "ert_high",
    "median_generations",
    "median_best_f",
    "failed",
)
IF_PARALLEL = ("workers", "expected_seconds", "speedup", "utilisation")


@dataclass
class CellSummary:
    """What the outputs need to know of a cell. Its size does not grow with the runs."""

    row: dict[str, float] = field(default_factory=dict)  # of summary.csv
    best_f: float = math.nan  # of the runs that have a point
    evaluations: int = 0
    longest: int = 0  # the evaluations of its longest run
    rounding: dict[str, int] = field(default_factory=dict)  # in a view: the runs with each kind
    failed_evaluations: int = 0  # those of them in runs that failed
    repeats_itself: bool = False  # its runs are all the same
    has_errors: bool = False
    ranked_last: int = 0  # points, for an error, in runs that did not fail
    first_error: str = ""  # of those
    has_standard_errors: bool = False
    has_step_sizes: bool = False
    traced_runs: int = 0  # with `trace=full`
    timed_runs: int = 0  # whose traces have seconds
    nodes: dict[str, float] = field(default_factory=dict)  # busy seconds
    processors: dict[str, None] = field(default_factory=dict)
    # The columns of best.csv and generations.csv:
    coordinates: int = 0  # of points without names
    variables: dict[str, None] = field(default_factory=dict)
    outputs: dict[str, None] = field(default_factory=dict)
    traced: dict[str, None] = field(default_factory=dict)

    def add(self, record: RunResult, sign: float) -> None:
        self.evaluations += record.evaluations
        self.failed_evaluations += record.evaluations * record.failed
        if record.best_x is not None and not sign * self.best_f <= sign * record.best_f:
            self.best_f = record.best_f
        self.has_errors |= record.errors > 0
        if record.errors and not record.failed:
            self.ranked_last += record.errors
            self.first_error = self.first_error or record.first_errors[0]
        self.has_standard_errors |= record.standard_error >= 0
        self.timed_runs += record.trace_seconds is not None
        for kind in record.rounding:
            self.rounding[kind] = self.rounding.get(kind, 0) + 1
        for node, seconds in record.nodes.items():
            self.nodes[node] = self.nodes.get(node, 0.0) + seconds
        self.processors[record.cpu] = None
        if isinstance(record.best_x, dict):
            self.variables |= dict.fromkeys(record.best_x)
        elif record.best_x:
            self.coordinates = len(record.best_x)
        if record.outputs or record.generation_trace:
            self.outputs |= dict.fromkeys(record.outputs)
            self.traced |= dict.fromkeys(record.generation_trace)
            self.traced_runs += bool(record.generation_trace)


@dataclass(frozen=True)
class CellArrays:
    """The few numbers of each run that a comparison needs, and the cell's `quartile_curves`."""

    runs: RunArray
    curves: Matrix

    def to_bytes(self) -> bytes:
        return b"".join([self.runs.view(np.uint8).data, self.curves.astype("<f8").tobytes()])

    @classmethod
    def from_bytes(cls, data: bytes, count: int) -> "CellArrays":
        runs = np.frombuffer(data, _RUN, count)
        return cls(runs, np.frombuffer(data[runs.nbytes :], "<f8").reshape(7, -1))


def charged_evaluations(cell: Cell, runs: RunArray) -> Vector:
    """Each run's evaluations; the whole budget if it failed, or a crash would be a cheap miss."""
    budget = float(cell.value("stop.evaluations") or 0)
    charged: Vector = np.maximum(runs["evaluations"], runs["failed"] * budget)
    return charged


def minimised(cell: Cell, values: Vector) -> Vector:
    """A cell's values with the sign that makes lower better, and NaN as the worst."""
    return np.where(np.isnan(values), np.inf, cell.sign * values)


class Summariser:
    """Takes a cell's records one by one, and gives their summary and arrays."""

    def __init__(self, cell: Cell, scale: AreaScale | None = None) -> None:
        self._cell = cell
        self._sign = cell.sign
        self._scale = scale
        self._summary = CellSummary()
        self._numbers = bytearray()  # of `_RUN`
        self._traces = list[Matrix]()
        self._first_end: tuple[Any, ...] = ()
        self._alike = 0
        self._workers = 1
        self._utilisation = 0.0
        self._metered = 0

    def add(self, record: RunResult) -> None:
        self._summary.add(record, self._sign)
        trace = record.trace
        end = (record.evaluations, record.best_f, record.best_x)
        self._first_end = self._first_end or end
        self._alike += end == self._first_end and math.isfinite(record.best_f) and not record.failed
        if record.utilisation is not None:
            self._workers = max(self._workers, record.workers or 1)
            self._metered += 1
            self._utilisation += record.utilisation
        if len(self._traces) < MOST_CURVE_RUNS:
            self._traces.append(trace)
        self._numbers += _PACKED_RUN.pack(
            int(record.evaluations),
            int(record.generations),
            trace[0, BEST] if len(trace) else math.nan,
            record.best_f,
            record.duration,
            self._scale.area_over(trace) if self._scale else math.nan,
            record.stop_reason,
            record.failed,
        )

    def finish(self) -> tuple[CellSummary, CellArrays]:
        summary = self._summary
        runs = np.frombuffer(self._numbers, _RUN)
        curves = quartile_curves(self._traces, runs["evaluations"][: len(self._traces)], self._sign)
        summary.row = _row(self._cell, runs)
        summary.longest = int(runs["evaluations"].max(initial=0))
        summary.repeats_itself = self._alike == len(runs) > 1
        summary.has_step_sizes = bool((np.isfinite(curves[4:]) & (curves[4:] > 0)).any())
        if self._scale and len(runs):
            summary.row["aocc"] = float(runs["aocc"].mean())
        if self._metered:
            summary.row |= _timing(self._cell, runs) | {"workers": self._workers}
            summary.row["utilisation"] = self._utilisation / self._metered
        return summary, CellArrays(runs, curves)


def _row(cell: Cell, runs: RunArray) -> dict[str, float]:
    """A cell's row of summary.csv. Means and medians of effort cover the hits alone."""
    row = dict.fromkeys(ALWAYS, math.nan)
    hits = runs["stop_reason"] == StopReason.TARGET
    row |= {"runs": len(runs), "successes": int(hits.sum()), "failed": int(runs["failed"].sum())}
    if not len(runs):
        return row
    spent = charged_evaluations(cell, runs)
    row["median_best_f"] = cell.sign * float(median(minimised(cell, runs["best_f"])))
    if not math.isnan(cell.target):
        row["ert"] = float(expected_cost(spent, hits))
        budget = float(cell.value("stop.evaluations") or math.inf)
        row["ert_low"], row["ert_high"] = intervals.expected_cost_interval(spent, hits, budget)
    if hits.any():
        costs = spent[hits]
        row["mean_evaluations"] = float(costs.mean())
        row["mean_evaluations_low"], row["mean_evaluations_high"] = intervals.mean_interval(costs)
        row["median_evaluations"] = float(median(costs))
        low, high = intervals.median_interval(costs)
        row["median_evaluations_low"] = low
        row["median_evaluations_high"] = high
        if UNKNOWN_GENERATIONS not in (generations := runs["generations"][hits]):
            row["median_generations"] = float(median(generations))
    return row


def _timing(cell: Cell, runs: RunArray) -> dict[str, float]:
    seconds = runs["seconds"]
    hits = runs["stop_reason"] == StopReason.TARGET
    expected = seconds.mean() if math.isnan(cell.target) else expected_cost(seconds, hits)
    return {"expected_seconds": float(expected), "mean_seconds": float(seconds.mean())}


def with_speedups(cells: list[Cell], rows: Mapping[str, dict[str, float]]) -> Summaries:
    """The cells' rows, with a parallel one's speed-up over that with the fewest workers."""
    summaries = {key: dict(row) for key, row in rows.items()}
    families = defaultdict(list)
    for cell in cells:
        if "workers" in summaries[cell.id]:
            families[cell.identity_without("parallel.workers")].append(summaries[cell.id])
    for family in families.values():
        fewest = min(family, key=lambda summary: summary["workers"])
        # If none reached the target, they all did the same work: their budget.
        key = "expected_seconds" if any(s["successes"] for s in family) else "mean_seconds"
        for summary in family:
            comparable = len(family) > 1 and summary[key] > 0 and fewest[key] < math.inf
            summary["speedup"] = fewest[key] / summary[key] if comparable else math.nan
    return summaries
