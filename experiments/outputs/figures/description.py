"""What a figure shows, whatever its size: panels with axes, and layers of marks."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from mulambda.experiments.outputs.figures.styles import LineStyle

MOST_PANELS = 30  # that are shown at once
MOST_PROBLEMS = 200  # that a page has panels for
Row = dict[str, Any]
Mark = Literal["line", "steps", "area", "band", "points", "rule", "bars", "cells", "boxes", "text"]


@dataclass(frozen=True)
class Axis:
    title: str = ""
    scale: Literal["linear", "log", "symlog", "band"] = "linear"
    other: str = ""  # the scale that a page can switch to
    ends: tuple[float, float] | None = None  # by default, those of the data
    ticks: Sequence[float] | None = None
    names: Sequence[str] | None = None  # of the places 0, 1, 2, …
    span: tuple[float, float] = (0, 1)  # of its values, from which their labels' width follows
    linear_within: float = 1  # of symlog
    is_hidden: bool = False

    @classmethod
    def of(cls, title: str, values: Any, log_from: float = 20) -> Self:
        """The axis on which a few far values do not squeeze the others into a line."""
        values = np.asarray(values, float).ravel()
        if not len(values := values[np.abs(values) < 1e200]):
            return cls(title)
        low, high = span = float(values.min()), float(values.max())
        sizes = np.abs(values[values != 0])
        if low > 0:
            is_wide = high >= log_from * low
            return cls(title, *(("log", "linear") if is_wide else ("linear", "log")), span=span)
        if not len(sizes):
            return cls(title)
        usual = float(np.quantile(sizes, 0.25))
        axis = cls(title, span=span, linear_within=10.0 ** math.ceil(math.log10(usual)))
        if sizes.max() > 2.5 * log_from * usual:
            return replace(axis, scale="symlog", other="linear")
        return replace(axis, other="symlog")


@dataclass(frozen=True)
class Layer:
    """Marks of one kind. Each row is a series, whose lists have an item for each mark.

    A row has `x` and `y`, and may have `x2`, `y2`, a `text` to show, a `tip`, and a `shade` from 0
    to 1. A click on a mark with a `design` shows that text below the figure.

    With `v` or `p`, it belongs to that variant or problem, and without a `style` it takes its
    variant's. A mark without `x` or `y` spans the panel or, as a point, lies along its top. A
    text with `dodge` moves down by that many lines where its neighbours are close. A `text` must
    be `plain_text`: other signs make vl-convert abort the process.
    """

    mark: Mark
    rows: list[Row]
    style: LineStyle | None = None  # of all rows
    x: Sequence[float] | None = None  # of all rows
    # How a variant's rows of the chosen problems become one: the mean of y, or the share below x.
    combine: Literal["", "mean", "share"] = ""
    size: float = 14  # of a point, in square points


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    layers: list[Layer]
    problem: int | None = None
    rows: float = 0  # its height in lines of text, where it is a list
    aspect: float = 0  # or its height over its width, where it is a picture


@dataclass(frozen=True)
class Figure:
    name: str  # of its files
    title: str
    caption: str
    panels: list[Panel]
    legend: dict[str, LineStyle] = field(default_factory=dict)
    shows_variants: bool = False  # each in its style, and so they make its legend


def numbers(values: Iterable[Any], digits: int = 7) -> list[float | None]:
    """Numbers as JSON can hold them. Leading digits that half of them share do not count."""
    plain = values.tolist() if isinstance(values, np.ndarray) else list(values)
    ordered = sorted({value for value in plain if abs(value) < 1e200})
    if len(ordered) > 1 and (middle := ordered[len(ordered) // 2]):
        gap = min(filter(None, (middle - ordered[0], ordered[-1] - middle)))
        digits += int(math.log10(max(1, abs(middle) / gap)))
    rounded = (float(f"{value:.{digits}g}") if abs(value) < 1e200 else None for value in plain)
    return [int(v) if v is not None and v.is_integer() and abs(v) < 1e9 else v for v in rounded]
