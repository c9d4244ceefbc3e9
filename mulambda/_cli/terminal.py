"""Results as the terminal shows them."""

import itertools
import sys
import textwrap
from collections import Counter
from pathlib import Path

from rich.console import Console

from mulambda._api.printing import print_line, printable, study_lines
from mulambda._cli.columns import table_lines
from mulambda._cli.heat_map import heat_map_lines
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.outputs.tables.analysis import MOST_STUDIES
from mulambda.experiments.outputs.tables.change_table import change_table
from mulambda.experiments.outputs.tables.design_text import design_tables
from mulambda.experiments.outputs.tables.layout import Table, cost_text
from mulambda.experiments.outputs.tables.overview import (
    LEADING_VARIANTS,
    effects_table,
    ranking_table,
)
from mulambda.experiments.outputs.tables.study_text import trade_off_table
from mulambda.experiments.planning.labels import Labels
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.study import studies_of
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.objective_errors import POINT_NOTE
from mulambda.strategies.common.words import counted

_MOST_CELLS = 2000
_MOST_ROWS = 40
_MOST_ERRORS = 3
_MOST_FAILURES_READ = 10_000


def relative_path(path: Path) -> str:
    """A path relative to the current folder, if it lies below that."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def show_plan(manifest: Manifest, notes: list[str]) -> None:
    labels = Labels(manifest.cells, manifest.given, manifest.swept)
    cells = manifest.cells
    width = max(len(label) for label in labels.problem.values())
    for cell in cells:
        print(f"{labels.problem[cell.id]:{width}}  {cell.runs:>4} × {labels.variant[cell.id]}")
    counts = {
        "variant": len(set(labels.variant.values())),
        "problem": len(set(labels.problem.values())),
        "cell": len(cells),
        "run": sum(cell.runs for cell in cells),
    }
    print_line(", ".join(counted(count, word) for word, count in counts.items()))
    for note in notes:
        print_line(note, sys.stderr)


def show_results(outputs: Outputs) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    with console.capture() as captured:
        _print_tables(outputs, console)
    print_line(captured.get().rstrip("\n"))
    _show_errors(outputs.chosen)
    if outputs.shows_points:
        show_points(outputs.chosen)
    _show_failures(outputs.chosen)


def _print_tables(outputs: Outputs, console: Console) -> None:
    first, *others = outputs.chosen.manifest.open_cells or outputs.chosen.cells
    is_single = first.user_defined and not others and first.runs == 1  # nothing to compare
    is_single &= outputs.shows_points
    trade_offs = outputs.trade_offs if outputs.is_design_study else []
    if is_single or trade_offs:
        for record in outputs.chosen.of(first) if is_single else ():
            console.print(f"\n{_run_cost_text(record)}")
        for trade_off in trade_offs:
            _print_table(trade_off_table(trade_off), console)
    elif outputs.changes:
        _print_table(change_table(outputs.changes, _MOST_ROWS), console)
    elif outputs.leads_with_ranking:
        _print_overview(outputs, console)
    else:
        for table in outputs.tables:
            _print_table(table, console)
    for design in outputs.designs[:MOST_STUDIES]:
        for _, table in design_tables(design) if not design.cell.closed else ():
            _print_table(table, console)
    if not (outputs.is_one_study and outputs.studies[0].front):  # which follows with its designs
        console.print("\n" + _wrap_text(outputs.finding, console.width), style="bold")


def _print_overview(outputs: Outputs, console: Console) -> None:
    comparison = outputs.comparison
    _print_table(leading := ranking_table(comparison, outputs.ranking, LEADING_VARIANTS), console)
    _print_table(effects_table(outputs.effects), console)
    if len(comparison.rows) > 1:
        left = [name for name, _ in leading.rows if name not in comparison.dropped]
        for line in heat_map_lines(comparison, left, console.width) if left else ():
            console.print(line, soft_wrap=True)
    for table in outputs.tables[1:]:
        if len(table.rows) <= _MOST_ROWS:
            _print_table(table, console)


def _print_table(table: Table, console: Console) -> None:
    if len(table.rows) * len(table.columns) > _MOST_CELLS:
        console.print("\nThe table is too large to print: see table.md.")
    elif table.rows:
        for line in table_lines(table, console.width):
            console.print(line, soft_wrap=True)
        console.print(_wrap_text(table.legend("* is", "~ is"), console.width), style="dim")


def _run_cost_text(record: RunResult) -> str:
    virtual = "virtual " * (record.simulated_seconds is not None)
    spent = counted(record.evaluations, "evaluation")
    if not record.duration:  # by hand
        return f"{spent}."
    text = f"{spent} in {cost_text(record.duration)} {virtual}seconds"
    if (record.workers or 1) > 1 and record.utilisation:
        text += f", on {record.workers:,} workers with {record.utilisation:.0%} utilisation"
    return f"{text}."


def show_points(results: CampaignResults) -> None:
    for study in studies_of(results, current=True):
        if lines := list(study_lines(study)):
            print_line("\n" + "\n".join(map(printable, lines)))


def show_output_paths(path: Path, *, tracked: bool) -> None:
    print_line(f"\nResults: {relative_path(path)}\nReport:  {relative_path(path / 'report.html')}")
    if tracked:
        print_line("MLflow:  mulambda ui")


def _wrap_text(text: str, width: int) -> str:
    return textwrap.fill(printable(text), min(width, 100), break_on_hyphens=False)


def _show_failures(results: CampaignResults) -> None:
    labels = results.labels
    seen = Counter[str]()
    for cell, record in itertools.islice(results.failures(), _MOST_FAILURES_READ):
        seen[kind := record.error.partition(POINT_NOTE)[0]] += 1
        if seen[kind] == 1 and len(seen) <= _MOST_ERRORS:
            where = f"{labels.variant[cell.id]} on {labels.problem[cell.id]}"
            print_line(f"\nRun {record.run} of {where} failed:\n{record.error}", sys.stderr)
    if results.failed > 1:
        print_line(
            f"\n{results.failed:,} runs failed: see the error column of runs.csv.", sys.stderr
        )
    if results.missing:
        print_line(f"\nRuns that have not finished: {results.missing:,}.", sys.stderr)


def _show_errors(results: CampaignResults) -> None:
    if erring := [
        each for each in map(results.summary, results.manifest.open_cells) if each.ranked_last
    ]:
        count = sum(each.ranked_last for each in erring)
        first = erring[0].first_error
        print_line(
            f"\nErrors ranked {counted(count, 'point')} last. The first:\n{first}", sys.stderr
        )
