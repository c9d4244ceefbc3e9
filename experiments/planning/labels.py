"""Short names for a table's rows and columns, from the settings that tell its cells apart."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import PurePath
from typing import Any

from mulambda.experiments.config.keys import PATHS, ROW_SECTIONS, format_value, section_of
from mulambda.experiments.planning.cell import Cell

_ABSENT = object()
_SPEAK_FOR_THEMSELVES = ("strategy", "strategy.selection", "strategy.adaptation", "parallel")
# Their defaults depend on the problem, so they may differ down a column although nobody set them.
_MAKE_ANOTHER_VARIANT = (*_SPEAK_FOR_THEMSELVES, "simulate")
_SHORT = {"problem.dimension": "n", "stop.evaluations": "budget"}


class Labels:
    """The column label (`variant`) and the row label (`problem`) of each cell, by its id.

    If `distinct`, no two cells share both.
    """

    def __init__(
        self,
        cells: Sequence[Cell],
        given: Sequence[str],
        swept: Sequence[str],
        *,
        distinct: bool = True,
    ) -> None:
        row_keys = [key for key in given if is_row_key(key) and key != "problem"]
        column_keys = [key for key in given if not is_row_key(key)]
        self.problem: dict[str, str] = {}
        for same in _group_cells(cells, problem_name):
            keys = _differing_keys(same, row_keys)
            self.problem |= {cell.id: _cell_label(cell, keys, problem_name(cell)) for cell in same}
        unnamed = _differing_keys(
            [cell for cell in cells if not cell.name], ["strategy", *column_keys]
        )
        self.variant: dict[str, str] = {}
        for same in _group_cells(cells, lambda cell: cell.name):
            keys = _differing_keys(same, [key for key in swept if not is_row_key(key)])
            for cell in same:
                label = _cell_label(cell, keys if cell.name else unnamed, cell.name)
                self.variant[cell.id] = label or cell.settings["strategy"]
        if distinct:  # cells may differ in what nobody named, such as the defaults of two versions
            _disambiguate_labels(
                _group_cells(cells, lambda cell: self.problem[cell.id]), self.problem, is_row_key
            )
            columns = _group_cells(cells, lambda cell: self.variant[cell.id])
            _disambiguate_labels(columns, self.variant, _MAKE_ANOTHER_VARIANT.__contains__)
            twins = _group_cells(cells, lambda cell: (self.problem[cell.id], self.variant[cell.id]))
            _disambiguate_labels(twins, self.variant, lambda key: not is_row_key(key))
            for alike in _group_cells(cells, lambda c: (self.problem[c.id], self.variant[c.id])):
                for cell in alike if len(alike) > 1 else ():  # values that print the same
                    self.variant[cell.id] += f" {cell.id[:6]}"


def _disambiguate_labels(
    groups: list[list[Cell]], labels: dict[str, str], counts: Callable[[str], bool]
) -> None:
    """Add to the labels of each group whichever keys differ within it."""
    for group in groups:
        keys = filter(counts, dict.fromkeys(key for cell in group for key in cell.settings))
        if differing := [k for k in keys if len({repr(c.value(k, _ABSENT)) for c in group}) > 1]:
            for cell in group:
                words = (
                    f"{short_key(k)}={format_value(cell.value(k))}"
                    for k in differing
                    if k in cell.settings
                )
                labels[cell.id] = " ".join([labels[cell.id], *words])


def is_row_key(key: str) -> bool:
    return section_of(key) in ROW_SECTIONS


def short_key(key: str) -> str:
    return _SHORT.get(key, key.rpartition(".")[2])


def problem_name(cell: Cell) -> str:
    """The name of a benchmark, or of the user's function, program or tour."""
    if function := cell.value("problem.function"):
        return str(function).rpartition(":")[2]
    if command := cell.value("problem.command"):
        return PurePath(next((word for word in command if "{folder}" in word), command[0])).name
    return PurePath(cell.value("problem.file")).stem if cell.problem == "tsp" else cell.problem


def _group_cells(cells: Iterable[Cell], key: Callable[[Cell], Any]) -> list[list[Cell]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[key(cell)].append(cell)
    return list(groups.values())


def _differing_keys(cells: Sequence[Cell], keys: Iterable[str]) -> list[str]:
    """The keys that have several values among the cells that read them."""
    return [
        key
        for key in dict.fromkeys(keys)
        if len({repr(v) for cell in cells if (v := cell.value(key, _ABSENT)) is not _ABSENT}) > 1
    ]


def _cell_label(cell: Cell, keys: Sequence[str], name: str) -> str:
    words = [name] if name else []
    for key in keys:
        value = cell.value(key, _ABSENT)
        if value is _ABSENT:
            continue
        if key in PATHS and isinstance(value, str):
            value = PurePath(value).name
        alike = sum(short_key(other) == short_key(key) for other in keys) > 1
        bare = key in _SPEAK_FOR_THEMSELVES and value != "none"
        words.append(
            format_value(value)
            if bare
            else f"{key if alike else short_key(key)}={format_value(value)}"
        )
    return " ".join(words)
