"""A panel in Vega's grammar, which a page and a paper both draw.

Its signals `styles`, `chosen` and `problems` say, by their numbers, which variants and problems are
shown, and how. Names are only ever data, and never part of an expression.
"""

from dataclasses import replace
from typing import Any

from mulambda.experiments.outputs.figures.description import Axis, Layer, Panel
from mulambda.experiments.outputs.figures.styles import COLOURS, FAINT
from mulambda.experiments.outputs.figures.vega_axes import Spec, axis_of, scale_of, symlog_ticks

_SHADES = {"name": "shade", "domain": [0, 1], "range": ["#F0F6FB", "#08427B"], "clamp": True}
_NO_RESULT = "#D9D9D9"
_MOST_BANDS = len(COLOURS)


def vega_config(font_size: float) -> Spec:
    text = {"labelFontSize": font_size, "titleFontSize": font_size, "titleFontWeight": "normal"}
    lines = {"gridColor": "#E6E6E6", "gridWidth": 0.5, "domainColor": "#444", "domainWidth": 0.6}
    ticks = {"tickColor": "#444", "tickWidth": 0.6, "tickSize": 2.5, "tickRound": False}
    room = {"labelLimit": 0, "labelSeparation": 5, "titlePadding": 3}
    return {"axis": text | lines | ticks | room, "text": {"fontSize": font_size}}


def panel_spec(panel: Panel, *, is_slanted: bool = False) -> Spec:
    """The data, scales, axes and marks of a panel. Its size and its choices come from outside."""
    layers = {f"layer{k}": layer for k, layer in enumerate(panel.layers) if layer.rows}
    sides = {"x": panel.x, "y": panel.y}
    signals = [{"name": f"{side}Zoom", "value": None} for side in sides]
    return {
        "signals": signals + [{"name": f"{s}Names", "value": a.names} for s, a in sides.items()],
        "data": [_data(name, layer) for name, layer in layers.items()],
        "marks": [mark for name, layer in layers.items() for mark in _marks(name, layer)],
        "scales": [*(scale_of(s, axis, _fields(s, layers)) for s, axis in sides.items()), _SHADES],
        "axes": [
            axis_of(side, _with_ticks(axis), is_slanted=is_slanted and side == "x")
            for side, axis in sides.items()
            if not axis.is_hidden
        ],
    }


def other_side(side: str, panel: Panel) -> Spec:
    """The scale and the axis of a side, as a page can switch to them."""
    axis = getattr(panel, side)
    spec = panel_spec(replace(panel, **{side: replace(axis, scale=axis.other)}))
    (scale,) = (each for each in spec["scales"] if each["name"] == side)
    (ticks,) = (each for each in spec["axes"] if each["scale"] == side)
    return {"scale": scale, "axis": ticks}


def _with_ticks(axis: Axis) -> Axis:
    return replace(axis, ticks=symlog_ticks(axis)) if axis.scale == "symlog" else axis


def _fields(side: str, layers: dict[str, Layer]) -> list[Spec]:
    """The data that a side must have room for."""
    return [
        {"data": name, "field": key}
        for name, layer in layers.items()
        for key in (side, f"{side}2")
        if key in layer.rows[0] or (key == "x" and layer.x is not None)
    ]


def _data(name: str, layer: Layer) -> Spec:
    first = layer.rows[0]
    lists = [key for key, value in first.items() if isinstance(value, list)]
    is_styled = isinstance(first.get("v"), int) and not (layer.style or "style" in first)
    tests = {"v": "styles[datum.v]" if is_styled else "chosen[datum.v]"}
    tests["p"] = "datum.p < 0 || problems[datum.p]"
    if layer.mark == "band":  # many would hide the lines
        tests["best"] = f"datum.best || drawn <= {_MOST_BANDS}"
    filters = {key: {"type": "filter", "expr": test} for key, test in tests.items() if key in first}
    steps: list[Spec] = [step for key, step in filters.items() if key not in lists]
    steps.append({"type": "identifier", "as": "series"})
    if lists:
        steps.append(_formula("count", f"length(datum.{lists[0]})"))
        steps.append({"type": "flatten", "fields": lists, "index": "index"})
    steps += (step for key, step in filters.items() if key in lists)
    if layer.x is not None:
        steps.append(_formula("x", f"{list(layer.x)}[datum.index]"))
    steps += _combining(layer)
    own = layer.style.as_data() | {"dash": list(layer.style.dash)} if layer.style else None
    steps.append(_formula("style", f"datum.style || {own or 'styles[datum.v]'}"))
    if is_styled:  # the faint lines lie below
        steps.append(_formula("level", f"datum.style && datum.style.colour != '{FAINT.colour}'"))
        order = ["level", "series", *["x"] * bool(layer.combine), *["index"] * bool(lists)]
        steps.append({"type": "collect", "sort": {"field": order}})
    return {"name": name, "values": layer.rows, "transform": steps}


def _combining(layer: Layer) -> list[Spec]:
    if not layer.combine:
        return []
    steps: list[Spec]
    if layer.combine == "mean":
        outputs = {"ops": ["mean", "max"], "fields": ["y", "count"], "as": ["y", "count"]}
        steps = [{"type": "aggregate", "groupby": ["v", "x", "index"], **outputs}]
    else:
        sums = {"groupby": ["v"], "ops": ["sum", "count"], "fields": ["y", None]}
        steps = [
            {"type": "joinaggregate", **sums, "as": ["total", "count"]},
            {"type": "window", **sums, "sort": {"field": "x"}, "as": ["below", "index"]},
            _formula("y", "datum.below / max(1, datum.total)"),
        ]
    return [*steps, _formula("series", "datum.v")]


