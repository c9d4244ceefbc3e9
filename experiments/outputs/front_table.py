"""front.csv: a row for each design on each run's front."""

from collections.abc import Iterator
from typing import Any

from mulambda.experiments.outputs.csv_files import LABELS, label_columns
from mulambda.experiments.outputs.csv_writer import CsvTable
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.registry import has_known_front
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.runs.front import RunFront
from mulambda.strategies.common.words import headings


def cells_with_fronts(results: CampaignResults) -> list[Cell]:
    """A closed cell is left out: its study has moved on to other objectives or limits."""
    cells = results.manifest.open_cells
    return [cell for cell in cells if cell.objectives or has_known_front(cell.problem)]


def front_table(results: CampaignResults) -> CsvTable:
    """The fronts of all runs; of a slow run that is unfinished, the front so far."""
    variables: dict[str, None] = {}
    outputs: dict[str, None] = {}
    for cell, _, front in _fronts(results):
        variables |= dict.fromkeys(cell.value("problem.variables") or front.named_point(0))
        outputs |= dict.fromkeys([*front.signs, *(name for each in front.outputs for name in each)])
    own = [*LABELS, "run", "evaluations", "role"]
    first, last = headings(own, variables, outputs)

    def rows() -> Iterator[list[Any]]:
        for cell, run, front in _fronts(results):
            labels = label_columns(results, cell)
            notable = front.notable().items()
            for row, (count, found) in enumerate(zip(front.counts, front.outputs, strict=True)):
                role = ", ".join(word for word, place in notable if place == row)
                point = front.named_point(row)
                values = ("None" if (v := point.get(name, "")) is None else v for name in variables)
                yield [*labels, run, count, role, *values, *map(found.get, outputs)]

    return [*own, *first, *last], rows()


def _fronts(results: CampaignResults) -> Iterator[tuple[Cell, int, RunFront]]:
    for cell in cells_with_fronts(results):
        for records in (results.of(cell), results.unrecorded(cell)):
            yield from ((cell, record.run, record.front) for record in records if record.front)
