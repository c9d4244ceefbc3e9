"""The individuals' adaptation states, shared until one of their holders must change its own."""

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Struct, kernel
from mulambda.strategies.compiled.vectors import copy, with_rows


class StatePool(Struct):
    """A table of adaptation states, with a reference count for each row and copy on write.

    An offspring in flight holds its parent's row, so it inherits from the parent as it was at
    birth, and a state of n² or n³ numbers is copied only for those that survive.
    """

    table: Matrix
    _holders: Indices
    _free: Indices
    _free_count: int

    def __init__(self, first: Matrix) -> None:
        self.table, self._holders = first, np.ones(len(first), np.int64)
        self._free = np.zeros(0, np.int64)

    def reserve(self, rows: int) -> None:
        held = len(self.table)
        if rows > held:
            free = np.concatenate([np.arange(held, rows)[::-1], self._free[: self._free_count]])
            self._free, self._free_count = with_rows(free, rows), len(free)
            self.table, self._holders = with_rows(self.table, rows), with_rows(self._holders, rows)

    @kernel
    def take(self) -> int:
        self._free_count -= 1
        row = self._free[self._free_count]
        self._holders[row] = 1
        return int(row)

    @kernel
    def share(self, row: int) -> int:
        self._holders[row] += 1
        return row

    @kernel
    def release(self, row: int) -> None:
        self._holders[row] -= 1
        if self._holders[row] == 0:
            self._free[self._free_count] = row
            self._free_count += 1

    @kernel
    def make_exclusive(self, row: int) -> int:
        """Trade a row for one with the same contents that nobody else holds."""
        if self._holders[row] == 1:
            return row
        self._holders[row] -= 1
        own = self.take()
        copy(self.table[row], self.table[own])
        return own
