"""Which study a changed cell goes on with, and which cells that closes."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mulambda.experiments.config.keys import section_of
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.studies import LIMITS, group_limit_sweeps, identity_without_stop
from mulambda.experiments.problems.known import QUESTION_KEYS, objective_identity

_LOG = logging.getLogger("mulambda")


@dataclass(frozen=True)
class Revision:
    """What a command has changed in a campaign."""

    keys: Collection[str]
    is_sweep: bool = False  # some key has several values, or had them
    is_trusted: bool = False  # the user says that the earlier results still hold

    @property
    def keeps_the_variant(self) -> bool:
        """Whether it only asks another question of the same searches."""
        heads = (".".join(key.split(".")[:2]) for key in self.keys)
        return all(head in QUESTION_KEYS or section_of(head) == "stop" for head in heads)


def join_studies(earlier: Sequence[Cell], wanted: Sequence[Cell], change: Revision) -> bool:
    """Give each wanted cell the study of the earlier cell that it was changed from, if any.

    If all of the campaign has moved on in this way, the earlier cells are closed, and the answer
    is true. Cells that are compared never join one study.
    """
    earlier = [cell for cell in earlier if cell.slow and cell.user_defined]
    group_limit_sweeps(earlier)
    studies = {_study_of(cell) for cell in earlier if not cell.closed}
    is_comparison = len(studies) > 1 or any(cell.runs > 1 for cell in (*earlier, *wanted))
    is_new_budget = is_comparison and all(section_of(key) == "stop" for key in change.keys)
    searches = set(map(identity_without_stop, earlier))
    claims = defaultdict(list)
    for cell in wanted if change.keeps_the_variant or not is_comparison else ():
        if is_new_budget and identity_without_stop(cell) not in searches:
            continue  # its settings follow the budget, and known results would favour it
        if study := _nearest_study(cell, earlier, change):
            claims[study].append(cell)
    claims_kept = {study: cells for study, cells in claims.items() if _may_share(cells)}
    for study, cells in claims_kept.items():
        members = [cell for cell in earlier if _study_of(cell) == study]
        for cell in (*members, *cells):
            cell.study = study
        _trust_or_warn(members, cells[0], change)
    if change.is_sweep or is_new_budget or sum(map(len, claims_kept.values())) < len(wanted):
        return False
    ids = {cell.id for cell in wanted}
    for cell in (cell for cell in earlier if cell.study in claims_kept):
        cell.closed = cell.id not in ids
    return True


def trust_earlier_code(cells: Sequence[Cell]) -> None:
    """Let each study's results count as those of its latest code."""
    latest = {cell.study: cell.code for cell in cells if cell.study and not cell.closed}
    for cell in cells:
        cell.code = latest.get(cell.study, cell.code)


def _study_of(cell: Cell) -> str:
    return cell.study or cell.id


def _nearest_study(cell: Cell, earlier: Sequence[Cell], change: Revision) -> str:
    """The study of the most similar cell of the same objective; empty if that is unclear."""
    if held := [old for old in earlier if old.id == cell.id]:
        return _study_of(held[0])
    by_distance = defaultdict(set)
    for old in earlier if cell.slow and cell.user_defined else ():
        is_trusted = change.is_trusted or _names_a_former_value(cell, old)
        is_same = is_trusted or objective_identity(old.settings) == objective_identity(
            cell.settings
        )
        if is_same and (old.name, old.value("seed")) == (cell.name, cell.value("seed")):
            distance = sum(1 for _ in _differences(old.settings, cell.settings))
            by_distance[old.closed, distance].add(_study_of(old))
    nearest = by_distance[min(by_distance)] if by_distance else set()
    return nearest.pop() if len(nearest) == 1 else ""


def _differences(old: Any, new: Any) -> Iterator[None]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old.keys() | new.keys():
            yield from _differences(old.get(key), new.get(key))
    elif old != new:
        yield


def _may_share(cells: Sequence[Cell]) -> bool:
    """Whether these cells are no rivals: they differ in limits alone, or in stop rules alone."""
    kinds = (
        {cell.identity_without(LIMITS) for cell in cells},
        set(map(identity_without_stop, cells)),
    )
    return 1 in map(len, kinds)


def _names_a_former_value(cell: Cell, old: Cell) -> bool:
    """Whether a cell says what a variable `was` that an old cell lacks."""
    before = old.value("problem.variables") or {}
    return any(name not in before for name in _with_former_values(cell))


def _trust_or_warn(members: Sequence[Cell], cell: Cell, change: Revision) -> None:
    """Let results of other code count as today's, if the user says so.

    Adding a variable changes the code, and its `was` vouches for the code just before.
    """
    lacking = [old for old in members if _names_a_former_value(cell, old)]
    said = {name for old in members for name in _with_former_values(old)}
    is_newly_said = not set(_with_former_values(cell)) <= said
    trusted = {lacking[-1].code} if lacking and is_newly_said else set()
    for old in members:
        if change.is_trusted or old.code in trusted:
            old.code = cell.code
    if any(old.code != cell.code for old in members if not old.closed):
        _LOG.warning(
            "The objective's code or templates have changed, so the earlier results are not used. "
            "If they still hold, go on with known set to the campaign's own folder."
        )


def _with_former_values(cell: Cell) -> list[str]:
    variables = (cell.value("problem.variables") or {}).items()
    return [name for name, each in variables if isinstance(each, dict) and "was" in each]
