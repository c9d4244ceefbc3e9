"""The variants in order over all problems."""

import math
from dataclasses import dataclass

from mulambda.experiments.results.comparison import Comparison, ComparisonRow
from mulambda.experiments.results.statistics import LEVEL, critical_difference

MOST_COLUMNS = 8  # with more variants than this, the ranking comes before the table


@dataclass
class RankedVariant:
    variant: str
    mean_rank: float = math.nan  # NaN if errors ended all of its runs
    wins: int = 0  # the problems on which it is best, alone or not
    solved: int = 0  # those on which some run reached the target
    successes: int = 0
    runs: int = 0
    failed: int = 0
    # best, tied (not significantly behind), worse or dropped; empty if no test can tell
    mark: str = ""
    dropped_after: int | None = None  # the runs that it had when a race dropped it


@dataclass
class Ranking:
    places: list[RankedVariant]  # the best first
    critical_difference: float | None  # where Friedman's test applies

    @property
    def is_large(self) -> bool:
        return len(self.places) > MOST_COLUMNS


def rank_variants(comparison: Comparison) -> Ranking:
    ranks = comparison.mean_ranks
    places = {v: RankedVariant(v, ranks.get(v, math.nan)) for v in comparison.variants}
    for row in comparison.problems:
        for variant, entry in row.entries.items():
            place = places[variant]
            place.wins += entry.mark == "best"
            place.solved += entry.successes > 0
            place.successes += entry.successes
            place.runs += entry.runs
            place.failed += entry.failed
    for variant, runs in comparison.dropped.items():
        places[variant].mark = "dropped"
        places[variant].dropped_after = runs
    left = comparison.ranks_of_those_left
    difference = None
    if comparison.friedman_p is not None:
        difference = critical_difference(len(left), comparison.ranked_problems)
    least = min(ranks.values(), default=0)
    for variant, rank in left.items():
        if len(comparison.problems) == 1:  # the test of single runs says more than one rank could
            places[variant].mark = comparison.problems[0].entries[variant].mark
        elif rank == least:
            places[variant].mark = "best"
        elif difference is not None and difference < len(left) - 1:
            is_behind = (comparison.friedman_p or 0) < LEVEL and rank - least > difference
            places[variant].mark = "worse" if is_behind else "tied"
    # Until every variant has run some problem there are no ranks, and the first problem decides.
    so_far = ranks or next((row.standings for row in comparison.rows), {})
    order = sorted(places, key=lambda v: (so_far.get(v, math.inf), -places[v].wins))
    return Ranking([places[variant] for variant in order], difference)


def ratios_to_best(row: ComparisonRow) -> dict[str, float]:
    """How many times worse than the best each variant is: inf if it has no result.

    Values whose signs differ, or that include 0, have no ratio, which NaN stands for. Nor have
    the few runs of a dropped variant.
    """
    if not row.standings:
        return {}
    best = row.entries[min(row.standings, key=row.standings.__getitem__)].value
    ratios = {}
    for variant, entry in row.entries.items():
        if entry.cell.dropped_after:
            ratios[variant] = math.nan
        elif not math.isfinite(entry.value):
            ratios[variant] = math.inf
        elif entry.value == best:
            ratios[variant] = 1.0
        elif min(entry.value, best) > 0 or max(entry.value, best) < 0:
            ratios[variant] = max(entry.value / best, best / entry.value)
        else:
            ratios[variant] = math.nan
    return ratios
