"""Where a cell's records lie in records.jsonl."""

import zlib
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

MISSING, DONE, FAILED = range(3)
_LONGEST_STRETCH = 2**20  # bytes, since one is read at once


class Stretch(NamedTuple):
    """Consecutive lines of the file that hold consecutive runs."""

    first_run: int
    runs: int
    start: int  # in bytes
    end: int


@dataclass
class CellIndex:
    """The state of each of a cell's runs, and the stretches that hold their records.

    A run's last record counts, unless that would trade a success for a failure.
    """

    done: int = 0
    failed: int = 0
    checksum: int = 0  # of its lines
    _states: bytearray = field(default_factory=bytearray)  # by run
    _stretches: "array[int]" = field(default_factory=lambda: array("q"))  # four numbers for each

    def state(self, run: int) -> int:
        return self._states[run] if run < len(self._states) else MISSING

    def count_done(self, runs: int) -> int:
        """How many of the first runs are done."""
        return self._states.count(DONE, 0, runs)

    def count_failed(self, runs: int) -> int:
        """How many of the first runs have failed."""
        return self._states.count(FAILED, 0, runs) if self.failed else 0

    def add(self, run: int, failed: bool, start: int, text: bytes) -> bool:
        """Note the line at this offset, and say whether its record counts."""
        if (before := self.state(run)) == DONE and failed:
            return False
        self._states += bytes(max(0, run + 1 - len(self._states)))
        self._states[run] = FAILED if failed else DONE
        self.done += (not failed) - (before == DONE)
        self.failed += failed - (before == FAILED)
        self.checksum = zlib.crc32(text, self.checksum)
        held, end = self._stretches, start + len(text)
        follows = held and (held[-4] + held[-3], held[-1]) == (run, start)
        if follows and end - held[-2] <= _LONGEST_STRETCH:
            held[-3], held[-1] = held[-3] + 1, end
        else:
            held.extend((run, 1, start, end))
        return True

    def stretch_of(self, run: int) -> Stretch:
        """That which holds a run's record."""
        table = np.array(self._stretches).reshape(-1, 4)
        holds = (table[:, 0] <= run) & (run < table[:, 0] + table[:, 1])
        return Stretch(*table[holds][-1].tolist())

    def in_order(self) -> Iterator[tuple[Stretch, range]]:
        """Stretches with the runs for which each counts, in the order of the runs."""
        table = np.array(self._stretches).reshape(-1, 4)
        holder = np.full(len(self._states) + 1, -1, np.int32)
        for number, (first, runs, _, _) in enumerate(table):
            holder[first : first + runs] = number
        first = 0
        for last in np.flatnonzero(holder[:-1] != holder[1:]):
            if holder[first] >= 0:
                yield Stretch(*table[holder[first]].tolist()), range(first, last + 1)
            first = last + 1

    def copy(self) -> "CellIndex":
        return CellIndex(self.done, self.failed, self.checksum, self._states[:], self._stretches[:])

    def saved(self) -> list[Any]:
        return [self.checksum, zlib.compress(self._states, 1).hex(), self._stretches.tolist()]

    @classmethod
    def from_saved(cls, saved: list[Any]) -> "CellIndex":
        states = bytearray(zlib.decompress(bytes.fromhex(saved[1])))
        return cls(states.count(DONE), states.count(FAILED), saved[0], states, array("q", saved[2]))
