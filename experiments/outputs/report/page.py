"""report.html: one file that needs no network."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.report.line_styles import MOST_PANELS, LineStyle, variant_styles
from mulambda.experiments.outputs.tables.finding import finding
from mulambda.experiments.outputs.tables.layout import Table
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.lines import write_atomically

_COLUMNS = 6  # per block of a table
_LISTED = 10


class SavedFigure(NamedTuple):
    name: str
    title: str
    caption: str
    svg: str  # in base64


def write_page(
    path: Path,
    results: CampaignResults,
    comparison: Comparison,
    tables: list[Table],
    figures: list[SavedFigure],
) -> None:
    styles = variant_styles(comparison)
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.get_template("page.html").render(
        manifest=results.manifest,
        finding=finding(comparison),
        notices=list(_page_warnings(results, comparison, styles)),
        tables=[(table, _split_wide_table(table)) for table in tables],
        styles=styles,
        figures=figures,
        failures=[(results.labels, cell, record) for cell, record in results.failed[:_LISTED]],
        points=list(_best_points(results)),
        runs=sum(1 for _ in results),
        processors=sorted({record.cpu for _, record in results if record.cpu}),
        nodes=_busiest_nodes(results),
    )
    write_atomically(path / "report.html", page)


def _split_wide_table(table: Table) -> list[Table]:
    count = len(table.columns)
    size = -(-count // -(-count // _COLUMNS))
    return [table.part(range(first, min(first + size, count))) for first in range(0, count, size)]


def _page_warnings(
    results: CampaignResults, comparison: Comparison, styles: dict[str, LineStyle]
) -> Iterator[str]:
    if results.missing:
        yield f"The campaign is not complete: {results.missing:,} runs are still missing."
    if results.failed:
        yield f"{len(results.failed):,} runs failed, and count as misses."
    if len(styles) < len(comparison.variants):
        yield f"The curves show {len(styles)} of {len(comparison.variants):,} variants, by rank."
    if len(comparison.rows) > MOST_PANELS:
        yield f"The curves show the first {MOST_PANELS} of {len(comparison.rows):,} problems."


def _best_points(results: CampaignResults) -> Iterator[tuple[str, float, dict[str, str]]]:
    for problem, record in list(results.best_points().items())[:_LISTED]:
        yield (
            problem,
            record.best_f,
            {name: format_value(v) for name, v in record.named_point().items()},
        )


def _busiest_nodes(results: CampaignResults) -> list[tuple[str, Any]]:
    busy = Counter[str]()
    for _, record in results:
        busy.update(record.nodes)
    return list(busy.most_common(_LISTED))
