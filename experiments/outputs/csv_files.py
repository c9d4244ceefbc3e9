"""The CSV files."""

import csv
import io
import math
import operator
from collections.abc import Iterable, Iterator
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any, TypeAlias

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.tables.layout import ratio_text, row_texts
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import problem_name
from mulambda.experiments.results.changes import Change
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.ranking import RankedVariant, Ranking
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import ALWAYS, IF_PARALLEL, Summaries
from mulambda.platform.folder.lines import open_atomically

CsvTable: TypeAlias = tuple[list[str], Iterable[list[Any]]]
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
    """The table of each run's best point, under its variables' names or as x1, x2, …"""
    names = list({name: None for _, record in results for name in record.named_point()})
    rows = (
        [
            *_label_columns(results, cell),
            record.run,
            record.best_f,
            *map(record.named_point().get, names),
        ]
        for cell, record in results
    )
    own = [*_LABELS, "run", "best_f"]
    return [*own, *(f"x.{name}" if name.lower() in own else name for name in names)], rows


def traces(results: CampaignResults) -> CsvTable:
    rows = (
        [*_label_columns(results, cell), record.run, int(evaluations), *values]
        for cell, record in results
        for evaluations, *values in record.trace.tolist()
    )
    return [*_LABELS, "run", "evaluations", "best_f", "step_size"], rows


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
        writer.writerow(map(_safe_csv_value, header))
        writer.writerows([_safe_csv_value(value) for value in row] for row in rows)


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
        return f"'{value}" if value.lstrip(" ")[:1] in tuple("=+-@\t\r") else value
    return "" if value != value else value
