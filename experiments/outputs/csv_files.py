"""The CSV files that are made row by row, and the columns that name a cell in any CSV file."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import astuple, fields
from typing import Any

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.csv_writer import CsvTable
from mulambda.experiments.outputs.tables.layout import ratio_text, row_texts
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import problem_name
from mulambda.experiments.results.attainment import (
    RuntimeDistribution,
    attainment,
    counts_up_to,
    targets_of,
)
from mulambda.experiments.results.changes import Change
from mulambda.experiments.results.comparison import Comparison
from mulambda.experiments.results.design import DesignResults
from mulambda.experiments.results.generations import (
    COUNTS,
    OF_COORDINATES,
    OF_POPULATION,
    column_names,
    named_generation_trace,
)
from mulambda.experiments.results.groups import grouped_rows, shared_problems
from mulambda.experiments.results.ranking import RankedVariant, Ranking, rank_variants
from mulambda.experiments.results.reproduction import Reproduction
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import ALWAYS, IF_PARALLEL, Summaries
from mulambda.experiments.results.view import ViewResults

NAMES = ["variant", "problem", "dimension"]
LABELS = ["variant", "problem", "cell"]
_ENDS = {"target": "stop.target", "budget": "stop.evaluations", "budget_seconds": "stop.seconds"}


def summary(results: CampaignResults, summaries: Summaries) -> CsvTable:
    swept = results.manifest.swept
    keys = [*ALWAYS, *(IF_PARALLEL if any("workers" in s for s in summaries.values()) else ())]
    keys += ["aocc"] if any("aocc" in summary for summary in summaries.values()) else []
    ends = _ENDS if isinstance(results, ViewResults) else {}
    rows = (
        [
            *name_columns(results, cell),
            *map(summaries[cell.id].get, keys),
            *swept_columns(cell, [*ends.values(), *swept]),
            cell.source,
        ]
        for cell in results.cells
    )
    return [*NAMES, *keys, *ends, *swept, "cell"], rows


def generations(results: CampaignResults) -> CsvTable:
    """The generations that `trace=full` has sampled."""
    named = {cell.id: column_names(cell, results.summary(cell).traced) for cell in results.cells}
    found = dict.fromkeys(name for names in named.values() for name in names.values())
    traced = (
        (cell, record.run, named_generation_trace(cell, record))
        for cell in results.cells
        if named[cell.id]
        for record in results.of(cell)
        if record.generation_trace
    )
    names = [*OF_POPULATION]
    names += [name for kind in OF_COORDINATES for name in found if name.startswith(f"{kind}:")]
    rows = (
        [
            *(*label_columns(results, cell), run, *(int(columns[name][k]) for name in COUNTS)),
            *(columns[name][k] if name in columns else math.nan for name in names),
        ]
        for cell, run, columns in traced
        for k in range(len(columns["generation"]))
    )
    return [*LABELS, "run", *COUNTS, *names], rows


def comparison(compared: Comparison) -> CsvTable:
    """The comparison table as CSV rows, rounded as the other formats show it."""

    def plain(text: str) -> float:
        return float(text.replace(",", "").replace("∞", "inf").replace("–", "nan"))

    rows = (
        [
            *(row.problem, variant, row.measure, plain(numbers[variant])),
            *(entry.successes, entry.runs, entry.mark, entry.p_value),
            *(plain(ratio_text(entry.ratio)), round(compared.mean_ranks.get(variant, math.nan), 2)),
            *(entry.cell.source, entry.median_best, entry.a12, entry.deviation, entry.verdict),
        ]
        for row in compared.rows
        for numbers in [row_texts(row)]
        for variant, entry in row.entries.items()
    )
    header = ["problem", "variant", "measure", "value", "successes", "runs", "mark", "p_value"]
    return [
        *header,
        "ratio",
        "mean_rank",
        "cell",
        "median_best_f",
        "a12",
        "deviation",
        "verdict",
    ], rows


def ranking(ranked: Ranking) -> CsvTable:
    return [field.name for field in fields(RankedVariant)], map(_values_of, ranked.places)


def _values_of(place: RankedVariant) -> list[Any]:
    """Its fields, with NaN for None, so that a DataFrame's column holds numbers."""
    return [math.nan if value is None else value for value in astuple(place)]


