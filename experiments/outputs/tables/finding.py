"""A comparison's result in one sentence."""

import math
from collections.abc import Callable
from dataclasses import replace

from mulambda.experiments.outputs.tables.captions import measure_name
from mulambda.experiments.outputs.tables.layout import row_texts
from mulambda.experiments.results.comparison import Comparison, ComparisonEntry, ComparisonRow
from mulambda.experiments.results.statistics import LEVEL
from mulambda.strategies.common.words import counted, first_few


def finding(comparison: Comparison) -> str:
    """A comparison's result in one sentence, which claims no more than the tests support."""
    rows = comparison.problems
    if not rows:
        return "No run has finished yet."
    if all(entry.failed == entry.runs for row in comparison.rows for entry in row.entries.values()):
        return "Every run failed."
    broken = {
        v: None for row in comparison.rows for v, entry in row.entries.items() if entry.broken
    }
    if broken:
        names = first_few(list(broken))
        rest = finding(_only(comparison, lambda _, entry: not entry.broken))
        return f"{rest[:-1]}; {names} failed with errors."
    if comparison.dropped:
        sentence = _finding_of_a_race(comparison)
        if led := [row.problem for row in comparison.rows if row.is_led_by_dropped]:
            return (
                f"{sentence[:-1]}; but a dropped variant's few runs did best on {first_few(led)}."
            )
        return sentence
    if all(len(row.entries) == 1 for row in rows):
        return _finding_without_rivals(comparison)
    return (
        _finding_on_one_problem(rows[0]) if len(rows) == 1 else _finding_over_problems(comparison)
    )


def _only(comparison: Comparison, is_kept: Callable[[str, ComparisonEntry], bool]) -> Comparison:
    """A comparison with only some of its entries, and the rows and variants that have any."""
    rows = []
    for row in comparison.rows:
        if entries := {v: entry for v, entry in row.entries.items() if is_kept(v, entry)}:
            standings = {v: place for v, place in row.standings.items() if v in entries}
            rows.append(replace(row, entries=entries, standings=standings))
    variants = [v for v in comparison.variants if any(v in row.entries for row in rows)]
    ranks = {v: comparison.ranks[v] for v in variants if v in comparison.ranks}
    return replace(comparison, rows=rows, variants=variants, ranks=ranks)


def _finding_of_a_race(comparison: Comparison) -> str:
    left = [variant for variant in comparison.variants if variant not in comparison.dropped]
    if not left:
        return f"The race dropped {first_few(list(comparison.dropped))}."
    if len(left) == 1:
        return f"The race has left only {left[0]}."
    rest = finding(_only(comparison, lambda variant, _: variant in left))
    return f"Of the {len(left):,} variants that the race has left, {rest}"


def _finding_without_rivals(comparison: Comparison) -> str:
    rows = comparison.rows
    variants = comparison.variants
    who = variants[0] if len(variants) == 1 else "The variants"
    where = rows[0].problem if len(rows) == 1 else counted(len(comparison.problems), "problem")
    entries = [entry for row in rows if row.has_target for entry in row.entries.values()]
    if entries:
        hits = sum(e.successes for e in entries)
        runs = sum(e.runs for e in entries)
        return f"{who} reached the target in {hits:,} of {counted(runs, 'run')} on {where}."
    if len(rows) > 1:
        verb = "has no target" if len(comparison.problems) == 1 else "have no targets"
        return f"{who} ran on {where}, which {verb}."
    (entry,) = rows[0].entries.values()
    kind = " ".join(["median"] * (entry.runs > 1) + ["hypervolume"] * bool(entry.cell.objectives))
    return f"{who} reached {f'a {kind} of ' if kind else ''}{entry.median_best:.6g} on {where}."


def _finding_on_one_problem(row: ComparisonRow) -> str:
    first, second, *_ = sorted(row.entries, key=row.standings.__getitem__)
    best = row.entries[first].value
    next_best = row.entries[second].value
    if row.standings[first] == row.standings[second]:
        level = [v for v, standing in row.standings.items() if standing == row.standings[first]]
        unit = f"{'' if row.is_cost else 'a '}{measure_name(row.measure)} of"
        return f"{first_few(level)} tie on {row.problem}, with {unit} {row_texts(row)[first]}."
    if not row.is_cost:
        margin = f"a {measure_name(row.measure)} of {row_texts(row)[first]}"
    elif next_best == math.inf:
        margin = "the only runs that reached the target"
    else:
        share = 1 - best / (next_best or 1)
        margin = (
            f"{f'{share:.0%}' if share >= 0.01 else 'under 1%'} fewer {row.measure} than {second}"
        )
    close = _leaders(row) - 1
    if close < 1:
        marks = {entry.mark for entry in row.entries.values()}
        fates = {"worse": "are significantly worse", "failed": "had runs that failed"}
        fate = " or ".join(text for mark, text in fates.items() if mark in marks)
        return f"{first} is best on {row.problem}, with {margin}; all others {fate}."
    if row.has_too_few_runs:
        return (
            f"{first} leads on {row.problem}, with {margin}, but the runs are too few for a test."
        )
    rivals = f"{close} other variants are" if close > 1 else "one other variant is"
    return f"{first} leads on {row.problem}, with {margin}, but {rivals} not significantly worse."


def _finding_over_problems(comparison: Comparison) -> str:
    rows = comparison.problems

    def wins(variant: str) -> list[ComparisonRow]:
        return [
            row for row in rows if variant in row.entries and row.entries[variant].mark == "best"
        ]

    ranks = comparison.mean_ranks
    leader = min(comparison.variants, key=lambda v: (ranks.get(v, 0), -len(wins(v))))
    clear = sum(_leaders(row) == 1 for row in wins(leader))
    ran = sum(leader in row.entries for row in rows)
    among = f"{ran} problems" if ran == len(rows) else f"the {counted(ran, 'problem')} that it ran"
    sentence = f"{leader} is best on {len(wins(leader))} of {among}"
    if ties := sum(list(row.standings.values()).count(0) > 1 for row in wins(leader)):
        sentence += f" ({ties} in a tie)"
    if not all(row.has_too_few_runs for row in rows):
        sentence += f", significantly so on {clear or 'none'}"
    if ranks:
        shared = list(ranks.values()).count(ranks[leader]) > 1
        sentence += (
            f", and {'shares' if shared else 'has'} the best mean rank ({ranks[leader]:.2f})"
        )
        if comparison.ranked_problems < len(rows):
            sentence += f" on the {comparison.ranked_problems} that all variants ran"
    if comparison.friedman_p is not None and comparison.friedman_p >= LEVEL:
        sentence += ", though the ranks could be luck"
    return f"{sentence}."


def _leaders(row: ComparisonRow) -> int:
    """The number of variants that are best, or not significantly worse."""
    return sum(entry.mark not in ("worse", "failed") for entry in row.entries.values())
