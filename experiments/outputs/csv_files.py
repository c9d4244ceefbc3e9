"""The CSV files."""

import csv
import io
import itertools
import math
import operator
import re
from collections.abc import Iterable, Iterator
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any, TypeAlias

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.tables.layout import ratio_text, row_texts
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import problem_name
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.experiments.results.changes import Change
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.generations import (
    COUNTS,
    OF_COORDINATES,
    OF_POPULATION,
    named_generation_trace,
)
from mulambda.experiments.results.ranking import RankedVariant, Ranking
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.study import best_of_journal
from mulambda.experiments.results.summary import ALWAYS, IF_PARALLEL, Summaries
from mulambda.platform.folder.lines import open_atomically

CsvTable: TypeAlias = tuple[list[str], Iterable[list[Any]]]
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")
_NAMES = ["variant", "problem", "dimension"]
_LABELS = ["variant", "problem", "cell"]
_OF_RUN = ["run", "status", "error", "evaluations", "extra_evaluations", "generations", "best_f"]
_OF_RUN += ["reached_target", "stop_reason", "seconds"]
_ATTRIBUTES = {"stop_reason": "stop_reason.label", "error_count": "errors"}  # where names differ


def runs(results: CampaignResults) -> CsvTable:
    swept = [key for key in results.manifest.swept if key != "seed"]
    models = {cell.value("parallel") for cell in results.cells}
    simulated = any(cell.value("simulate") != "none" for cell in results.cells)
    later = ["workers", "utilisation"] if models != {"none"} or simulated else []
    later += ["simulated_seconds"] * simulated + ["migrations"] * ("islands" in models)
    later += ["error_count"] if any(record.errors for _, record in results) else []
    later += ["standard_error"] * any(record.standard_error >= 0 for _, record in results)
    figures = operator.attrgetter(*(_ATTRIBUTES.get(key, key) for key in [*_OF_RUN, *later]))

    def rows() -> Iterator[list[Any]]:
        for cell in results.cells:
            names, values = (
                [*_name_columns(results, cell), cell.value("seed")],
                _swept_columns(cell, swept),
            )
            for record in results.of(cell):
                row = figures(record)
                own, rest = row[: len(_OF_RUN)], row[len(_OF_RUN) :]
                yield [*names, *own, *values, *rest, " ".join(sorted(record.nodes)), cell.id]

    return [*_NAMES, "seed", *_OF_RUN, *swept, *later, "nodes", "cell"], rows()


def summary(results: CampaignResults, summaries: Summaries) -> CsvTable:
    swept = results.manifest.swept
    keys = [*ALWAYS, *(IF_PARALLEL if any("workers" in s for s in summaries.values()) else ())]
    rows = (
        [
            *_name_columns(results, cell),
            *map(summaries[cell.id].get, keys),
            *_swept_columns(cell, swept),
            cell.id,
        ]
        for cell in results.cells
    )
    return [*_NAMES, *keys, *swept, "cell"], rows


def best(results: CampaignResults) -> CsvTable:
    """The table of each run's best point and its outputs; of a slow run's so far, if unfinished."""
    found = list(results)
    for cell in results.cells:
        for run, path in results.journals(cell):
            if results.record(cell.id, run) is None:
                found.append(
                    (cell, best_of_journal(cell, run, JournalDecoder(cell.settings).read(path)))
                )
    names = {name: None for _, record in found for name in record.named_point()}
    outputs = {name: None for _, record in found for name in record.outputs}
    state = ["finished"] * any(not record.stop_reason for _, record in found)
    rows = (
        [
            *_label_columns(results, cell),
            record.run,
            record.best_f,
            *map(record.named_point().get, names),
            *map(record.outputs.get, outputs),
            *[bool(record.stop_reason)] * len(state),
        ]
        for cell, record in found
    )
    own = [*_LABELS, "run", "best_f"]
    return [*own, *itertools.chain(*headings([*own, *state], names, outputs)), *state], rows


def headings(
    own: list[str], variables: Iterable[str], outputs: Iterable[str]
) -> tuple[list[str], list[str]]:
    """The headings of the user's variables and outputs, with a prefix where a name is taken."""
    first = [f"x.{name}" if name.lower() in own else name for name in variables]
    taken = {*own, *map(str.lower, first)}
    return first, [f"output.{name}" if name.lower() in taken else name for name in outputs]


