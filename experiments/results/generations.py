"""The traces of `trace=full`, by the names of the user's variables."""

from collections.abc import Iterable

from mulambda.experiments.planning.cell import Cell
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.search.generation_trace import Columns

COUNTS = ("generation", "evaluations")
OF_POPULATION = ("best", "mean", "worst", "acceptance_rate", "axis_ratio")
OF_COORDINATES = ("centre", "step", "skew")


def column_names(cell: Cell, columns: Iterable[str]) -> dict[str, str]:
    """The user's name for each column of a trace, that of a coordinate as in `step:width`."""
    names = list(cell.settings.get("problem.variables") or ())

    def named(column: str) -> str:
        kind, _, index = column.partition(":")
        if not index:
            return kind
        return f"{kind}:{names[int(index)] if names else f'x{int(index) + 1}'}"

    return {column: named(column) for column in columns}


def named_generation_trace(cell: Cell, record: RunResult) -> Columns:
    trace = record.generation_trace
    return {name: trace[column] for column, name in column_names(cell, trace).items()}