def _formula(name: str, expression: str) -> Spec:
    return {"type": "formula", "as": name, "expr": expression}


def _place(side: str, field: str = "", **more: Any) -> Spec:
    return {"scale": side, "field": field or side, **more}


def _marks(name: str, layer: Layer) -> list[Spec]:
    first = layer.rows[0]
    colour = {"signal": "datum.style.colour"}
    stroke = {"stroke": colour, "strokeDash": {"signal": "datum.style.dash"}}
    stroke["strokeWidth"] = {"signal": "datum.style.width * zoom"}
    at = {"x": _place("x"), "y": _place("y")}
    shade = {"signal": f"datum.shade == null ? '{_NO_RESULT}' : scale('shade', datum.shade)"}
    match layer.mark:
        case "line" | "steps":
            how = {"interpolate": {"value": "step-after" if layer.mark == "steps" else "linear"}}
            line = _series(name, "line", at | stroke | how)
            if layer.style and not layer.style.shape:
                return [line]
            # A few marks tell it from others in grey, and show a line of one point.
            is_marked = "(datum.index + datum.series) % ceil(datum.count / 6) == 0"
            return [
                line,
                _points(name, layer, f"datum.count < 2 || datum.style.shape && {is_marked}"),
            ]
        case "area":
            fill = {"fill": colour, "fillOpacity": {"value": 0.45}}
            return [_series(name, "line", at | fill | {"interpolate": {"value": "linear-closed"}})]
        case "band":
            fill = {"y2": _place("y", "y2"), "fill": colour, "fillOpacity": {"value": 0.15}}
            return [_series(name, "area", at | fill)]
        case "points":
            return [_points(name, layer, "true")]
        case "rule":
            ends = {"y": {"value": 0}, "y2": {"signal": "height"}, "x": at["x"]}
            if "y" in first:
                ends = {"x": {"value": 0}, "x2": {"signal": "width"}, "y": at["y"]}
            return [_mark(name, "rule", ends | stroke)]
        case "bars":
            bar = {"x2": {"value": 0}, "height": {"scale": "y", "band": 0.85}, "fill": colour}
            return [_mark(name, "rect", at | bar)]
        case "boxes":
            ends = {"x2": _place("x", "x2"), "y2": _place("y", "y2")}
            return [_mark(name, "rect", at | ends | {"fill": shade})]
        case "cells":
            size = {"width": {"scale": "x", "band": 1}, "height": {"scale": "y", "band": 1}}
            fits = "bandwidth('x') > 4.3 * zoom * length(datum.text) && bandwidth('y') > 7 * zoom"
            number = {side: _place(side, band=0.5) for side in "xy"} | _CENTRED
            number["fill"] = {"signal": "datum.shade > 0.55 ? 'white' : 'black'"}
            number["text"] = {"signal": f"{fits} ? datum.text : ''"}
            return [_mark(name, "rect", at | size | {"fill": shade}), _mark(name, "text", number)]
        case "text":
            is_crowded = "datum.dodge && scale('x', 1) - scale('x', 0) < 34 * zoom"
            shift = {"dy": {"signal": f"{is_crowded} ? 9 * zoom * datum.dodge : 0"}}
            # A text may overhang its panel. Beyond a zoom's edge it would stretch the picture.
            is_inside = "inrange(datum.x, domain('x')) && inrange(datum.y, domain('y'))"
            text = {s: {"signal": f"{is_inside} ? scale('{s}', datum.{s}) : 0"} for s in "xy"}
            text["text"] = {"signal": f"{is_inside} ? datum.text : ''"}
            return [_mark(name, "text", text | _CENTRED | shift) | {"clip": False}]


_CENTRED: Spec = {"align": {"value": "center"}, "baseline": {"value": "middle"}}


def _mark(data: str, kind: str, encoding: Spec) -> Spec:
    return {"type": kind, "from": {"data": data}, "clip": True, "encode": {"update": encoding}}


def _series(name: str, kind: str, encoding: Spec) -> Spec:
    """A mark for each series, with a gap where a number is missing."""
    has_numbers = "datum.y != null" + " && datum.y2 != null" * ("y2" in encoding)
    mark = _mark("series", kind, encoding | {"defined": {"signal": has_numbers}}) | {"clip": False}
    source = {"facet": {"name": "series", "data": name, "groupby": "series"}}
    size = {"width": {"signal": "width"}, "height": {"signal": "height"}, "clip": {"value": True}}
    return {"type": "group", "from": source, "encode": {"update": size}, "marks": [mark]}


def _points(name: str, layer: Layer, is_shown: str) -> Spec:
    """A layer's points. Where they belong to variants with colours, they take those."""
    has_y = "y" in layer.rows[0]
    is_tinted = layer.mark == "points" and isinstance(layer.rows[0].get("v"), list)
    colour = "(styles[datum.v] || datum.style).colour" if is_tinted else "datum.style.colour"
    is_shown = f"({is_shown}) && datum.y != null" if has_y else is_shown
    return _mark(
        name,
        "symbol",
        {
            "x": _place("x"),
            "y": _place("y") if has_y else {"value": 3},
            "shape": {"signal": "datum.style.shape || 'circle'"},
            "size": {"signal": f"{is_shown} ? {layer.size} * zoom * zoom : 0"},
            "fill": {"signal": colour},
            "fillOpacity": {"value": 0.75 if layer.mark == "points" and not is_tinted else 1},
        },
    )
