"""The look that a variant keeps throughout a report, and the numbers by which figures name it."""

from dataclasses import dataclass
from typing import Any

from mulambda.experiments.outputs.tables.analysis import Analysis

# Okabe and Ito's colours, which the colour-blind can tell apart, less their pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C")
_DASHES: tuple[tuple[float, ...], ...] = ((), (5, 2), (1.2, 1.6), (6, 1.6, 1.2, 1.6))
_SHAPES = ("", "circle", "triangle-up", "square")
MOST_STYLES = len(_DASHES) * len(_SHAPES)
MOST_DRAWN = 60  # variants. Those beyond the styles are thin and grey


@dataclass(frozen=True)
class LineStyle:
    colour: str
    dash: tuple[float, ...] = ()
    shape: str = ""  # of its marks
    width: float = 1.2  # 0 for marks alone

    @classmethod
    def of(cls, index: int) -> "LineStyle":
        """One of `MOST_STYLES` styles that all differ in grey too."""
        turn, place = divmod(index, len(_DASHES))
        return cls(COLOURS[index % len(COLOURS)], _DASHES[place], _SHAPES[turn % len(_SHAPES)])

    def as_data(self) -> dict[str, Any]:
        return vars(self)


FAINT = LineStyle("#C4C4C4", width=0.5)


class Roster:
    """A campaign's variants and problems in order. Of many variants, the best come first."""

    def __init__(self, analysis: Analysis) -> None:
        self.variants = analysis.comparison.variants
        self.styled = len(self.variants)  # the first ones, which have a style of their own
        if self.styled > MOST_STYLES:
            self.variants = [place.variant for place in analysis.ranking.places]
            self.styled = len(COLOURS)
        self.problems = list(dict.fromkeys(analysis.results.labels.problem.values()))
        self.variant_number = {name: number for number, name in enumerate(self.variants)}
        self.problem_number = {name: number for number, name in enumerate(self.problems)}

    @property
    def styles(self) -> list[LineStyle]:
        """Those of the variants that are drawn until the reader chooses others."""
        faint = min(len(self.variants), MOST_DRAWN) - self.styled
        return [*map(LineStyle.of, range(self.styled)), *[FAINT] * faint]
