"""Parallel coordinates: a thread for each point, through a pole for each of its values."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.figures.description import Axis, Layer, Panel, Row, numbers
from mulambda.experiments.outputs.figures.names import plain_text, shortened
from mulambda.experiments.outputs.figures.styles import LineStyle
from mulambda.experiments.outputs.tables.layout import value_texts
from mulambda.strategies.compiled import Vector
from mulambda.strategies.space.choices import choice_labels
from mulambda.strategies.space.variables import Variable

MOST_THREADS = 300
MOST_COORDINATES = 12
_MOST_CHOICES = 8  # that are all named


class Coordinate(NamedTuple):
    """The values along one pole. Those of a category are places among its `names`."""

    values: Vector
    is_log: bool
    names: list[str]

    @classmethod
    def of_output(cls, values: Vector) -> Self:
        return cls(values, Axis.of("", values).scale == "log", [])

    def text_of(self, name: str, thread: int) -> str:
        value = self.values[thread]
        if np.isnan(value):
            return f"{name}: none"
        return f"{name}: {self.names[int(value)] if self.names else format(value, '.12g')}"


def choice_names(variable: Variable) -> list[str]:
    return list(map(format_value, choice_labels(variable.choices)))


def threads_panel(
    columns: Mapping[str, Coordinate],
    owners: Sequence[Row],
    kinds: Sequence[str],
    styles: Mapping[str, LineStyle],
) -> Panel:
    """The panel of some threads, each with its own fields and its kind. Later kinds lie on top."""
    shares, ticks = zip(*(_shares_of(*column) for column in columns.values()), strict=True)
    poles = [{"x": [k, k], "y": [0, 1], "tip": name} for k, name in enumerate(columns)]
    layers = [Layer("line", poles, LineStyle("#444444", width=0.5))]
    for kind, style in styles.items():
        rows = [
            owner
            | {"y": numbers((column[k] for column in shares), 3)}
            | {"tip": [column.text_of(name, k) for name, column in columns.items()]}
            for k, owner in enumerate(owners)
            if kinds[k] == kind
        ]
        layers.append(Layer("line", rows, style, x=list(range(len(columns)))))
    labels = [
        {"x": k, "y": y + (0.06 if y else -0.06), "text": text}
        | {"dodge": k % 2 * ((y == 0) - (y == 1))}
        for k, texts in enumerate(ticks)
        for y, text in texts.items()
    ]
    layers.append(Layer("text", labels, LineStyle("#000000", width=0.9)))
    titles = [name + " (log)" * column.is_log for name, column in columns.items()]
    x = Axis(names=titles, ends=(-0.45, len(columns) - 0.55))
    return Panel("", x, Axis(ends=(-0.2, 1.2), is_hidden=True), layers, rows=16)


def _shares_of(values: Vector, is_log: bool, names: list[str]) -> tuple[Vector, dict[float, str]]:
    """Values from 0 to 1, and by those shares the texts of the two ends, or of a few choices."""
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.ones(1)
    ticks = np.unique(finite if 0 < len(names) <= _MOST_CHOICES else [finite.min(), finite.max()])
    if names:
        texts = shortened([plain_text(names[int(tick)]) for tick in ticks], 10)
    else:
        texts = [t.replace("e-0", "e-").replace("e+0", "e") for t in value_texts(ticks.tolist())]
    if is_log:
        values, ticks = np.log(values), np.log(ticks)
    if not np.ptp(ticks):
        return values * 0 + 0.5, {0: texts[0], 1: texts[0]}
    places = (ticks - ticks[0]) / np.ptp(ticks)
    return (values - ticks[0]) / np.ptp(ticks), dict(zip(places.tolist(), texts, strict=True))
