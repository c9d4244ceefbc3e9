"""A figure for a paper: its panels and its legend at a given width, as SVG and PDF."""

import math
from dataclasses import replace
from pathlib import Path

from mulambda.experiments.outputs.figures.description import MOST_PANELS, Axis, Figure, Panel
from mulambda.experiments.outputs.figures.names import letters_in, shortened, with_symbols
from mulambda.experiments.outputs.figures.styles import FAINT, LineStyle, Roster
from mulambda.experiments.outputs.figures.vega import panel_spec, vega_config
from mulambda.experiments.outputs.figures.vega_axes import LETTER, Spec, label_letters
from mulambda.platform.folder.lines import to_json

# All lengths are in points, which the PDF keeps.
FONT = 8.0
_LETTER = LETTER * FONT
_LINE = 10.0
_NARROWEST_PANEL = 118
_SAMPLE = 24  # of a line in the legend


def save_figure(figure: Figure, roster: Roster, width: float, folder: Path) -> None:
    import vl_convert

    svg = vl_convert.vega_to_svg(to_json(paper_spec(figure, roster, width)), allowed_base_urls=[])
    sized = svg.replace(f'width="{width:g}" height="', f'width="{width:g}pt" height="', 1)
    (folder / f"{figure.name}.pdf").write_bytes(vl_convert.svg_to_pdf(svg))
    (folder / f"{figure.name}.svg").write_text(
        sized.replace('" viewBox', 'pt" viewBox', 1), "utf-8"
    )


