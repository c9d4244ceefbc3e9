"""Choosing cells by patterns for the names of their variants and problems."""

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import Labels, renamed
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import first_few


def choose_cells(
    cells: Sequence[Cell], labels: Labels, table: TableSettings, renames: Mapping[str, str]
) -> list[Cell]:
    """The cells of the chosen variants and problems. A renamed variant has both of its names."""
    variants = _choose("variant", table.variants, labels.variant.values(), renames)
    problems = _choose("problem", table.problems, labels.problem.values(), {})
    chosen = [
        cell
        for cell in cells
        if labels.variant[cell.id] in variants and labels.problem[cell.id] in problems
    ]
    if not chosen:
        raise InputError("No cell is left by this choice of variants and problems.")
    if table.measure in ("seconds", "generations") or any(b.unit == "s" for b in table.budgets):
        for cell in (cell for cell in chosen if cell.is_imported):
            raise InputError(
                f"The logs of {cell.name} count evaluations, and neither seconds nor generations: "
                "leave that variant out, or ask for evaluations."
            )
    return chosen


def _choose(
    kind: str, patterns: Sequence[str], labels: Iterable[str], renames: Mapping[str, str]
) -> set[str]:
    """The labels that match some pattern, and none that begins with ~."""
    names = {label: (label, renamed(label, renames)) for label in labels}
    wanted = set[str]()
    unwanted = set[str]()
    for pattern in patterns:
        text = pattern.removeprefix("~")
        found = [label for label, own in names.items() if text in own]
        found = found or [label for label, own in names.items() if _matches(text, own)]
        if not found:
            raise InputError(f"No {kind} matches '{text}': there are {first_few(list(names))}.")
        (wanted if text == pattern else unwanted).update(found)
    return (wanted or set(names)) - unwanted


def _matches(pattern: str, names: Iterable[str]) -> bool:
    """Whether each word of a pattern matches some word of one of the names."""
    parts = [part.replace("[", "[[]") for part in pattern.split()]  # a list's, and no set of signs
    return any(
        all(any(fnmatchcase(word, part) for word in name.split()) for part in parts)
        for name in names
        if parts
    )
