"""The trace by which COCO measures a run with constraints."""

import math

from mulambda.strategies.contract.evaluation import Evaluation

_LEVELS_PER_DECADE = 20  # every fourth is one of COCO's targets


class PenalisedTrace:
    """The least gap to the optimum plus violation, of feasible and infeasible points alike.

    It has a row for the first evaluation that reached each level.
    """

    def __init__(self) -> None:
        self._rows: list[list[float]] = []
        self._count = 0
        self._least = math.inf

    def add(self, evaluation: Evaluation) -> None:
        self._count += 1
        penalised = max(evaluation.value, 0.0) + evaluation.violation
        if penalised < self._least:
            if _level(penalised) < _level(self._least):
                self._rows.append([self._count, penalised])
            self._least = penalised

    def rows(self, evaluations: int) -> list[list[float]]:
        """Rows of evaluations and values, up to the end of a run of this length."""
        rows = [row for row in self._rows if row[0] <= evaluations]
        if not rows or rows[-1][0] == evaluations:
            return rows
        return [*rows, [evaluations, self._least if self._count == evaluations else rows[-1][1]]]


def _level(value: float) -> float:
    if not 0 < value < math.inf:
        return value or -math.inf
    return math.ceil(_LEVELS_PER_DECADE * math.log10(value))
