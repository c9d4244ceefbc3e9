"""A run's result as a line of records.jsonl."""

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from mulambda.platform.folder.lines import outputs_from_json, to_json_line
from mulambda.platform.runs.fit import RunFit
from mulambda.platform.runs.front import RunFront
from mulambda.platform.runs.result import RunResult
from mulambda.platform.system.cpu import cpu_name
from mulambda.strategies.common.objective_errors import ObjectiveError, picklable_error
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.search.levels import rounded

MAX_RUNS = 10_000_000  # in a campaign
_KEYS = (
    *("cell", "run", "status", "error", "evaluations", "extra_evaluations", "generations"),
    *("best_f", "best_x", "stop_reason", "seconds", "workers", "utilisation", "simulated_seconds"),
    *("migrations", "errors", "first_errors", "cpu"),
)
_IF_ANY = (
    *("outputs", "details", "generation_trace", "penalised_trace", "why_infeasible", "known"),
    *("traced", "rounding"),
)
_TRACE_COLUMNS = ("evaluations", "best_f", "step_size")
_NO_STEP = 0  # on disk, where "nan" would be long and slow


class RecordLine(NamedTuple):
    """A record as its line. A worker makes it, so that the driver need only append it."""

    cell: str
    run: int
    failed: bool
    error: str  # if one ended the run
    seconds: float
    text: bytes

    @classmethod
    def of(cls, record: RunResult) -> "RecordLine":
        error = record.error if record.stop_reason == StopReason.ERROR else ""
        text = to_json_line(_to_line(record))
        return cls(record.cell, record.run, record.failed, error, record.seconds, text)

    def on_node(self, node: str) -> "RecordLine":
        """The same run with all of its seconds on one node, whose name only the driver knows."""
        start = self.text[: self.text.rindex(b'"nodes":')]
        return RecordLine(*self[:-1], start + to_json_line({"nodes": {node: self.seconds}})[1:])


def as_record(result: RunResult, cell: str, run: int) -> RunResult:
    """Give a result its place in a campaign, and reduce it to what a line can hold."""
    result.cell = cell
    result.run = run
    result.cpu = cpu_name()
    result.exception = picklable_error(result.exception)
    result.traced = "levels"
    steps = result.trace[:, 2]
    is_known = ~np.isnan(steps)
    steps[is_known] = rounded(steps[is_known], 4)
    if result.trace_seconds is not None:
        result.trace_seconds = rounded(result.trace_seconds, 4)
    return result


def failed_record(cell: str, run: int, error: str) -> RunResult:
    """The record of a run that left no result."""
    return RunResult(cell, run, StopReason.ERROR, exception=ObjectiveError(error))


def _to_line(record: RunResult) -> dict[str, Any]:
    evaluations, values, steps = record.trace.T.tolist()
    steps = [step if step == step else _NO_STEP for step in steps]
    trace = dict(zip(_TRACE_COLUMNS, [list(map(int, evaluations)), values, steps], strict=True))
    if record.trace_seconds is not None:
        trace["seconds"] = record.trace_seconds.tolist()
    line = {key: getattr(record, key) for key in _KEYS}
    line |= {key: value for key in _IF_ANY if (value := getattr(record, key))}
    if record.front:
        line["front"] = record.front.to_line()
    if record.fit:
        line["fit"] = record.fit.to_line()
    if record.warning:
        line["doubt"] = record.warning
    if not math.isnan(record.standard_error):
        line["standard_error"] = record.standard_error
    return line | {"stop_reason": record.stop_reason.label, "trace": trace, "nodes": record.nodes}


def from_line(line: dict[str, Any]) -> RunResult:
    """The record in a line. A damaged one raises KeyError, TypeError or ValueError."""
    trace = line["trace"]
    failed = line["status"] == "failed"
    if not (isinstance(line["cell"], str) and 0 <= operator.index(line["run"]) < MAX_RUNS):
        raise ValueError("no run has this name")
    record = RunResult(
        cell=line["cell"],
        run=line["run"],
        stop_reason=StopReason.from_label(line["stop_reason"]),
        evaluations=line["evaluations"],
        known=line.get("known", 0),
        generations=line["generations"],
        best_f=float(line["best_f"]),
        best_x=line["best_x"],
        trace=np.array([trace[name] for name in _TRACE_COLUMNS], float).T,
        calls=line["evaluations"] + line["extra_evaluations"],
        exception=ObjectiveError(line["error"]) if failed else None,
        errors=line["errors"],
        first_errors=line["first_errors"],
        warning=line.get("doubt", ""),
        migrations=line["migrations"],
        seconds=float(line["seconds"]),
        simulated_seconds=line["simulated_seconds"],
        workers=line["workers"],
        utilisation=line["utilisation"],
        nodes=line["nodes"],
        cpu=line["cpu"],
        standard_error=float(line.get("standard_error", math.nan)),
        details=line.get("details", {}),
        penalised_trace=line.get("penalised_trace", []),
        why_infeasible=line.get("why_infeasible", ""),
        traced=line.get("traced", ""),
        rounding=line.get("rounding", []),
    )
    steps = record.trace[:, 2]
    steps[steps == _NO_STEP] = np.nan
    if "seconds" in trace:
        record.trace_seconds = np.array(trace["seconds"], float)
    if "outputs" in line:
        record.outputs = outputs_from_json(line["outputs"])
    if front := line.get("front"):
        outputs = list(map(outputs_from_json, front["outputs"]))
        record.front = RunFront.from_line(front | {"outputs": outputs})
    if fit := line.get("fit"):
        record.fit = RunFit.from_line(fit)
    for name, column in line.get("generation_trace", {}).items():
        record.generation_trace[name] = list(map(float, column))
    return record
