"""Figures of how the variants stand over all problems."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mulambda.experiments.outputs.report.line_styles import COLOURS, LineStyle
from mulambda.experiments.outputs.report.panels import (
    LETTER,
    WIDTH,
    ReportFigure,
    new_panel_grid,
    set_scale,
    shorten_text,
)
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.ranking import Ranking, ratios_to_best
from mulambda.experiments.results.setting_effects import SettingEffect
from mulambda.experiments.results.statistics import LEVEL, indistinguishable_groups

_MOST_IN_MAP = 60  # variants, and problems
_MOST_IN_DIAGRAM = 24
_MOST_EFFECTS = 9
_MOST_VALUES = 20
_DARKEST_RATIO = 30
_ROW = 0.2  # inches


def main_effects(effects: list[SettingEffect]) -> ReportFigure:
    shown = effects[:_MOST_EFFECTS]
    columns = min(3, len(shown))
    tallest = min(_MOST_VALUES, max(len(e.ranks) for e in shown))
    height = 0.9 + _ROW * tallest
    rows = math.ceil(len(shown) / columns)
    figure = Figure((WIDTH, rows * height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    highest = max(rank for effect in shown for rank in effect.ranks.values())
    for panel, effect in zip(axes, shown, strict=False):
        kept = sorted(effect.ranks, key=effect.ranks.__getitem__)[:_MOST_VALUES]
        values = [value for value in effect.ranks if value in kept]
        colours = [COLOURS[0] if value == effect.best else "#A6A6A6" for value in values]
        panel.barh(range(len(values)), [effect.ranks[v] for v in values], 0.7, color=colours)
        panel.set_yticks(range(len(values)), [shorten_text(value, 24) for value in values])
        panel.set(xlim=(0, 1.05 * highest), ylim=(tallest - 0.4, -0.6), xlabel="mean rank")
        panel.set_title(effect.name, loc="left", fontsize=9.5)
        panel.grid(visible=False, axis="y")
    for panel in axes[len(shown) :]:
        panel.set_visible(False)
    caption = "The mean rank of the variants with each value. Shorter is better."
    return ReportFigure("main_effects", "Each setting's values", caption, figure)


def ratio_map(comparison: Comparison, ranking: Ranking) -> ReportFigure:
    variants = [place.variant for place in ranking.places[:_MOST_IN_MAP]]
    rows = comparison.rows[:_MOST_IN_MAP]
    columns = [ratios_to_best(row) for row in rows]
    ratios = np.array([[column.get(v, math.nan) for column in columns] for v in variants])
    names = [shorten_text(v, 48) for v in variants]
    problems = [shorten_text(r.problem, 28) for r in rows]
    left = 0.2 + LETTER * 0.92 * max(map(len, names))
    above = 0.25 + 0.055 * max(map(len, problems))
    height = _ROW * len(variants)
    width = min(WIDTH - left - 0.7, 0.9 * len(rows))
    figure = Figure((WIDTH, total := above + height + 0.1))
    panel = figure.add_axes((left / WIDTH, 0.1 / total, width / WIDTH, height / total))
    scale = LogNorm(1, _DARKEST_RATIO, clip=True)
    shades = np.asarray(scale(np.where(np.isfinite(ratios), ratios, 1).ravel())).reshape(
        ratios.shape
    )
    colours = colormaps["YlGnBu_r"](0.1 + 0.9 * shades)
    colours[np.isinf(ratios)] = (0.87, 0.87, 0.87, 1)
    colours[np.isnan(ratios)] = (1, 1, 1, 1)
    panel.pcolormesh(colours, edgecolors="white", linewidth=0.5)
    for (row, column), ratio in np.ndenumerate(ratios if width / len(rows) > 0.22 else []):
        if math.isfinite(ratio):
            ink = "white" if shades[row, column] < 0.35 else "black"
            place = (column + 0.5, row + 0.55, _ratio_label(ratio))
            panel.text(*place, ha="center", va="center", color=ink, fontsize=6.5)
    panel.set_yticks(np.arange(len(names)) + 0.5, names, fontsize=8)
    slanted = {"rotation": 45, "ha": "left", "rotation_mode": "anchor", "fontsize": 8}
    panel.set_xticks(np.arange(len(rows)) + 0.5, problems, minor=False, **slanted)
    panel.tick_params(length=0, labeltop=True, labelbottom=False)
    panel.invert_yaxis()
    panel.grid(visible=False)
    panel.spines[:].set_visible(False)
    caption = "Each result as a multiple of the problem's best. Darker is better; grey has none."
    if len(variants) < len(ranking.places) or len(rows) < len(comparison.rows):
        caption += (
            f" It shows {len(variants)} variants, by rank, on the first {len(rows)} problems."
        )
    return ReportFigure("ratios", "Variants and problems", caption, figure)


def _ratio_label(ratio: float) -> str:
    if ratio < 999.5:
        return f"{ratio:.1f}" if ratio < 9.95 else f"{ratio:.0f}"
    return f"e{math.log10(ratio):.0f}"


def critical_difference_diagram(comparison: Comparison, ranking: Ranking) -> ReportFigure | None:
    """Demšar's diagram, unless there are too few problems for any gap to be significant."""
    difference = ranking.critical_difference
    count = len(comparison.mean_ranks)
    if difference is None or difference >= count - 1:
        return None
    places = ranking.places[: min(count, _MOST_IN_DIAGRAM)]
    ranks = [place.mean_rank for place in places]
    groups = indistinguishable_groups(ranks, difference)
    if (comparison.friedman_p or 0) >= LEVEL:
        groups = [(0, len(ranks) - 1)]
    names = [f"{shorten_text(place.variant, 40)} ({place.mean_rank:.2f})" for place in places]
    last = count if len(places) == count else math.ceil(max(ranks[-1], 1 + difference))
    side = 0.3 + LETTER * 1.05 * max(map(len, names))
    depth = 0.45 * len(groups) + 0.6 + math.ceil(len(places) / 2)
    width = min(WIDTH, 2 * side + 4.5)
    figure = Figure((width, height := 0.8 + _ROW * depth))
    panel = figure.add_axes((side / width, 0.02, 1 - 2 * side / width, _ROW * depth / height))
    panel.set(xlim=(1, last), ylim=(depth, 0), yticks=[])
    panel.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    panel.xaxis.tick_top()
    panel.grid(visible=False)
    panel.spines[:].set_visible(False)
    panel.spines["top"].set_visible(True)
    _draw_diagram(panel, ranks, names, groups, difference)
    caption = (
        f"Mean ranks over {comparison.ranked_problems} problems. A bar joins variants that "
        "Friedman's and Nemenyi's tests at 5% do not tell apart."
    ) + f" It shows the first {len(places)} of {count:,}." * (len(places) < count)
    return ReportFigure("critical_difference", "Critical difference", caption, figure)