def groups(compared: dict[str, Comparison]) -> CsvTable:
    """Each group's ranking."""
    rows = (
        [name, len(each.problems), each.ranked_problems, *_values_of(place), each.friedman_p]
        for name, each in compared.items()
        for place in rank_variants(each).places
    )
    names = [field.name for field in fields(RankedVariant)]
    return ["group", "problems", "ranked_problems", *names, "friedman_p"], rows


def runtime_distribution(results: ViewResults, compared: Comparison) -> CsvTable:
    """The mean share over those of each group's problems that all of its variants have run."""
    rows = []
    with_targets = (row for row in compared.problems if row.has_target)
    for name, group in grouped_rows(with_targets, results.settings.by).items():
        shared, variants = shared_problems(group, compared.variants)
        if not shared:
            continue
        distribution = RuntimeDistribution(results, shared)
        at = distribution.per_variable()
        means = distribution.shares(variants, at).mean(axis=0)
        for variant, shares in zip(variants, means.tolist(), strict=True):
            pairs = zip(at.tolist(), shares, strict=True)
            rows += [[name, len(shared), variant, *pair] for pair in pairs]
    return ["group", "problems", "variant", "evaluations_per_variable", "share"], rows


def attainments(results: ViewResults, compared: Comparison) -> CsvTable:
    """The attainment function of each cell that has a target."""
    rows = []
    for row in (row for row in compared.rows if row.has_target):
        at = counts_up_to(results, [row], row.cell.dimension)
        targets = targets_of(results, row)
        places = list(itertools.product((row.cell.sign * targets).tolist(), map(int, at)))
        for variant, entry in row.entries.items():
            shares = attainment(results, entry.cell, at, targets).ravel().tolist()
            pairs = zip(places, shares, strict=True)
            rows += [[variant, row.problem, *place, share] for place, share in pairs]
    return ["variant", "problem", "target", "evaluations", "share"], rows


def changes(found: list[Change]) -> CsvTable:
    header = ["problem", "variant", "measure", "old", "new", "p_value", "verdict"]
    return header, (
        [c.row.problem, c.variant, c.row.measure, c.old.value, c.new.value, c.p_value, c.verdict]
        for c in found
    )


def label_columns(results: CampaignResults, cell: Cell) -> list[str]:
    """A cell's variant label, problem label and id, for files with no column for swept keys."""
    return [results.labels.variant[cell.id], results.labels.problem[cell.id], cell.id]


def name_columns(results: CampaignResults, cell: Cell) -> list[Any]:
    return [results.labels.variant[cell.id], problem_name(cell), cell.dimension]


def swept_columns(cell: Cell, keys: list[str]) -> list[Any]:
    values = map(cell.value, keys)
    return [format_value(value) if isinstance(value, list | dict) else value for value in values]


def effects(designs: Iterable[DesignResults]) -> CsvTable:
    header = ["problem", "cell", "output", "variable", "from", "to", "effect", "standard_error"]
    rows = (
        [design.label, design.cell.id, name, *term, effect, error, found.explained]
        for design in designs
        for name, found in design.effects.items()
        for term, effect, error in zip(
            design.terms, found.effects.tolist(), found.standard_errors.tolist(), strict=True
        )
    )
    return [*header, "explained"], rows


def shares(designs: Iterable[DesignResults]) -> CsvTable:
    rows = (
        [design.label, design.cell.id, name, len(design.rows), met, met / len(design.rows)]
        for design in designs
        if design.meeting()
        for name, met in [*design.meeting().items(), ("(all)", design.meeting_all)]
    )
    return ["problem", "cell", "limit", "points", "met", "share"], rows


def differences(reproduction: Reproduction) -> CsvTable:
    rows = (
        [*label_columns(reproduction.new, cell), run, result, *map(format_value, (old, new))]
        for cell, run, result, old, new in reproduction.differences()
    )
    return [*LABELS, "run", "result", "old", "new"], rows
