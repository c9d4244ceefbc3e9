"""report.html: one file that needs no network."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from mulambda.experiments.config.keys import shown
from mulambda.experiments.outputs.report.looks import MOST_PANELS, Look, looks_of
from mulambda.experiments.outputs.tables.finding import finding
from mulambda.experiments.outputs.tables.layout import Table
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.results import Results
from mulambda.platform.folder.lines import replace

_COLUMNS = 6  # per block of a table
_LISTED = 10


class SavedPicture(NamedTuple):
    name: str
    title: str
    caption: str
    svg: str  # in base64


def write_page(
    path: Path,
    results: Results,
    comparison: Comparison,
    tables: list[Table],
    figures: list[SavedPicture],
) -> None:
    looks = looks_of(comparison)
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.get_template("page.html").render(
        manifest=results.manifest,
        finding=finding(comparison),
        notices=list(_notices(results, comparison, looks)),
        tables=[(table, _blocks(table)) for table in tables],
        looks=looks,
        figures=figures,
        failures=[(results.labels, cell, record) for cell, record in results.failed[:_LISTED]],
        points=list(_best_points(results)),
        runs=sum(1 for _ in results),
        processors=sorted({record.cpu for _, record in results if record.cpu}),
        nodes=_nodes(results),
    )
    replace(path / "report.html", page)


def _blocks(table: Table) -> list[Table]:
    count = len(table.columns)
    size = -(-count // -(-count // _COLUMNS))
    return [table.part(range(first, min(first + size, count))) for first in range(0, count, size)]


def _notices(results: Results, comparison: Comparison, looks: dict[str, Look]) -> Iterator[str]:
    if results.missing:
        yield f"The campaign is not complete: {results.missing:,} runs are still missing."
    if results.failed:
        yield f"{len(results.failed):,} runs failed, and count as misses."
    if len(looks) < len(comparison.variants):
        yield f"The curves show {len(looks)} of {len(comparison.variants):,} variants, by rank."
    if len(comparison.rows) > MOST_PANELS:
        yield f"The curves show the first {MOST_PANELS} of {len(comparison.rows):,} problems."


def _best_points(results: Results) -> Iterator[tuple[str, float, dict[str, str]]]:
    for problem, record in list(results.best_points().items())[:_LISTED]:
        yield problem, record.best_f, {name: shown(v) for name, v in record.named_point().items()}


def _nodes(results: Results) -> list[tuple[str, Any]]:
    busy = Counter[str]()
    for _, record in results:
        busy.update(record.nodes)
    return list(busy.most_common(_LISTED))
