"""Which results of a rerun differ from those of its original, and what may have caused that."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.words import counted, first_few

_MOST_CELLS = 10


class RunDifference(NamedTuple):
    """The first result in which a run differs from its original."""

    cell: Cell
    run: int
    result: str
    old: Any
    new: Any


@dataclass
class Reproduction:
    """A rerun beside its original. Times are not compared."""

    old: CampaignResults
    new: CampaignResults

    def pairs(self) -> Iterator[tuple[Cell, RunResult, RunResult]]:
        """The runs that both have finished."""
        for cell in self.new.cells:
            olds = self.old.records.of(cell.id)
            old = next(olds, None)
            for new in self.new.counted_records(cell):
                while old and old.run < new.run:
                    old = next(olds, None)
                if old and old.run == new.run:
                    yield cell, old, new

    def differences(self) -> Iterator[RunDifference]:
        return filter(None, (_difference(*pair) for pair in self.pairs()))

    def lines(self) -> Iterator[str]:
        """The verdict, the first difference in each cell, and the likely causes."""
        compared = Counter[str]()
        differing = Counter[str]()
        firsts: dict[str, RunDifference] = {}
        for cell, old, new in self.pairs():
            compared[cell.id] += 1
            if found := _difference(cell, old, new):
                differing[cell.id] += 1
                firsts.setdefault(cell.id, found)
        runs = counted(compared.total(), "run")
        if firsts:
            yield f"Results differ from the original's in {differing.total():,} of {runs}:"
        elif compared:
            yield f"All results are the same as the original's, in {runs}."
        labels = self.new.labels
        for key, first in list(firsts.items())[:_MOST_CELLS]:
            yield (
                f"  {labels.variant[key]} on {labels.problem[key]}, {differing[key]:,} of "
                f"{compared[key]:,}. In run {first.run}, {first.result} was {first.old!r:.60}, and "
                f"is {first.new!r:.60}."
            )
        if len(firsts) > _MOST_CELLS:
            yield f"  Likewise in {counted(len(firsts) - _MOST_CELLS, 'more cell')}."
        if lacking := self.new.count(*self.new.cells) - compared.total():
            yield f"The original has no result for {counted(lacking, 'run')}."
        yield from self._causes([first.cell for first in firsts.values()])

    def _causes(self, cells: list[Cell]) -> Iterator[str]:
        before, now = self.old.manifest.versions, self.new.manifest.versions
        changed = [f"{k} {v} is now {now[k]}" for k, v in before.items() if now.get(k, v) != v]
        if changed:
            yield f"Versions have changed: {first_few(changed, 12)}."
        if any(cell.user_defined for cell in cells):
            yield (
                "Files that your code opens, and modules that it imports by a computed name, are "
                "today's. So are any random numbers that it draws without a seed."
            )
        if any(map(_depends_on_timing, cells)):
            yield "Runs that are asynchronous, or that stop at a time, do not repeat exactly."
        if cells and _processors_of(self.old) != _processors_of(self.new):
            yield "The processors differ, and may round differently."


def _processors_of(results: CampaignResults) -> set[str]:
    return {cpu for cell in results.cells for cpu in results.summary(cell).processors} - {""}


def _difference(cell: Cell, old: RunResult, new: RunResult) -> RunDifference | None:
    for result in ("status", "evaluations", "best_f", "best_x", "outputs"):
        before, now = getattr(old, result), getattr(new, result)
        if not _is_same(before, now):
            return RunDifference(cell, new.run, result, before, now)
    return None


def _is_same(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_is_same(old[key], new[key]) for key in old)
    if isinstance(old, float | np.ndarray) and isinstance(new, float | np.ndarray):
        return np.array_equal(old, new, equal_nan=True)
    has_array = isinstance(old, np.ndarray) or isinstance(new, np.ndarray)
    return not has_array and bool(old == new)


def _depends_on_timing(cell: Cell) -> bool:
    is_asynchronous = (
        cell.value("parallel") == "async" or cell.value("parallel.synchronous") is False
    )
    is_timed = is_asynchronous or bool(cell.value("stop.seconds"))
    return is_timed and cell.value("simulate") == "none"