def traces(results: CampaignResults) -> CsvTable:
    rows = (
        [*_label_columns(results, cell), record.run, int(evaluations), *values]
        for cell, record in results
        for evaluations, *values in record.trace.tolist()
    )
    return [*_LABELS, "run", "evaluations", "best_f", "step_size"], rows


def generations(results: CampaignResults) -> CsvTable:
    """The generations that `trace=full` has sampled."""
    traced = [(c, r.run, named_generation_trace(c, r)) for c, r in results if r.generation_trace]
    found = dict.fromkeys(name for *_, columns in traced for name in columns)
    names = [*OF_POPULATION]
    names += [name for kind in OF_COORDINATES for name in found if name.startswith(f"{kind}:")]
    rows = (
        [
            *(*_label_columns(results, cell), run, *(int(columns[name][k]) for name in COUNTS)),
            *(columns[name][k] if name in columns else math.nan for name in names),
        ]
        for cell, run, columns in traced
        for k in range(len(columns["generation"]))
    )
    return [*_LABELS, "run", *COUNTS, *names], rows


def comparison(compared: Comparison) -> CsvTable:
    """The comparison table as CSV rows, rounded as the other formats show it."""

    def plain(text: str) -> float:
        return float(text.replace(",", "").replace("∞", "inf").replace("–", "nan"))

    rows = (
        [
            *(row.problem, variant, row.measure, plain(numbers[variant])),
            *(entry.successes, entry.runs, entry.mark, entry.p_value),
            *(plain(ratio_text(entry.ratio)), round(compared.mean_ranks.get(variant, math.nan), 2)),
            entry.cell.id,
        ]
        for row in compared.rows
        for numbers in [row_texts(row)]
        for variant, entry in row.entries.items()
    )
    header = ["problem", "variant", "measure", "value", "successes", "runs", "mark", "p_value"]
    return [*header, "ratio", "mean_rank", "cell"], rows


def ranking(ranked: Ranking) -> CsvTable:
    return [field.name for field in fields(RankedVariant)], map(list, map(astuple, ranked.places))


def changes(found: list[Change]) -> CsvTable:
    header = ["problem", "variant", "measure", "old", "new", "p_value", "verdict"]
    return header, (
        [c.row.problem, c.variant, c.row.measure, c.old.value, c.new.value, c.p_value, c.verdict]
        for c in found
    )


def write_csv(path: Path, header: list[str], rows: Iterable[list[Any]]) -> None:
    with open_atomically(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(safe_row(header))
        writer.writerows(map(safe_row, rows))


def safe_row(row: list[Any]) -> list[Any]:
    return list(map(_safe_csv_value, row))


def write_traces(path: Path, results: CampaignResults) -> None:
    """Write traces.csv. It is by far the longest file, so its lines are put together by hand."""
    with open_atomically(path) as file:
        file.write(",".join(traces(results)[0]) + "\n")
        for cell in results.cells:
            csv.writer(names := io.StringIO(), lineterminator="").writerow(
                map(_safe_csv_value, _label_columns(results, cell))
            )
            for record in results.of(cell):
                start = f"{names.getvalue()},{record.run}"
                file.writelines(
                    f"{start},{n:.0f},{f!r},{s:.4g}\n" for n, f, s in record.trace.tolist()
                )


def _label_columns(results: CampaignResults, cell: Cell) -> list[str]:
    """A cell's variant label, problem label and id, for files with no column for swept keys."""
    return [results.labels.variant[cell.id], results.labels.problem[cell.id], cell.id]


def _name_columns(results: CampaignResults, cell: Cell) -> list[Any]:
    return [results.labels.variant[cell.id], problem_name(cell), cell.dimension]


def _swept_columns(cell: Cell, keys: list[str]) -> list[Any]:
    values = map(cell.value, keys)
    return [format_value(value) if isinstance(value, list | dict) else value for value in values]


def _safe_csv_value(value: Any) -> Any:
    """A value as it goes into a CSV file: no NaN, and no text that a spreadsheet would run."""
    if isinstance(value, str):
        is_formula = value[:1] in ("\t", "\r") or value.lstrip()[:1] in tuple("=+-@")
        if not value.isprintable():  # a lone carriage return would begin a row
            value = _CONTROL.sub(" ", re.sub(r"\r\n?", "\n", value))
        return f"'{value}" if is_formula else value
    return "" if value != value else value
