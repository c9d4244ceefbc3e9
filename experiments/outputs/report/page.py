"""report.html: one file that needs no network."""

import base64
import functools
import hashlib
import time
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from mulambda.experiments.outputs.report.line_styles import MOST_PANELS, LineStyle, variant_styles
from mulambda.experiments.outputs.report.nodes import NodeSection
from mulambda.experiments.outputs.report.study_section import StudySection
from mulambda.experiments.outputs.tables.analysis import MOST_STUDIES, Analysis
from mulambda.experiments.outputs.tables.change_table import change_table
from mulambda.experiments.outputs.tables.design_text import design_tables
from mulambda.experiments.outputs.tables.layout import Table, TableField
from mulambda.experiments.outputs.tables.overview import (
    LEADING_VARIANTS,
    effects_table,
    ranking_table,
)
from mulambda.experiments.outputs.tables.study_text import study_finding, trade_off_table
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.curves import MOST_CURVE_RUNS
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.activity import Activity
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.lines import write_atomically
from mulambda.strategies.common.words import counted

_LISTED = 10
_HERE = Path(__file__).parent
_PAGE_PIXELS = 1020
_LETTER_PIXELS = 8.6
_PADDING_PIXELS = 23
_LONGEST_NAME, _LONGEST_WORD = 36, 22  # beyond which they wrap


class SavedFigure(NamedTuple):
    name: str
    title: str
    caption: str
    svg: str  # in base64
    inches: float  # its width
    is_long: bool  # it has a panel for each of many problems, and is folded in a large report


class _ShownTable(NamedTuple):
    title: str
    table: Table
    blocks: list[Table]  # its columns, in as many parts as the page's width needs
    is_dense: bool  # notes stand below their numbers


@functools.cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


