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

from mulambda.experiments.outputs.figures.description import Figure
from mulambda.experiments.outputs.figures.styles import Roster
from mulambda.experiments.outputs.report import page_data
from mulambda.experiments.outputs.report.nodes import NodeSection
from mulambda.experiments.outputs.report.study_section import StudySection
from mulambda.experiments.outputs.report.vega_script import vega_script
from mulambda.experiments.outputs.tables.analysis import MOST_STUDIES, Analysis
from mulambda.experiments.outputs.tables.change_table import change_table
from mulambda.experiments.outputs.tables.design_text import design_tables
from mulambda.experiments.outputs.tables.layout import Table, TableField
from mulambda.experiments.outputs.tables.overview import (
    LEADING_VARIANTS,
    effects_table,
    ranking_table,
)
from mulambda.experiments.outputs.tables.study_text import trade_off_table
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.activity import Activity
from mulambda.platform.folder.lines import write_atomically
from mulambda.strategies.common.words import counted

_SCRIPTS = ("elements.js", "choice.js", "sorting.js", "figures.js", "evaluations.js", "widgets.js")
_LISTED_BYTES = 8_000_000  # of the evaluations in a report
_LISTED_BYTES_IF_LIVE = 1_000_000  # which are sent again with each refresh
_LISTED = 10
_HERE = Path(__file__).parent
_PAGE_PIXELS = 1020
_LETTER_PIXELS = 8.6
_PADDING_PIXELS = 23
_LONGEST_NAME, _LONGEST_WORD = 36, 22  # beyond which they wrap


class PageFigure(NamedTuple):
    name: str
    title: str
    caption: str
    data: str  # JSON
    is_long: bool  # it has a panel for each of many problems, and is folded in a large report

    @classmethod
    def of(cls, figure: Figure) -> "PageFigure":
        data = page_data.of_figure(figure)
        return cls(figure.name, figure.title, figure.caption, data, len(figure.panels) > 9)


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


def render_page(
    name: str, parts: dict[str, str], *, is_live: bool = False, has_figures: bool = True
) -> str:
    """A whole page round these parts, by their ids. A live one keeps them fresh."""
    files = [*_SCRIPTS, *["refresh.js"] * is_live]
    own = "".join((_HERE / file).read_text(encoding="utf-8") for file in files)
    scripts = [vega_script(), own] if has_figures else [own]
    hashes = [base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in scripts]
    return render(
        "page.html", name=name, parts=parts, is_live=is_live, scripts=scripts, hashes=hashes
    )


def write_page(path: Path, analysis: Analysis, figures: list[Figure], *, are_saved: bool) -> None:
    nodes = NodeSection(Activity(analysis.data.folder.activity_path))
    shown = list(map(PageFigure.of, figures))
    sections = render_sections(
        analysis,
        Roster(analysis),
        shown,
        nodes if len(nodes.rows) > 1 else None,
        are_saved=are_saved,
    )
    page = render_page(
        analysis.results.manifest.name, {"report": sections}, has_figures=bool(shown)
    )
    write_atomically(path / "report.html", page)


def render_sections(
    analysis: Analysis,
    roster: Roster,
    figures: list[PageFigure],
    node_section: NodeSection | None = None,
    *,
    is_live: bool = False,
    are_saved: bool = False,
) -> str:
    results = analysis.chosen
    sections = [StudySection(study, number) for number, study in enumerate(analysis.studies)]
    room = (_LISTED_BYTES_IF_LIVE if is_live else _LISTED_BYTES) // max(1, len(sections))
    by_name = {figure.name: figure for figure in figures}
    curves = [by_name.pop(name) for name in list(by_name) if name.startswith("trade_off")]
    own = {n: by_name.pop(n) for section in sections for n in section.figure_names if n in by_name}
    return render(
        "sections.html",
        manifest=results.manifest,
        finding=analysis.headline,
        notices=[] if is_live else list(_page_warnings(results)),
        leading=[*_leading_tables(analysis), *_design_tables(analysis)],
        figures=by_name.values(),
        is_design_study=analysis.is_design_study,
        trade_offs=[_laid_out("", trade_off_table(each)) for each in analysis.trade_offs],
        curves=curves,
        sections=sections,
        own_figures=own,
        following=list(_full_tables(analysis)),
        roster=roster,
        roster_data=page_data.of_roster(roster),
        owners_of=functools.partial(_owners_of, roster),
        evaluations_of=lambda section: page_data.of_evaluations(section.study, roster, room),
        laid_out=_laid_out,
        are_saved=are_saved,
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


def _owners_of(roster: Roster, name: str) -> dict[str, int | None]:
    """The attributes that tie a row or a column to the variant and the problem that it names."""
    variants = roster.variant_number
    problems = roster.problem_number
    variant, _, problem = name.partition(" on ")
    if name in variants or name in problems:
        variant = problem = name
    return {"data-v": variants.get(variant), "data-p": problems.get(problem)}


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
    compared, *others = analysis.tables
    if len(compared.rows) > 1:
        yield _laid_out("Every result", compared.transposed("variant", order), is_dense=True)
    for table in others:
        if table.corner == "group":
            yield _laid_out("Groups", table.transposed("variant", order))
        else:
            yield _laid_out("Time", table)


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


def _busiest_nodes(results: CampaignResults) -> list[tuple[str, Any]]:
    busy = Counter[str]()
    for cell in results.cells:
        busy.update(results.summary(cell).nodes)
    return list(busy.most_common(_LISTED))
