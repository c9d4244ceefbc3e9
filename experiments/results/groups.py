"""A comparison's problems in groups: by dimension, and by a suite's kinds of function."""

from collections import defaultdict
from collections.abc import Iterable

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.bbob import COCO_PROBLEMS
from mulambda.experiments.results.comparison import Comparison, ComparisonRow, with_ranks


def group_of(cell: Cell) -> str:
    """The kind of a cell's function, where its suite has kinds; else empty."""
    suite = COCO_PROBLEMS.get(cell.problem)
    return suite.group_of(cell.problem) if suite else ""


def grouped_rows(rows: Iterable[ComparisonRow], by: str) -> dict[str, list[ComparisonRow]]:
    """Rows by the names of their groups. Only `all` puts several dimensions into one."""
    groups = defaultdict(list)
    for row in sorted(rows, key=lambda row: row.cell.dimension):
        name = "all" if by == "all" else f"n={row.cell.dimension}"
        if by == "group":
            name = f"{group_of(row.cell) or 'other'} {name}"
        groups[name].append(row)
    return groups


def shared_problems(
    rows: list[ComparisonRow], variants: list[str], leading: int | None = None
) -> tuple[list[ComparisonRow], list[str]]:
    """The rows that the leading variants among theirs have all run, and all that have run those."""
    present = [v for v in variants if any(v in row.entries for row in rows)]
    needed = set(present) & set(variants[:leading])
    rows = [row for row in rows if row.entries.keys() >= needed]
    return rows, [v for v in present if all(v in row.entries for row in rows)]


def compare_groups(comparison: Comparison) -> dict[str, Comparison]:
    """A comparison of its own for each group that `table.by` asks for."""
    settings = comparison.settings
    if settings.by not in ("dimension", "group"):
        return {}
    return {
        name: with_ranks(Comparison(comparison.variants, rows, settings, comparison.baseline))
        for name, rows in grouped_rows(comparison.rows, settings.by).items()
    }
