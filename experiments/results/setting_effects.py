"""What each swept setting does to a variant's mean rank."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import distinct_key, is_row_key, renamed, value_text
from mulambda.experiments.results.comparison import Comparison
from mulambda.strategies.compiled import Vector

_ABSENT = object()


@dataclass(frozen=True)
class SettingEffect:
    name: str
    by_problem: dict[str, Vector]  # each value's rank on each problem, in the order of the sweep

    @cached_property
    def ranks(self) -> dict[str, float]:
        return {value: float(ranks.mean()) for value, ranks in self.by_problem.items()}

    @property
    def best(self) -> str:
        return min(self.ranks, key=self.ranks.__getitem__)

    @property
    def worst(self) -> str:
        return max(reversed(self.ranks), key=self.ranks.__getitem__)

    @property
    def size(self) -> float:
        """The gap from best to worst, taken on each problem, so that no win cancels a loss."""
        return float(np.ptp(list(self.by_problem.values()), axis=0).mean())

    @property
    def wins(self) -> int:
        """The problems on which the best value is best too."""
        least = np.min(list(self.by_problem.values()), axis=0)
        return int(np.isclose(self.by_problem[self.best], least).sum())


def setting_effects(
    comparison: Comparison, swept: list[str], renames: Mapping[str, str]
) -> list[SettingEffect]:
    """The effects of the settings that tell variants apart, the largest first."""
    cells = {v: entry.cell for row in comparison.rows for v, entry in row.entries.items()}
    ranked = [(cells[variant], ranks) for variant, ranks in comparison.ranks.items()]
    keys = [key for key in swept if not is_row_key(key)]
    effects = []
    for key in keys:
        ranks = {renamed(v, renames): r for v, r in _ranks_by_value(ranked, key, keys).items()}
        if len(ranks) > 1:
            effects.append(SettingEffect(renamed(distinct_key(key, keys), renames), ranks))
    return sorted(effects, key=lambda effect: -effect.size)


def _ranks_by_value(
    ranked: list[tuple[Cell, Vector]], key: str, keys: list[str]
) -> dict[str, Vector]:
    """Where it can, it averages only over the other settings that were run with every value.

    Otherwise a value would gain from the impossible partners that it was spared.
    """
    groups: dict[str, dict[str, Vector]] = defaultdict(dict)
    values: dict[str, None] = {}
    for cell, rank in ranked:
        if (value := cell.written(key, _ABSENT)) is not _ABSENT:
            others = [cell.name, cell.campaign, *(cell.written(k) for k in keys if k != key)]
            groups[repr(others)][text := value_text(value)] = rank
            values[text] = None
    fair = [group for group in groups.values() if len(group) == len(values)] or groups.values()
    return {
        value: np.mean([group[value] for group in fair if value in group], axis=0)
        for value in values
    }
