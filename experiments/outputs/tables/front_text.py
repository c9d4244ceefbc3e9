"""A front in words and rows, for the terminal and the report alike."""

from collections.abc import Iterator
from typing import Any

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.tables.layout import Table, TableField
from mulambda.experiments.results.study import ProblemStudy
from mulambda.platform.runs.front import RunFront
from mulambda.strategies.common.words import counted, point_text

_MOST_VARIABLES = 30


def design_of(front: RunFront, row: int) -> list[tuple[str, Any]]:
    """A design's objectives, its variables and its further outputs, each with its name."""
    outputs = front.outputs[row]
    further = ((name, value) for name, value in outputs.items() if name not in front.signs)
    objectives = ((name, outputs[name]) for name in front.signs)
    return [*objectives, *front.named_point(row).items(), *further]


def front_finding(study: ProblemStudy) -> str:
    """A front's size and range in one sentence."""
    assert study.front
    assert study.best
    front = study.front
    values = front.values * front.factors
    ends = zip(front.signs, values.min(axis=0), values.max(axis=0), strict=True)
    ranges = [
        f"{name} from {low:.4g} to {high:.4g}" if low < high else f"{name} at {low:.6g}"
        for name, low, high in ends
    ]
    so_far = "" if study.best.stop_reason else " so far"
    size = counted(len(front), "design")
    return (
        f"The front of {study.label}{so_far} has {size}, with {', '.join(ranges[:-1])} and "
        f"{ranges[-1]}."
    )


def front_remarks(study: ProblemStudy) -> Iterator[str]:
    assert study.front
    assert study.best
    front = study.front
    if study.runs > 1:
        yield "It is the front of all runs together."
    yield f"Its hypervolume is {study.best.best_f:.6g}, up to {point_text(front.named_reference)}."
    yield from front.doubts()
    if len(front) == 1 and study.evaluations > 1:
        yield "One design is best in all objectives, so they may not conflict."


def notable_table(study: ProblemStudy) -> Table:
    """The extremes and the knee, a column each."""
    assert study.front
    front = study.front
    notable = front.notable()
    limited = study.named.limits if study.named else {}
    rows = []
    for name in front.signs:
        rows.append((name, [_field(front.outputs[row][name]) for row in notable.values()]))
    points = list(map(front.named_point, notable.values()))
    for name in list(study.variables)[:_MOST_VARIABLES]:
        rows.append((name, [_field(point.get(name, "")) for point in points]))
    for name in (name for name in limited if name not in front.signs):
        fields = [_field(front.outputs[row].get(name)) for row in notable.values()]
        rows.append((f"{name} {limited[name]}", fields))
    caption = (
        "The knee is the best compromise when each objective is scaled to the front's range. "
        "front.csv has all designs."
    )
    return Table("", list(notable), rows, caption)


def _field(value: Any) -> TableField:
    return TableField(f"{value:.6g}" if isinstance(value, float) else format_value(value)[:40])
