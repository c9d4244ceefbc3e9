"""A run's result as a line of records.jsonl."""

import math
from typing import Any

import numpy as np

from mulambda.platform.folder.lines import with_non_finite
from mulambda.platform.objectives.errors import ObjectiveError, picklable_error
from mulambda.platform.runs.result import RunResult
from mulambda.platform.system.cpu import cpu_name
from mulambda.strategies.contract.stop import StopReason

_KEYS = (
    *("cell", "run", "status", "error", "evaluations", "extra_evaluations", "generations"),
    *("best_f", "best_x", "stop_reason", "seconds", "workers", "utilisation", "simulated_seconds"),
    *("migrations", "errors", "first_errors", "nodes", "cpu"),
)
_IF_ANY = ("doubt", "outputs", "details", "generation_trace")
_TRACE_COLUMNS = ("evaluations", "best_f", "step_size")


def as_record(result: RunResult, cell: str, run: int) -> RunResult:
    """Give a result its place in a campaign, and reduce it to what a line can hold."""
    result.cell, result.run, result.cpu = cell, run, cpu_name()
    result.exception, result.tally = picklable_error(result.exception), None
    steps = result.trace[:, 2]
    steps[:] = [float(f"{step:.4g}") for step in steps.tolist()]  # shorter lines
    return result


def failed_record(cell: str, run: int, error: str) -> RunResult:
    """The record of a run that left no result."""
    return RunResult(cell, run, StopReason.ERROR, exception=ObjectiveError(error))


def to_line(record: RunResult) -> dict[str, Any]:
    evaluations, *others = record.trace.T.tolist()
    trace = dict(zip(_TRACE_COLUMNS, [list(map(int, evaluations)), *others], strict=True))
    line = {key: getattr(record, key) for key in _KEYS}
    line |= {key: value for key in _IF_ANY if (value := getattr(record, key))}
    if not math.isnan(record.standard_error):
        line["standard_error"] = record.standard_error
    return line | {"stop_reason": record.stop_reason.label, "trace": trace}


def from_line(line: dict[str, Any]) -> RunResult:
    """The record in a line. A damaged one raises KeyError, TypeError or ValueError."""
    given = {key: line[key] for key in _KEYS}
    status, error, extra = (given.pop(key) for key in ("status", "error", "extra_evaluations"))
    record = RunResult(**given, **{key: line[key] for key in _IF_ANY if key in line})
    record.outputs = with_non_finite(record.outputs)
    for column in record.generation_trace.values():
        column[:] = map(float, column)
    record.standard_error = float(line.get("standard_error", math.nan))
    record.stop_reason = StopReason.from_label(line["stop_reason"])
    record.best_f, record.calls = float(record.best_f), record.evaluations + extra
    record.exception = ObjectiveError(error) if status == "failed" else None
    record.trace = np.array([line["trace"][name] for name in _TRACE_COLUMNS], float).T
    return record
