"""The result of a slow run that has not finished, from its journal."""

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.search.history import History


def with_best_so_far(record: RunResult, cell: Cell, history: History) -> RunResult:
    """A failed or empty record, with its journal's best point. A resume may have got further."""
    best = history.best
    if best and not cell.sign * record.best_f <= best.evaluation.value:
        record.take_best(best, JournalDecoder(cell.settings))
        record.doubt = "lucky" if history.shows_noise else ""
    return record