def _draw_diagram(
    panel: Axes, ranks: list[float], names: list[str], groups: list[tuple[int, int]], gap: float
) -> None:
    first, last = panel.get_xlim()
    top = 0.45 * len(groups) + 1
    on_left = math.ceil(len(ranks) / 2)
    margin = (last - first) / 60
    for place, (rank, name) in enumerate(zip(ranks, names, strict=True)):
        is_left = place < on_left
        y = top + (place if is_left else len(ranks) - 1 - place)
        end, outwards = (first - margin, -margin) if is_left else (last + margin, margin)
        panel.plot([rank, rank, end], [0, y, y], color="black", linewidth=0.7, clip_on=False)
        panel.text(end + outwards / 2, y, name, ha="right" if is_left else "left", va="center")
    for level, (a, b) in enumerate(groups, 1):
        ends = [ranks[a] - margin / 2, ranks[b] + margin / 2]
        panel.plot(ends, [0.45 * level] * 2, color=COLOURS[1], linewidth=3, clip_on=False)
    panel.plot([1, 1 + gap], [-2.1] * 2, color="black", linewidth=1, marker="|", clip_on=False)
    panel.text(1 + gap / 2, -2.4, f"CD = {gap:.3g}", ha="center", va="bottom")


def performance_profile(
    comparison: Comparison, styles: dict[str, LineStyle]
) -> ReportFigure | None:
    """Dolan and Moré's profile, over the problems that have a target and that all variants ran."""
    rows = [r for r in comparison.problems if r.has_target and set(styles) <= set(r.entries)]
    ratios = [ratios_to_best(row) for row in rows if row.measure != "value"]
    if len(ratios) < 3 or len(styles) < 2:
        return None
    ordered = {variant: np.sort([row[variant] for row in ratios]) for variant in styles}
    ordered = {variant: found[np.isfinite(found)] for variant, found in ordered.items()}
    end = 1.3 * max(2.0, *(found.max(initial=1) for found in ordered.values()))
    measure = comparison.settings.measure
    labels = (f"expected {measure}, as a multiple of the best variant's", "share of problems")
    figure, (panel,) = new_panel_grid([f"{len(rows)} problems"], labels, styles)
    for variant, found in ordered.items():
        at = np.unique([1, *found, end])
        shares = np.searchsorted(found, at, side="right") / len(rows)
        panel.step(at, shares, where="post", **styles[variant].plot_options())
    panel.set(xlim=(1, end), ylim=(0, 1.02))
    set_scale(panel, "x", "log")
    caption = (
        "The share of problems that a variant solves within a multiple of the best one's cost. "
        "The left end counts its wins, and the right end the problems that it solves at all."
    )
    return ReportFigure("performance_profile", "Performance profile", caption, figure)
