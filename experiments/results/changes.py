"""Where a new campaign is better or worse than an old one, variant by variant."""

from dataclasses import dataclass

from mulambda.experiments.planning.labels import Labels
from mulambda.experiments.results import statistics
from mulambda.experiments.results.comparison import Comparison, ComparisonEntry, ComparisonRow

OLD, NEW = "old", "new"


@dataclass
class Change:
    """A variant on a problem, which both campaigns have run."""

    row: ComparisonRow
    variant: str
    old: ComparisonEntry
    new: ComparisonEntry
    p_value: float = 1.0  # with Holm's correction over all changes
    verdict: str = "same"  # or better or worse, if that is significant


def find_changes(comparison: Comparison, labels: Labels) -> list[Change]:
    changes = []
    for row in comparison.rows:
        held = {
            (labels.variant_in_any_campaign[entry.cell.id], entry.cell.campaign): entry
            for entry in row.entries.values()
        }
        shared = (v for v, campaign in held if campaign == OLD and (v, NEW) in held)
        changes += [Change(row, v, held[v, OLD], held[v, NEW]) for v in shared]
    tests = [statistics.rank_sum(c.old.run_standings, c.new.run_standings) for c in changes]
    corrected = statistics.holm([p for p, _ in tests])
    for change, (_, is_behind), p in zip(changes, tests, corrected, strict=True):
        change.p_value = p
        if change.old.broken != change.new.broken:  # that needs no test
            change.verdict = "worse" if change.new.broken else "better"
        elif p < statistics.LEVEL and not change.new.broken:
            change.verdict = "worse" if is_behind else "better"
    return changes
