"""The one reference point by which the fronts of a user's problem are compared."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.platform.runs.result import RunResult, run_front_of
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.front.measures import Indicator
from mulambda.strategies.search.front import Front
from mulambda.strategies.search.history import History
from mulambda.strategies.search.observation import Observation


def given_indicator(cell: Cell) -> Indicator:
    """That of a user's several objectives, with as much of a reference as the user has given."""
    named = JournalDecoder(cell.settings).named_outputs
    assert named
    assert named.indicator
    return named.indicator


def join_front(record: RunResult, cell: Cell, observations: Iterable[Observation]) -> None:
    """Give a record's front any of these observations that belong on it."""
    if History(observations, front := Front()).best:
        found = run_front_of(front, JournalDecoder(cell.settings), given_indicator(cell))
        record.take_front(record.front.joined(found) if record.front else found, cell.sign)


def extents_of(records: Iterable[RunResult]) -> list[Matrix]:
    """For each record with a front, the best and the worst value of each objective."""
    fronts = (record.front.values for record in records if record.front)
    return [np.array([values.min(axis=0), values.max(axis=0)]) for values in fronts]


class SharedReferences:
    """Completes a problem's reference point from the fronts of all of its runs, in any cell."""

    def __init__(self) -> None:
        self._problems: dict[str, str] = {}  # by cell
        self._extents = defaultdict[str, tuple[Any, list[Matrix]]](lambda: (None, []))

    def indicator(
        self,
        cell: Cell,
        cells: Iterable[Cell],
        key_of: Callable[[Cell], Any],
        records_of: Callable[[Cell], Iterable[RunResult]],
    ) -> Indicator:
        """A cell's indicator. Another's records are read again only once its key has changed."""
        if (indicator := given_indicator(cell)).is_complete:
            return indicator
        extents = []
        for other in (each for each in cells if self._problem(each) == self._problem(cell)):
            if self._extents[other.id][0] != (key := key_of(other)):
                self._extents[other.id] = key, extents_of(records_of(other))
            extents += self._extents[other.id][1]
        return indicator.completed(extents)

    def _problem(self, cell: Cell) -> str:
        if cell.id not in self._problems:
            self._problems[cell.id] = cell.problem_identity
        return self._problems[cell.id]
