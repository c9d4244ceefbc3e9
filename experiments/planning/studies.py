"""A study: cells that put questions to one objective, and so share their results."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from mulambda.experiments.config.keys import section_of
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.known import read_alike

LIMITS = "problem.limits"


def group_limit_sweeps(cells: Iterable[Cell]) -> None:
    """Make one study of new cells that differ in their limits alone."""
    siblings = defaultdict(list)
    for cell in cells:
        if cell.slow and cell.value(LIMITS):
            siblings[cell.name, cell.identity_without(LIMITS)].append(cell)
    for group in (group for group in siblings.values() if len(group) > 1):
        study = next((cell.study for cell in group if cell.study), group[0].id)
        for cell in group:
            cell.study = cell.study or study


def donors_of(cell: Cell, cells: Iterable[Cell]) -> list[Cell]:
    """The cells whose results a cell's runs begin with, each from the run with its number.

    Cells that differ only in their stop rules have the same run, and share its journal instead.
    """
    if not cell.study:
        return []
    family = (cell.study, cell.code, cell.campaign)
    return [
        other
        for other in cells
        if (other.study, other.code, other.campaign) == family
        and identity_without_stop(other) != identity_without_stop(cell)
        and read_alike(other.settings, cell.settings)
    ]


def rivals_of(cell: Cell, cells: Iterable[Cell]) -> list[Cell]:
    """The donors whose points may be a cell's best, since they have passed its `feasible`."""
    donors = donors_of(cell, cells)
    return [
        c for c in donors if cell.value("problem.feasible") in (None, c.value("problem.feasible"))
    ]


def in_turns(cells: Iterable[Cell]) -> Iterator[list[Cell]]:
    """Groups of cells to run in turn, so that each cell knows its study's earlier ones."""
    turns = defaultdict(list)
    places = defaultdict[str, int](int)
    for cell in cells:
        turns[places[cell.study]].append(cell)
        places[cell.study] += bool(cell.study)
    yield from turns.values()


def identity_without_stop(cell: Cell) -> str:
    """A key that is equal for cells that differ in their stop rules, and in what follows those."""
    stop = (key for key in cell.settings if section_of(key) == "stop")
    return cell.identity_without(*stop, "search.find_scale", "search.end_with_lshade")