def paper_spec(figure: Figure, roster: Roster, width: float) -> Spec:
    """The whole figure in Vega's grammar. Its parts are placed here, so that its width is exact."""
    panels = figure.panels[:MOST_PANELS]
    is_list = any(label_letters(panel.y) > 3 and panel.rows for panel in panels)
    is_tight = width < 300 or len(panels) > 12
    narrowest = _NARROWEST_PANEL * (1 if is_tight and not is_list else 1.3)
    most = max(1, min(4, int(width // narrowest)))
    columns = math.ceil(len(panels) / math.ceil(len(panels) / most))
    grid = _Grid(panels, columns, width)
    marks = [grid.group(index) for index in range(len(panels))]
    legend, height = _legend(_entries(figure, roster), width, grid.height)
    styles = [style.as_data() for style in roster.styles]
    values = {"styles": styles, "drawn": len(styles), "zoom": 1}
    values |= {"chosen": [1] * len(roster.variants), "problems": [1] * len(roster.problems)}
    return {
        "width": width,
        "height": math.ceil(height),
        "autosize": "none",
        "background": "white",
        "config": vega_config(FONT),
        "signals": [{"name": name, "value": value} for name, value in values.items()],
        "marks": marks + legend,
    }


class _Grid:
    """Panels in rows. Titles of axes that all share stand only at the left and the bottom."""

    def __init__(self, panels: list[Panel], columns: int, width: float) -> None:
        self._columns = columns
        first = panels[0]
        self._shares_x = all(panel.x.title == first.x.title for panel in panels)
        self._shares_y = all(panel.y.title == first.y.title for panel in panels)
        self._margin = _LINE * bool(self._shares_y and first.y.title)
        self._cell = cell = (width - self._margin) / columns
        self._panels = panels = [_for_paper(panel, cell) for panel in panels]
        self._titles = shortened([with_symbols(p.title) for p in panels], int(cell / _LETTER) - 2)
        has_y_titles = not self._shares_y and any(panel.y.title for panel in panels)
        labels = max(label_letters(panel.y) for panel in panels)
        has_names = any(panel.y.names for panel in panels)  # whose letters may be wide
        self._left = 7 + 4 * has_names + _LETTER * labels + _LINE * has_y_titles
        last = max(label_letters(panel.x) * (panel.x.names is None) for panel in panels)
        self._width = max(20, cell - self._left - max(10, _LETTER * last / 2))
        self._above = 3 + _LINE * any(self._titles)
        self._heights = list(map(self._plot_height, panels))
        self._tops = [0.0]
        for start in range(0, len(panels), columns):
            row = range(start, min(start + columns, len(panels)))
            below = max(self._heights[index] + self._below(index) for index in row)
            self._tops.append(self._tops[-1] + self._above + below)
        self.height = self._tops[-1]

    def group(self, index: int) -> Spec:
        panel = self._panels[index]
        row, column = divmod(index, self._columns)
        if self._shares_y and column:
            panel = replace(panel, y=replace(panel.y, title=""))
        if not self._has_x_title(index):
            panel = replace(panel, x=replace(panel.x, title=""))
        height = self._heights[index]
        width = height / panel.aspect if panel.aspect else self._width
        spec = panel_spec(panel, is_slanted=self._is_slanted(panel))
        spec["signals"] += [{"name": "width", "value": width}, {"name": "height", "value": height}]
        title = self._titles[index]
        overhang = min(0, self._width + 8 - _LETTER * letters_in(title))
        spec["marks"].append(_text(title, max(overhang, 2 - self._left), -_LINE / 2 - 1))
        x = self._margin + column * self._cell + self._left + (self._width - width) / 2
        place = {"x": x, "y": self._tops[row] + self._above, "width": width, "height": height}
        return {"type": "group", "encode": _values(place), **spec}

    def _plot_height(self, panel: Panel) -> float:
        if panel.aspect:
            return min(self._width * panel.aspect, 220)
        return _LINE * panel.rows or min(max(0.62 * self._width, 60), 150)

    def _has_x_title(self, index: int) -> bool:
        return not self._shares_x or index + self._columns >= len(self._panels)

    def _is_slanted(self, panel: Panel) -> bool:
        names = panel.x.names or ()
        return len(names) * (label_letters(panel.x) + 1) * _LETTER > self._width

    def _below(self, index: int) -> float:
        x = self._panels[index].x
        labels = _LETTER * label_letters(x) if self._is_slanted(self._panels[index]) else _LINE
        return 7 + labels * (not x.is_hidden) + _LINE * bool(x.title and self._has_x_title(index))


def _for_paper(panel: Panel, width: float) -> Panel:
    """A panel whose names fit into this width."""

    def fitted(axis: Axis, letters: int, title_letters: int) -> Axis:
        (title,) = shortened([with_symbols(axis.title)], title_letters)
        names = axis.names and shortened(list(map(with_symbols, axis.names)), letters)
        return replace(axis, title=title, names=names)

    across = int(width / _LETTER)
    return replace(panel, x=fitted(panel.x, 16, across - 6), y=fitted(panel.y, across // 2, 30))


def _entries(figure: Figure, roster: Roster) -> list[tuple[str, LineStyle]]:
    entries = list(figure.legend.items())
    if figure.shows_variants and len(roster.variants) > 1:
        entries += zip(roster.variants, roster.styles[: roster.styled], strict=False)
        if faint := len(roster.styles) - roster.styled:
            entries.append((f"the next {faint} by rank", FAINT))
    return entries


def _legend(
    entries: list[tuple[str, LineStyle]], width: float, top: float
) -> tuple[list[Spec], float]:
    """The marks of a legend in columns, and where it ends."""
    letters = int((width - _SAMPLE - 12) / _LETTER)
    names = shortened([with_symbols(name) for name, _ in entries], min(letters, 60))
    each = _SAMPLE + 12 + _LETTER * max(map(letters_in, names), default=0)
    columns = max(1, min(len(entries), int(width // each)))
    marks = []
    for index, (name, (_, style)) in enumerate(zip(names, entries, strict=True)):
        row, column = divmod(index, columns)
        x = max(2, (width - columns * each) / 2) + column * each
        y = top + (row + 0.6) * _LINE
        line = {"x": x, "x2": x + _SAMPLE, "y": y, "stroke": style.colour}
        line |= {"strokeWidth": style.width, "strokeDash": style.dash}
        point = {"x": x + _SAMPLE / 2, "y": y, "fill": style.colour, "shape": style.shape}
        marks += [{"type": "rule", "encode": _values(line)}] * bool(style.width)
        marks += [{"type": "symbol", "encode": _values(point | {"size": 16})}] * bool(style.shape)
        marks.append(_text(name, x + _SAMPLE + 3, y))
    return marks, top + _LINE * math.ceil(len(entries) / columns) + 2


def _text(text: str, x: float, y: float) -> Spec:
    return {"type": "text", "encode": _values({"text": text, "x": x, "y": y, "baseline": "middle"})}


def _values(values: Spec) -> Spec:
    return {"update": {name: {"value": value} for name, value in values.items()}}
