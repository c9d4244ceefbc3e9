"""The heat map of variants and problems, as lines of text."""

import bisect
import math
import textwrap

from rich.cells import set_cell_size
from rich.text import Text

from mulambda._api.printing import printable
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.ranking import ratios_to_best
from mulambda.strategies.common.words import first_few

_LIMITS, _SHADES = (1.25, 2, 5), "█▓▒░"
_NAMED_PROBLEMS = 24


def heat_map_lines(comparison: Comparison, variants: list[str], width: int) -> list[Text]:
    """A line for each variant, with a shade for its ratio to the best on each problem."""
    rows = comparison.rows[: max(1, width // 2)]
    ratios = list(map(ratios_to_best, rows))
    side = max(1, min(max(map(len, variants)), width - len(rows) - 2))
    size = 2 if side + 2 + 2 * len(rows) <= width else 1
    lines = [Text()]
    for variant in variants:
        shades = "".join(_shade(row.get(variant, math.nan)) * size for row in ratios)
        name = set_cell_size(printable(variant), side)
        lines.append(Text.assemble(name, "  ", (shades.rstrip(), "cyan")))
    key = ", ".join(f"{shade} to {limit:g}" for shade, limit in zip(_SHADES, _LIMITS, strict=False))
    names = first_few([row.problem for row in comparison.rows], min(len(rows), _NAMED_PROBLEMS))
    caption = (
        f"Ratio to the best: {key}, {_SHADES[-1]} more, · never reached. From the left: {names}"
    )
    return [*lines, Text(textwrap.fill(printable(caption), min(width, 100)), "dim")]


def _shade(ratio: float) -> str:
    if math.isfinite(ratio):
        return _SHADES[bisect.bisect_left(_LIMITS, ratio)]
    return "·" if ratio == math.inf else " "