def render_page(name: str, parts: dict[str, str], *, is_live: bool = False) -> str:
    """A whole page round these parts, by their ids. A live one keeps them fresh."""
    scripts = ["sorting.js", *["refresh.js"] * is_live]
    script = "".join((_HERE / file).read_text(encoding="utf-8") for file in scripts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return render(
        "page.html", name=name, parts=parts, is_live=is_live, script=script, script_hash=digest
    )


def write_page(path: Path, analysis: Analysis, figures: list[SavedFigure]) -> None:
    nodes = NodeSection(Activity(CampaignFolder(path).activity_path))
    sections = render_sections(analysis, figures, nodes if len(nodes.rows) > 1 else None)
    page = render_page(analysis.results.manifest.name, {"report": sections})
    write_atomically(path / "report.html", page)


def render_sections(
    analysis: Analysis,
    figures: list[SavedFigure],
    node_section: NodeSection | None = None,
    *,
    is_live: bool = False,
) -> str:
    results = analysis.results
    styles = variant_styles(analysis.comparison)
    sections = [StudySection(study, number) for number, study in enumerate(analysis.studies)]
    by_name = {f.name: _with_limits(f, analysis.comparison, styles) for f in figures}
    curves = [by_name.pop(name) for name in list(by_name) if name.startswith("trade_off")]
    own = {n: by_name.pop(n) for section in sections for n in section.figure_names if n in by_name}
    is_single = analysis.is_design_study and len(sections) == 1 and not analysis.open_design
    return render(
        "sections.html",
        manifest=results.manifest,
        finding=(is_single and study_finding(sections[0].study)) or analysis.finding,
        notices=[] if is_live else list(_page_warnings(results)),
        leading=[*_leading_tables(analysis), *_design_tables(analysis)],
        figures=by_name.values(),
        is_design_study=analysis.is_design_study,
        trade_offs=[_laid_out("", trade_off_table(each)) for each in analysis.trade_offs],
        curves=curves,
        sections=sections,
        own_figures=own,
        following=list(_full_tables(analysis)),
        styles=styles if figures else {},
        failures=[
            (results.labels, cell, record) for cell, record in islice(results.failures(), _LISTED)
        ],
        runs=counted(results.count(*results.cells), "run"),
        processors=sorted(
            {cpu for c in results.cells for cpu in results.summary(c).processors} - {""}
        ),
        nodes=_busiest_nodes(results),
        node_section=node_section,
        is_live=is_live,
        clock=time.strftime("%H:%M:%S"),
    )


def _leading_tables(analysis: Analysis) -> Iterator[_ShownTable]:
    if analysis.changes and (changed := change_table(analysis.changes)).rows:
        yield _laid_out("What has changed", changed)
    if analysis.leads_with_ranking:
        ranked = ranking_table(analysis.comparison, analysis.ranking, LEADING_VARIANTS)
        yield _laid_out("Ranking", ranked)
        if analysis.effects:
            yield _laid_out("The settings' effects", effects_table(analysis.effects))
    else:
        has_more = any(
            cell.runs > 1 or cell.target == cell.target for cell in analysis.results.cells
        )
        said = analysis.is_design_study and not has_more  # by the best points
        said &= (
            len(analysis.results.cells) == 1 or bool(analysis.trade_offs) or analysis.is_one_study
        )
        yield from (_laid_out("", table) for table in analysis.tables[said:])


def _design_tables(analysis: Analysis) -> Iterator[_ShownTable]:
    for design in analysis.designs[:MOST_STUDIES]:
        yield from (_laid_out(title, table) for title, table in design_tables(design))


def _full_tables(analysis: Analysis) -> Iterator[_ShownTable]:
    if not analysis.leads_with_ranking:
        return
    order = [place.variant for place in analysis.ranking.places]
    if len(order) > LEADING_VARIANTS:
        yield _laid_out("The whole ranking", ranking_table(analysis.comparison, analysis.ranking))
    compared, *timing = analysis.tables
    if len(compared.rows) > 1:
        yield _laid_out("Every result", compared.transposed("variant", order), is_dense=True)
    yield from (_laid_out("Time", table) for table in timing)


def _laid_out(title: str, table: Table, *, is_dense: bool = False) -> _ShownTable:
    def pixels(letters: float) -> float:
        return letters * _LETTER_PIXELS + _PADDING_PIXELS

    def letters_of(field: TableField) -> float:
        number = len(field.number)
        notes = 0.85 * len(" ".join(field.notes))
        return max(number, notes) if is_dense else number + 1 + notes

    side = pixels(min(_LONGEST_NAME, max((len(name) for name, _ in table.rows), default=0)))
    starts = [0]
    used = side
    for index, name in enumerate(table.columns):
        word = min(_LONGEST_WORD, max(map(len, name.split()), default=0))
        width = pixels(max([5, word, *(letters_of(fields[index]) for _, fields in table.rows)]))
        if used + width > _PAGE_PIXELS and index:
            starts = [*starts, index]
            used = side
        used += width
    blocks = [table.part(range(*ends)) for ends in pairwise([*starts, len(table.columns)])]
    return _ShownTable(title, table, blocks, is_dense)


def _page_warnings(results: CampaignResults) -> Iterator[str]:
    if results.missing:
        yield f"The campaign is not complete: it lacks {counted(results.missing, 'run')}."
    if results.failed:
        is_compared = (
            len(set(results.labels.variant.values())) > 1 or not results.cells[0].user_defined
        )
        miss = " A failed run counts as a miss." * is_compared
        yield f"{counted(results.failed, 'run')} failed.{miss}"


def _with_limits(
    figure: SavedFigure, comparison: Comparison, styles: dict[str, LineStyle]
) -> SavedFigure:
    """A figure whose caption says what it leaves out."""
    caption = figure.caption
    variants = len(comparison.variants)
    problems = len(comparison.rows)
    has_panels = figure.name in ("convergence", "step_sizes")
    if len(styles) < variants and (has_panels or figure.name in ("ecdf", "performance_profile")):
        caption += f" It shows the first {len(styles)} of {variants:,} variants."
    if has_panels and problems > MOST_PANELS:
        caption += f" It shows the first {MOST_PANELS} of {problems:,} problems."
    most = max((e.runs for row in comparison.rows for e in row.entries.values()), default=0)
    if most > MOST_CURVE_RUNS and (has_panels or figure.name == "ecdf"):
        caption += f" It is drawn from the first {MOST_CURVE_RUNS:,} runs of each cell."
    return figure._replace(caption=caption)


def _busiest_nodes(results: CampaignResults) -> list[tuple[str, Any]]:
    busy = Counter[str]()
    for cell in results.cells:
        busy.update(results.summary(cell).nodes)
    return list(busy.most_common(_LISTED))
