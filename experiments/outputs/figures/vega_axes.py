"""An axis in Vega's grammar: its scale, its ticks, and the room that its labels need."""

import math
from typing import Any

from mulambda.experiments.outputs.figures.description import Axis
from mulambda.experiments.outputs.figures.names import letters_in

Spec = dict[str, Any]
LETTER = 0.55  # its usual width, as a share of the font's size
_PLAIN = (1e-4, 1e7)  # beyond which all of an axis's labels have an exponent


def scale_of(side: str, axis: Axis, fields: list[Spec]) -> Spec:
    """The scale of the side x or y. A page zooms by the signal `xZoom` or `yZoom`."""
    extent = "width" if side == "x" else "height"
    scale: Spec = {"name": side, "type": axis.scale, "range": extent}
    if axis.scale == "band":
        return scale | {"domain": {"fields": fields, "sort": True}, "paddingInner": 0.06}
    scale |= {"zero": False, "domainRaw": {"signal": f"{side}Zoom"}}
    scale |= {"constant": axis.linear_within} if axis.scale == "symlog" else {}
    if axis.ends:
        return scale | {"domain": list(axis.ends)}
    return scale | {"domain": {"fields": fields} if fields else [0, 1], "padding": 5}


def axis_of(side: str, axis: Axis, *, is_slanted: bool = False) -> Spec:
    """The ticks and labels of a side. Any names are the signal `xNames` or `yNames`."""
    spec: Spec = {"scale": side, "orient": "bottom" if side == "x" else "left"}
    spec |= {"title": axis.title or None, "grid": axis.names is None, "labelOverlap": "greedy"}
    room = "width / 55" if side == "x" else "height / 26"
    ratio = f"domain('{side}')[1] / domain('{side}')[0]"
    shown = "true"
    if axis.ticks is not None:
        spec |= {"values": list(axis.ticks), "tickCount": len(axis.ticks)}
    elif axis.names is None and axis.scale == "log":  # powers of ten and, where few, 2 and 5
        spec["tickCount"] = {"signal": f"{ratio} < 100 ? 8 : max(3, {room})"}
        digit = "toNumber(slice(format(datum.value, '.3e'), 0, 5))"
        shown = f"({ratio} < 4 || {digit} == 1 || {ratio} < 100 && ({digit} == 2 || {digit} == 5))"
    elif axis.names is None:
        spec["tickCount"] = {"signal": f"max(3, {room})"}
    if axis.names is not None:
        text = f"{side}Names[datum.value]"
        spec |= {"labelOverlap": side == "x" and "greedy", "labelSeparation": 0}
        spec |= (
            {}
            if axis.scale == "band"
            else {"values": list(range(len(axis.names))), "tickCount": len(axis.names)}
        )
        if is_slanted:
            spec |= {"labelAngle": -90, "labelAlign": "right", "labelBaseline": "middle"}
        return spec | {"encode": {"labels": {"update": {"text": {"signal": text}}}}}
    return spec | {
        "encode": {
            "labels": {"update": {"text": {"signal": f"{shown} ? {_label(side, axis)} : ''"}}},
            "grid": {"update": {"opacity": {"signal": f"{shown} ? 1 : 0"}}},
            "ticks": {"update": {"opacity": {"signal": f"{shown} ? 1 : 0"}}},
        }
    }


def _label(side: str, axis: Axis) -> str:
    """The expression of a number's label. All labels of an axis have one form."""
    first, last = (f"abs(domain('{side}')[{end}])" for end in (0, 1))
    least = "min" if axis.scale == "log" else "max"
    is_plain = f"{least}({first}, {last}) >= {_PLAIN[0]} && max({first}, {last}) < {_PLAIN[1]}"
    exponent = "replace(format(datum.value, '.10~e'), '+', '')"
    return f"(!datum.value ? '0' : {is_plain} ? format(datum.value, ',.11~r') : {exponent})"


def symlog_ticks(axis: Axis) -> list[float]:
    """0 and a few powers of ten. Vega would space them as on a linear scale."""
    low, high = axis.span
    first = round(math.log10(axis.linear_within))
    last = math.floor(math.log10(max(-low, high, 1e-300)))
    stride = max(1, math.ceil((last - first + 1) / (2 if low < 0 < high else 4)))
    powers = [10.0**power for power in range(last, min(first, last) - 1, -stride)][::-1]
    return [tick for tick in (*(-p for p in powers[::-1]), 0, *powers) if low <= tick <= high]


def label_letters(axis: Axis) -> int:
    """About the length of an axis's longest label."""
    if axis.is_hidden:
        return 0
    if axis.names is not None:
        return max(map(letters_in, axis.names), default=0)
    low, high = axis.ends or axis.span
    size = max(abs(low), abs(high)) or 1.0
    step = min(low, high) if axis.scale == "log" and high > 10 * low else abs(high - low) / 5
    place = math.floor(math.log10(step or size / 100))
    if _PLAIN[0] <= (min(low, high) if axis.scale == "log" else size) and size < _PLAIN[1]:
        whole = len(f"{size:,.0f}")
        decimals = max(0, -place)
        longest = (
            max(whole, decimals + 2) if axis.scale == "log" else whole + decimals + (place < 0)
        )
        return longest + (low < 0)
    digits = (
        0 if axis.scale != "linear" and high > 10 * low else math.floor(math.log10(size)) - place
    )
    return 5 + min(digits, 10) + (digits > 0) + (low < 0)
