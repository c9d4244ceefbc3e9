"""Short names for a table's rows and columns, from the settings that tell its cells apart."""

import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from mulambda.experiments.config.keys import PATHS, ROW_SECTIONS, format_value, section_of
from mulambda.experiments.planning.cell import Cell
from mulambda.strategies.common.errors import InputError, unknown_name_error

_ABSENT = object()
_SPEAK_FOR_THEMSELVES = ("strategy", "strategy.selection", "strategy.adaptation", "parallel")
# Their defaults depend on the problem, so they may differ down a column although nobody set them.
_MAKE_ANOTHER_VARIANT = (*_SPEAK_FOR_THEMSELVES, "simulate")
_PEERS_CHOICE = {
    "scipy": "strategy.method",
    "optuna": "strategy.sampler",
    "pymoo": "strategy.algorithm",
}
# Their parts would read like variables, and objectives in another order are another problem.
_WHOLE = ("problem.objectives", "problem.reference")
_LONGEST_VALUE = 40
LIMITS = "problem.limits."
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
        renames: Mapping[str, str] | None = None,
    ) -> None:
        row_keys = [key for key in given if is_row_key(key) and key != "problem"]
        column_keys = [key for key in given if not is_row_key(key)]
        self.problem: dict[str, str] = {}
        for same in _group_cells(cells, problem_name):
            keys = _differing_keys(same, row_keys)
            self.problem |= {cell.id: _cell_label(cell, keys, problem_name(cell)) for cell in same}
        versions = list(dict.fromkeys(["", *(cell.code for cell in cells)]))
        for cell in (cell for cell in cells if cell.code):
            if any(other.code != cell.code for other in cells):
                self.problem[cell.id] += f" edit={versions.index(cell.code)}"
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
            twins = _group_cells(cells, self._place)
            _disambiguate_labels(twins, self.variant, lambda key: not is_row_key(key))
            for alike in _group_cells(cells, self._place):
                for cell in alike if len(alike) > 1 else ():  # values that print the same
                    self.variant[cell.id] += f" {cell.id[:6]}"
        if renames:
            self.variant = {key: renamed(label, renames) for key, label in self.variant.items()}
        self.variant_in_any_campaign = dict(self.variant)
        for cell in (cell for cell in cells if cell.campaign):
            self.variant[cell.id] += f" ({cell.campaign})"

    def _place(self, cell: Cell) -> tuple[str, str, str]:
        return self.problem[cell.id], self.variant[cell.id], cell.campaign


def renamed(label: str, renames: Mapping[str, str]) -> str:
    """A variant's other name or, if it has none, its label with those of its words."""
    words = (
        renames.get(word) or "=".join(renames.get(part) or part for part in word.split("=", 1))
        for word in label.split(" ")
    )
    return renames.get(label) or " ".join(words)


def check_renames(labels: Labels, renames: Mapping[str, str]) -> None:
    """Refuse a name that no variant has, and one that would make two variants alike."""
    own = set(labels.variant_in_any_campaign.values())
    words = own | {word for label in own for word in label.split(" ")}
    words |= {part for word in words for part in word.split("=", 1)}
    for name in (name for name in renames if name not in words):
        raise unknown_name_error("variant in figure.labels", name, words)
    if len({renamed(label, renames) for label in own}) < len(own):
        raise InputError("figure.labels gives two variants the same name.")


def _disambiguate_labels(
    groups: list[list[Cell]], labels: dict[str, str], counts: Callable[[str], bool]
) -> None:
    """Add to the labels of each group whichever keys differ within it."""
    for group in groups:
        keys = filter(counts, dict.fromkeys(key for cell in group for key in cell.settings))
        values = ((key, [cell.written(key, _ABSENT) for cell in group]) for key in keys)
        if differing := [part for pair in values for part in _differing_parts(*pair)]:
            for cell in group:
                found = ((short_key(key), cell.written(key, _ABSENT)) for key in differing)
                words = (f"{key}={value_text(v)}" for key, v in found if v is not _ABSENT)
                labels[cell.id] = " ".join([labels[cell.id], *words])


def is_row_key(key: str) -> bool:
    return section_of(key) in ROW_SECTIONS


def short_key(key: str) -> str:
    if key.startswith(LIMITS):
        return key.removeprefix(LIMITS)
    return _SHORT.get(key, key.rpartition(".")[2])


def problem_name(cell: Cell) -> str:
    """The name of a benchmark, or of the user's function, program or tour."""
    if function := cell.value("problem.function"):
        return str(function).rpartition(":")[2]
    if templates := cell.value("problem.templates"):
        return PurePath(next(iter(templates))).name
    if command := cell.value("problem.command"):
        return PurePath(next((word for word in command if "{folder}" in word), command[0])).name
    if cell.problem == "tsp" and (file := cell.value("problem.file")):
        return PurePath(file).stem
    return cell.problem


def _group_cells(cells: Iterable[Cell], key: Callable[[Cell], Any]) -> list[list[Cell]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[key(cell)].append(cell)
    return list(groups.values())


def _differing_keys(cells: Sequence[Cell], keys: Iterable[str]) -> list[str]:
    """The keys that have several values among the cells that read them."""
    found = []
    for key in dict.fromkeys(keys):
        values = [v for cell in cells if (v := cell.written(key, _ABSENT)) is not _ABSENT]
        found += _differing_parts(key, values)
    return list(dict.fromkeys(found))


def _differing_parts(key: str, values: list[Any]) -> list[str]:
    """The key if its values differ; for mappings, the keys within that do."""
    if len(set(map(repr, values))) < 2:
        return []
    have_parts = all(isinstance(v, dict) and all(map(_is_plain_name, v)) for v in values)
    if key in _WHOLE or not have_parts:
        return [key]
    names = dict.fromkeys(name for value in values for name in value)
    parts = ((f"{key}.{name}", [value.get(name, _ABSENT) for value in values]) for name in names)
    return [found for part in parts for found in _differing_parts(*part)]


def _is_plain_name(name: Any) -> bool:
    return isinstance(name, str) and "." not in name


def _cell_label(cell: Cell, keys: Sequence[str], name: str) -> str:
    words = [name] if name else []
    for key in keys:
        if (value := cell.written(key, _ABSENT)) is _ABSENT:
            continue
        text = (
            PurePath(value).name if key in PATHS and isinstance(value, str) else value_text(value)
        )
        speaks = key in _SPEAK_FOR_THEMSELVES or _PEERS_CHOICE.get(cell.value("strategy")) == key
        words.append(text if speaks and value != "none" else f"{distinct_key(key, keys)}={text}")
    return " ".join(words)


def value_text(value: Any) -> str:
    """A setting's value for a label, with the keys in a formula by their short names."""
    text = re.sub(r"\$\{([\w.]+)\}", lambda found: short_key(found[1]), format_value(value))
    is_long = isinstance(value, dict | list) and len(text) > _LONGEST_VALUE
    return (
        f"{text[: _LONGEST_VALUE - 6]}…{zlib.crc32(text.encode()) % 2**16:04x}" if is_long else text
    )


def distinct_key(key: str, keys: Sequence[str]) -> str:
    """A key's short name, or as much of its end as tells it from the others."""
    alike = [other for other in keys if other != key and short_key(other) == short_key(key)]
    if not alike:
        return short_key(key)
    end = ".".join(key.split(".")[-2:])
    return key if any(other.endswith(f".{end}") for other in alike) else end
