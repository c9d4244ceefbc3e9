"""The tables that sum a large sweep up: the ranking, and the groups, and the settings' effects."""

from dataclasses import replace

from mulambda.experiments.outputs.tables.captions import caveats, measure_name, p_text
from mulambda.experiments.outputs.tables.layout import (
    Table,
    TableField,
    entry_field,
    rank_field,
    row_texts,
    with_drop_note,
)
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.ranking import RankedVariant, Ranking, rank_variants
from mulambda.experiments.results.setting_effects import SettingEffect
from mulambda.experiments.results.statistics import LEVEL
from mulambda.strategies.common.words import counted

LEADING_VARIANTS = 12  # in a ranking that is read at a glance


def ranking_table(comparison: Comparison, ranking: Ranking, most: int | None = None) -> Table:
    """The variants in order, or the first of them."""
    shown = ranking.places[:most]
    count = len(ranking.places)
    part = f"The first {len(shown)} of {count:,} variants. " * (len(shown) < count)
    close = sum(place.mark == "tied" for place in ranking.places)
    share = f" ({counted(close, 'variant')} in all)" * bool(part and close)
    if len(comparison.problems) == 1:
        (row,) = comparison.problems
        texts = row_texts(row)
        fields = {
            v: with_drop_note(entry_field(texts[v], row, v), comparison.dropped.get(v))
            for v in texts
        }
        rows = [(place.variant, [fields.get(place.variant, TableField("–"))]) for place in shown]
        column = measure_name(row.measure)
        caption = f"{part}On {row.problem}{' (successes/runs)' * row.has_target}."
        caption = " ".join([caption, *caveats(comparison)])
        return Table("variant", [column], rows, caption, tied=Table.tied + share)
    targets = any(row.has_target for row in comparison.problems)
    failures = any(place.failed for place in ranking.places)
    rows = [
        (
            place.variant,
            [
                with_drop_note(rank_field(place.mean_rank, place.mark), place.dropped_after),
                TableField(f"{place.wins:,}", order=-place.wins),
                *[TableField(f"{place.solved:,}", order=-place.solved)] * targets,
                *[TableField(f"{place.failed:,}", order=place.failed)] * failures,
            ],
        )
        for place in shown
    ]
    columns = ["mean rank", "wins", *["solved"] * targets, *["failed runs"] * failures]
    caption = part + _ranking_caption(comparison, ranking, targets)
    return Table("variant", columns, rows, caption, tied=f"not significantly behind{share}")


def _ranking_caption(comparison: Comparison, ranking: Ranking, targets: bool) -> str:
    ranked = comparison.ranked_problems
    problems = len(comparison.problems)
    sentences = [
        f"Ranks cover {ranked:,} of the {problems:,} problems: those that all variants ran."
        if ranked < problems
        else f"Ranks cover {problems:,} problems."
    ]
    sentences += ["A problem is solved if any run reached its target."] * targets
    if (p := comparison.friedman_p) is not None:
        gap = f"Nemenyi's critical difference at 5% is {ranking.critical_difference:.3g}"
        sentences += [f"Friedman's test gives p = {p_text(p)}, "]
        sentences[-1] += f"and {gap}." if p < LEVEL else "so the order could be luck."
    return " ".join([*sentences, *caveats(comparison)])


def group_table(groups: dict[str, Comparison]) -> Table:
    """The variants' mean ranks within each group of problems."""
    rows = []
    for name, comparison in groups.items():
        places = {place.variant: place for place in rank_variants(comparison).places}
        fields = [
            replace(rank_field(place.mean_rank, place.mark), notes=_solved(place, comparison))
            for place in map(places.__getitem__, comparison.variants)
        ]
        rows.append((name, fields))
    has_counts = any(field.notes for _, fields in rows for field in fields)
    counts = " (problems on which any run reached the target/problems)" if has_counts else ""
    caption = f"Mean rank on each group's problems that all variants ran{counts}."
    variants = next(iter(groups.values())).variants
    return Table("group", variants, rows, caption, tied="not significantly behind")


def _solved(place: RankedVariant, comparison: Comparison) -> tuple[str, ...]:
    rows = [row for row in comparison.problems if row.has_target and place.variant in row.entries]
    return (f"({place.solved}/{len(rows)})",) if rows else ()


def effects_table(effects: list[SettingEffect]) -> Table:
    def value_field(effect: SettingEffect, value: str) -> TableField:
        return TableField(value, (f"({effect.ranks[value]:.1f})",), order=effect.ranks[value])

    rows = [
        (
            effect.name,
            [
                TableField(f"{effect.size:.1f}", order=-effect.size),
                value_field(effect, effect.best),
                value_field(effect, effect.worst),
                TableField(
                    f"{effect.wins:,} of {len(effect.by_problem[effect.best]):,}",
                    order=-effect.wins,
                ),
            ],
        )
        for effect in effects
    ]
    caption = (
        "A value's mean rank is in brackets. The effect is the mean gap in rank between the best "
        "and the worst value of each problem. The best value leads on the problems that it wins."
    )
    return Table("setting", ["effect", "best", "worst", "wins"], rows, caption)
