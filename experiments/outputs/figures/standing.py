"""Figures of how the variants stand over all problems."""

import math

from mulambda.experiments.outputs.figures.description import (
    MOST_PROBLEMS,
    Axis,
    Figure,
    Layer,
    Panel,
    Row,
    numbers,
)
from mulambda.experiments.outputs.figures.styles import COLOURS, MOST_DRAWN, LineStyle, Roster
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.groups import shared_problems
from mulambda.experiments.results.ranking import Ranking, ratios_to_best
from mulambda.experiments.results.setting_effects import SettingEffect
from mulambda.experiments.results.statistics import LEVEL, indistinguishable_groups

_MOST_IN_DIAGRAM = 24
_MOST_EFFECTS = 9
_MOST_VALUES = 20
_PALEST_RATIO = 30
_THIN = LineStyle("#000000", width=0.6)


def main_effects(effects: list[SettingEffect]) -> Figure:
    shown = effects[:_MOST_EFFECTS]
    highest = max(rank for effect in shown for rank in effect.ranks.values())
    panels = []
    for effect in shown:
        kept = sorted(effect.ranks, key=effect.ranks.__getitem__)[:_MOST_VALUES]
        values = [value for value in effect.ranks if value in kept]
        bars = [
            {"x": round(effect.ranks[value], 3), "y": place, "style": LineStyle(colour).as_data()}
            for place, value in enumerate(values)
            for colour in [COLOURS[0] if value == effect.best else "#BDBDBD"]
        ]
        x = Axis("mean rank", ends=(0, 1.05 * highest))
        y = Axis(scale="band", names=values)
        panels.append(Panel(effect.name, x, y, [Layer("bars", bars)], rows=1.2 * len(values)))
    caption = "The mean rank of the variants with each value. Shorter is better."
    return Figure("main_effects", "Each setting's values", caption, panels)


def ratio_map(comparison: Comparison, ranking: Ranking, roster: Roster) -> Figure | None:
    if not (variants := [each.variant for each in ranking.places if not each.dropped_after]):
        return None
    rows = comparison.rows[:MOST_PROBLEMS]
    ratios = {roster.problem_number[row.problem]: ratios_to_best(row) for row in rows}
    series = []
    for place, variant in enumerate(variants):
        own = {p: r[variant] for p, r in ratios.items() if not math.isnan(r.get(variant, math.nan))}
        shades = (1 - math.log(ratio, _PALEST_RATIO) for ratio in own.values())
        series.append(
            {"v": roster.variant_number[variant], "y": place, "x": list(own), "p": list(own)}
            | {"shade": numbers(shades, 2), "text": list(map(_ratio_label, own.values()))}
        )
    x = Axis(scale="band", names=roster.problems)
    y = Axis(scale="band", names=variants)
    panel = Panel("", x, y, [Layer("cells", series)], rows=min(len(series), MOST_DRAWN))
    caption = "Each result as a multiple of the problem's best. Darker is better; grey has none."
    return Figure("ratios", "Variants and problems", caption, [panel])


def _ratio_label(ratio: float) -> str:
    if ratio < 999.5:
        return f"{ratio:.1f}" if ratio < 9.95 else f"{ratio:.0f}"
    return f"e{math.log10(ratio):.0f}" if ratio < math.inf else ""


def critical_difference_diagram(comparison: Comparison, ranking: Ranking) -> Figure | None:
    """Demšar's diagram, unless there are too few problems for any gap to be significant.

    All names stand on one side, so that it fits a column.
    """
    difference = ranking.critical_difference
    count = len(comparison.ranks_of_those_left)
    if difference is None or difference >= count - 1:
        return None
    places = ranking.places[: min(count, _MOST_IN_DIAGRAM)]
    ranks = [round(place.mean_rank, 3) for place in places]
    groups = indistinguishable_groups(ranks, difference)
    if (comparison.friedman_p or 0) >= LEVEL:
        groups = [(0, len(ranks) - 1)]
    last = count if len(places) == count else math.ceil(max(ranks[-1], 1 + difference))
    margin = (last - 1) / 50
    bottom = -1 - 0.45 * len(groups)
    # The best is lowest, so that no line to the axis crosses another.
    elbows: list[Row] = [
        {"tip": f"{place.variant}: mean rank {rank:g}"}
        | {"x": [1 - margin, rank, rank], "y": [row, row, bottom]}
        for row, (place, rank) in enumerate(zip(places, ranks, strict=True))
    ]
    bars = [
        {"x": [ranks[a] - margin / 2, ranks[b] + margin / 2], "y": [-0.25 - 0.45 * level] * 2}
        for level, (a, b) in enumerate(groups, 1)
    ]
    top = len(places) + 0.2
    gauge = {"x": [1, 1, 1 + difference, 1 + difference], "y": [top - 0.4, top, top, top - 0.4]}
    label = {"x": 1 + difference / 2, "y": top + 0.7, "text": f"CD = {difference:.3g}"}
    layers = [Layer("line", elbows, _THIN), Layer("line", [gauge], _THIN)]
    layers += [Layer("line", bars, LineStyle(COLOURS[1], width=2.4)), Layer("text", [label], _THIN)]
    names = [f"{place.variant} ({place.mean_rank:.2f})" for place in places]
    x = Axis("mean rank", ends=(1 - margin, last + margin))
    panel = Panel(
        "", x, Axis(ends=(bottom, top + 1.3), names=names), layers, rows=top + 1.3 - bottom
    )
    caption = (
        f"Mean ranks over {comparison.ranked_problems} problems. A bar joins variants that "
        "Friedman's and Nemenyi's tests at 5% do not tell apart."
    ) + f" It shows the first {len(places)} of {count:,}." * (len(places) < count)
    return Figure("critical_difference", "Critical difference", caption, [panel])


def performance_profile(comparison: Comparison, roster: Roster) -> Figure | None:
    """Dolan and Moré's profile, over the problems that have a target and that all variants ran."""
    with_targets = [row for row in comparison.problems if row.has_target]
    rows, variants = shared_problems(with_targets, roster.variants, roster.styled)
    variants = [variant for variant in variants if variant not in comparison.dropped]
    if sum(row.is_cost for row in rows) < 3 or len(variants) < 2:
        return None
    ratios = [ratios_to_best(row) if row.is_cost else {} for row in rows]
    end = 1.3 * max(2.0, *(r for row in ratios for r in row.values() if math.isfinite(r)))
    problems = [roster.problem_number[row.problem] for row in rows]
    series = []
    for variant in variants:
        own = (row.get(variant, math.inf) for row in ratios)
        at = numbers((ratio if ratio < end else 2 * end for ratio in own), 5)
        # The two ends belong to no problem, and so count for nothing.
        series.append(
            {
                "v": roster.variant_number[variant],
                "x": [1, *at, 1.5 * end],
                "p": [-1, *problems, -1],
            }
            | {"y": [0, *[1] * len(at), 0]}
        )
    title = f"expected {comparison.settings.measure} over the best variant's"
    x = Axis(title, "log", "linear", ends=(1, end))
    layer = Layer("steps", series, combine="share")
    panel = Panel("", x, Axis("share of problems", ends=(0, 1.02)), [layer])
    caption = (
        "The share of problems that a variant solves within a multiple of the best one's cost. "
        "The left end counts its wins, and the right end those that it solves at all. "
        f"It covers {len(rows)} problems, or those of them that are chosen."
    )
    return Figure(
        "performance_profile", "Performance profile", caption, [panel], shows_variants=True
    )
