"""Lines for a terminal or a notebook: any text, and a problem's best point."""

import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from mulambda.experiments.results.study import ProblemStudy


def print_line(text: str, stream: TextIO | None = None) -> None:
    """Print a line. A reader that has gone, such as `head`, must not end the campaign."""
    stream = stream or sys.stdout
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def printable(text: str) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in text)


def study_lines(study: "ProblemStudy") -> Iterator[str]:
    """A problem's best point with its outputs and margins or, with none, the nearest point."""
    from mulambda.experiments.config.keys import format_value
    from mulambda.experiments.outputs.tables import fit_text, study_text

    if study.shown_point is None:
        return
    if study.front:
        yield from _front_lines(study)
        return
    if best := study.best:
        state = f"stop_reason {best.stop_reason.label}" if best.stop_reason else "unfinished"
        yield f"Best of {study.label} ({state}): {study.objective} = {best.best_f:.10g}"
    else:
        yield f"Nearest point of {study.label}, which is not feasible:"
    if study.runs > 1 and study.origin:
        yield f"It is {study.origin}."
    yield from study_text.remarks(study)
    point, most = list(study.shown_point[0].items()), study_text.MOST_ROWS
    rounded = fit_text.value_texts_of(study)
    errors = fit_text.error_texts(study.fit) if study.fit else {}
    for name, value in point[:most]:
        yield f"  {name} = {rounded.get(name, format_value(value))} {errors.get(name, '')}".rstrip()
    rows = [
        row for row in study_text.output_rows(study) if row.limit or row.name != study.objective
    ]
    yield from ["Its outputs:"] * bool(rows)
    texts = [f"  {row.name} = {row.value}" for row in rows[:most]]
    width = max((len(text) for text, row in zip(texts, rows, strict=False) if row.limit), default=0)
    for text, row in zip(texts, rows, strict=False):
        verdict = "NOT MET, margin" if row.is_unmet else "margin"
        yield f"{text:{width}}   {row.limit}: {verdict} {row.margin}" if row.limit else text
    if max(len(point), len(rows)) > most:
        yield f"  … see {'best.csv' if best and best.stop_reason else 'evaluations.csv'}"


def _front_lines(study: "ProblemStudy") -> Iterator[str]:
    """A front's size and hypervolume, and its extremes and its knee side by side."""
    from mulambda.experiments.outputs.tables import front_text

    yield front_text.front_finding(study)
    yield from front_text.front_remarks(study)
    table = front_text.notable_table(study)
    rows = [["", *table.columns]]
    rows += ([name, *(field.number for field in fields)] for name, fields in table.rows)
    side, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *texts in rows:
        yield "  ".join(["", name.ljust(side), *map(str.rjust, texts, widths)])
