"""The books and the budget of a run with several populations."""

import math

import numpy as np

from mulambda.platform.advance import Leg
from mulambda.platform.parallel.engine import Engine
from mulambda.platform.parallel.spec import Books
from mulambda.strategies.contract import stop
from mulambda.strategies.contract.stop import UNLIMITED
from mulambda.strategies.search.ledger import CHECKPOINTS
from mulambda.strategies.search.search import Search

_ENDS_ALL = ("target", "seconds", "error", "callback")  # other reasons retire one population


class Tally:
    """A leg reserves its share of the budget when it starts, so legs in flight cannot exceed it."""

    def __init__(self, engine: Engine, rules: stop.StopSettings, populations: int) -> None:
        self.books = Books()
        self._engine, self._populations = engine, populations
        self._budget = rules.evaluations or UNLIMITED
        self._legs: dict[int, tuple[int, int]] = {}  # evaluations at the start, and reserved
        self._reserved = 0
        self._trace: list[tuple[int, float, float]] = []
        self._step, self._last_reason = math.nan, ""

    @property
    def running(self) -> int:
        return len(self._legs)

    def start(self, population: int, search: Search, until_generation: int) -> bool:
        """Begin a leg, unless the run is over or all of its budget is taken."""
        left = self._budget - self.books.evaluations
        share = min(-(-left // self._populations), left - self._reserved)
        if self.books.reason or search.reason or share <= 0:
            return False
        self._legs[population] = (search.ledger.evaluations, share)
        self._reserved += share
        self._engine.start(population, search, Leg(share, until_generation))
        return True

    def enter(self, ended: dict[int, Search]) -> None:
        """Account for legs that ran side by side."""
        books, spent, began = self.books, {}, {}
        earlier = books.evaluations, books.best_f
        for population, search in sorted(ended.items()):
            began[population], share = self._legs.pop(population)
            self._reserved -= share
            spent[population] = search.ledger.evaluations - began[population]
            if search.ledger.best_f < books.best_f:
                books.best_f, books.best_x = search.ledger.best_f, search.ledger.best_x.copy()
                self._step = search.ledger.step_size()
        if books.reason:  # they came after the stop
            return
        # When one hit the target, the others had got no further than it had.
        hits = [spent[key] for key, search in ended.items() if search.reason == "target"]
        books.evaluations += sum(min([count, *hits]) for count in spent.values())
        books.generations = max(
            books.generations, *(s.strategy.generations for s in ended.values())
        )
        reasons = [search.reason for _, search in sorted(ended.items()) if search.reason]
        self._last_reason = reasons[-1] if reasons else self._last_reason
        books.reason = next((reason for reason in _ENDS_ALL if reason in reasons), "")
        if not books.reason and books.evaluations >= self._budget:
            books.reason = "evaluations"
        self._trace_legs(*earlier, [(ended[key], began[key]) for key in ended if spent[key]])
        if books.reason:
            self._engine.halt(stop.REASONS.index(books.reason))

    def _trace_legs(self, before: int, best: float, legs: list[tuple[Search, int]]) -> None:
        """Sample the checkpoints that these legs passed, as if they had all kept pace."""
        after = self.books.evaluations
        at = CHECKPOINTS[slice(*np.searchsorted(CHECKPOINTS, [before, after], side="right"))]
        if not len(at) or not legs:
            return
        progress, rows = (at - before) / (after - before), []
        for search, began in legs:
            trace = np.vstack([(0, math.inf, math.nan), search.trace()])
            own = began + progress * (search.ledger.evaluations - began)
            rows.append(trace[np.searchsorted(trace[:, 0], own + 1e-9, side="right") - 1])
        leading = np.array(rows)[np.argmin([row[:, 1] for row in rows], axis=0), range(len(at))]
        self._trace += zip(at.tolist(), np.minimum(leading[:, 1], best), leading[:, 2], strict=True)

    def close(self) -> Books:
        """The final books, once no leg is running."""
        books = self.books
        books.reason = books.reason or self._last_reason
        earlier = [row for row in self._trace if row[0] < books.evaluations]
        books.trace = np.array([*earlier, (books.evaluations, books.best_f, self._step)])
        return books
