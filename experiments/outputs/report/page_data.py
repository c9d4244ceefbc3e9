"""The JSON from which a page's script makes its choices, its figures and its lists."""

import functools
import math
from dataclasses import replace
from typing import Any

from mulambda.experiments.outputs.figures.description import (
    MOST_PANELS,
    Axis,
    Figure,
    Panel,
    numbers,
)
from mulambda.experiments.outputs.figures.names import plain_text, shortened
from mulambda.experiments.outputs.figures.styles import (
    COLOURS,
    FAINT,
    MOST_DRAWN,
    MOST_STYLES,
    LineStyle,
    Roster,
)
from mulambda.experiments.outputs.figures.vega import other_side, panel_spec, vega_config
from mulambda.experiments.outputs.figures.vega_axes import label_letters
from mulambda.experiments.results.study import ProblemStudy, SampledPoint, cause_of, status_of
from mulambda.platform.folder.lines import to_json

_FONT = 11
_LONGEST_NAME = 44
_MOST_OUTPUTS = 200
_LONGEST_ERROR = 3000
_DIGITS = 8  # in a list that is too long for all


def _embedded(value: Any) -> str:
    """JSON that cannot end the element that holds it."""
    return to_json(value).replace("<", "\\u003c")


def of_roster(roster: Roster) -> str:
    return _embedded(
        {
            "variants": roster.variants,
            "problems": roster.problems,
            "palette": [LineStyle.of(index).as_data() for index in range(MOST_STYLES)],
            "faint": FAINT.as_data(),
            "styled": roster.styled,
            "styledAmongMany": len(COLOURS),
            "mostDrawn": MOST_DRAWN,
            "mostPanels": MOST_PANELS,
            "config": vega_config(_FONT),
        }
    )


def of_figure(figure: Figure) -> str:
    legend = [[name, style.as_data()] for name, style in figure.legend.items()]
    panels = list(map(_of_panel, figure.panels))
    return _embedded({"legend": legend, "showsVariants": figure.shows_variants, "panels": panels})


def _of_panel(panel: Panel) -> dict[str, Any]:
    def of_axis(side: str, axis: Axis) -> dict[str, Any]:
        other = {"other": other_side(side, shown)} if axis.other else {}
        return {"title": axis.title, "names": axis.names, "scale": axis.scale} | other

    def fitted(axis: Axis, letters: int) -> Axis:
        (title,) = shortened([plain_text(axis.title)], _LONGEST_NAME)
        names = axis.names and shortened(list(map(plain_text, axis.names)), letters)
        return replace(axis, title=title, names=names)

    shown = replace(panel, x=fitted(panel.x, 28), y=fitted(panel.y, _LONGEST_NAME))
    return {
        "title": panel.title,
        "problem": panel.problem,
        "rows": panel.rows,
        "aspect": panel.aspect,
        "letters": {"x": label_letters(shown.x), "y": label_letters(shown.y)},
        "x": of_axis("x", panel.x),
        "y": of_axis("y", panel.y),
        "marks": [layer.mark for layer in panel.layers if layer.rows],
        "spec": panel_spec(shown),
    }


def of_evaluations(study: ProblemStudy, roster: Roster, room: int) -> str:
    """A study's evaluations in about this many bytes: exact, or rounded, or a sample of them."""
    sample = study.sample
    text_of = functools.partial(_evaluations_text, study, roster, room // 8)
    if len(text := text_of(sample, 0)) <= room:
        return text
    while len(text := text_of(sample, _DIGITS)) > room and len(sample) > 8:
        stride = math.ceil(len(text) / room)
        keeps_leaders = 4 * stride * sum(each.leads for each in sample) < len(sample)
        sample = [e for k, e in enumerate(sample) if k % stride == 0 or (e.leads and keeps_leaders)]
    return text


def _evaluations_text(
    study: ProblemStudy,
    roster: Roster,
    room_for_errors: int,
    sample: list[SampledPoint],
    digits: int,
) -> str:
    """Columns of values. Those with few different texts hold their places in a list of these."""
    points = [each.point for each in sample]
    names = dict.fromkeys(study.named.needed if study.named else ())
    names |= {name: None for point in points for name in point.outputs}
    results: dict[str, list[Any]] = (
        {} if study.lacks_objective else {study.objective: [p.value for p in points]}
    )
    for name in (name for name in list(names)[:_MOST_OUTPUTS] if name not in results):
        results[name] = [point.outputs.get(name) for point in points]
    named = [point.named_point for point in points]
    variables = {name: [point.get(name, "") for point in named] for name in study.variables}
    origins = {(each.variant, each.run, each.campaign): None for each in sample}
    places = {origin: place for place, origin in enumerate(origins)}
    errors = {"": 0}
    for point in (point for point in points if point.error):
        if (text := point.error[:_LONGEST_ERROR]) not in errors:
            room_for_errors -= len(text)
            errors.setdefault(text if room_for_errors > 0 else cause_of(text), len(errors))
    return _embedded(
        {
            "total": study.evaluations,
            "digits": digits,
            "origins": [[roster.variant_number[origin[0]], *origin] for origin in origins],
            "origin": [places[each.variant, each.run, each.campaign] for each in sample],
            "trial": [point.trial for point in points],
            "states": (states := ["feasible", "infeasible", "failed"]),
            "state": [states.index(status_of(point)) for point in points],
            "errors": list(errors),
            "error": [
                errors.get(p.error[:_LONGEST_ERROR])
                or errors[p.error and cause_of(p.error[:_LONGEST_ERROR])]
                for p in points
            ],
            "results": [[name, _column(values, digits)] for name, values in results.items()],
            "variables": [[name, _column(values, digits)] for name, values in variables.items()],
        }
    )


def _column(values: list[Any], digits: int) -> list[Any]:
    reals = iter(numbers((value for value in values if type(value) is float), digits or 17))
    return [next(reals) if type(value) is float else value for value in values]
