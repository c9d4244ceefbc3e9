"""The colour and dashes that a variant keeps throughout a report."""

import math
from dataclasses import dataclass
from typing import Any

from mulambda.experiments.results.comparison import Comparison

# Okabe and Ito's colours, which the colour-blind can tell apart, less their pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C")
DASHES: tuple[tuple[float, ...], ...] = ((), (4, 1.5), (1, 1.2), (5, 1.3, 1, 1.3))
_MOST_LINES = 2 * len(COLOURS)  # with more variants, only the best get one, each in its colour
MOST_PANELS = 30


@dataclass(frozen=True)
class LineStyle:
    colour: str
    dashes: tuple[float, ...]
    marker: str = ""
    has_line: bool = True

    @classmethod
    def of(cls, index: int) -> "LineStyle":
        return cls(COLOURS[index % len(COLOURS)], DASHES[index // len(COLOURS) % len(DASHES)])

    def plot_options(self) -> dict[str, Any]:
        style = (0, self.dashes) if self.dashes else "-" if self.has_line else "none"
        return {"color": self.colour, "linestyle": style, "marker": self.marker or None}


def variant_styles(comparison: Comparison) -> dict[str, LineStyle]:
    """The line style of each variant that is drawn. Of too many, the best by rank are."""
    variants = comparison.variants
    if len(variants) > _MOST_LINES:
        ranks = comparison.mean_ranks
        variants = sorted(variants, key=lambda v: ranks.get(v, math.inf))[: len(COLOURS)]
    return {variant: LineStyle.of(index) for index, variant in enumerate(variants)}
