"""What a design shows: each variable's effect on each output, and how often the limits are met."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.journalled import EvaluatedPoint, JournalDecoder
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.journal import JournalEntry, read_note
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.space.space import CATEGORY

DESIGN_NOTE = "design"
_MOST_OUTPUTS = 200
_MOST_TERMS = 500


class Term(NamedTuple):
    """A change of one variable: across the design's range, or from its first choice to another."""

    variable: str
    start: float | str
    end: float | str

    def __str__(self) -> str:
        ends = (f"{v:.4g}" if isinstance(v, float) else v for v in self[1:])
        return f"{self.variable} {' → '.join(ends)}"


@dataclass(frozen=True)
class OutputEffects:
    """A linear fit of one output, with a number for each term. NaN stands for unknown."""

    effects: Vector
    standard_errors: Vector
    explained: float  # the share of the output's variance


class DesignResults:
    """The results at a design's points, with those that were known before."""

    def __init__(self, cell: Cell, results: CampaignResults) -> None:
        self.cell = cell
        self.label = results.labels.problem[cell.id]
        self._decoder = decoder = JournalDecoder(cell.settings)
        self.named = decoder.named_outputs
        self.rows: list[EvaluatedPoint] = []
        for _, path in results.journals(cell):
            known = (read_note(path, DESIGN_NOTE) or {}).get("known", ())
            self.rows += filter(None, (decoder.decode(JournalEntry.from_line(e)) for e in known))
            # The failures that a later cell has tried again stay failures of a closed design.
            self.rows += (
                each
                for each in decoder.read(path)
                if each.entry.is_result or (each.entry.retry and cell.closed)
            )

    @property
    def is_one_at_a_time(self) -> bool:
        return bool(self.cell.value("strategy.points") == "one_at_a_time")

    @property
    def failed(self) -> int:
        return sum(bool(row.error) for row in self.rows)

    @property
    def meeting_all(self) -> int:
        return sum(not row.violation for row in self.rows)

    def meeting(self) -> dict[str, int]:
        """For each limit, the number of points that meet it."""
        named = self.named
        if named is None:
            return {}
        unmet = [named.unmet(row.outputs) for row in self.rows]
        return {name: sum(name not in names for names in unmet) for name in named.limits}

    @property
    def terms(self) -> list[Term]:
        return list(self._columns)

    @cached_property
    def effects(self) -> dict[str, OutputEffects]:
        """By output, for those that are numbers."""
        if not 0 < len(self._columns) <= _MOST_TERMS:
            return {}
        inputs = np.column_stack(list(self._columns.values()))
        found = [row.outputs or {"f": row.value} for row in self.rows]
        names = dict.fromkeys(self.named.needed if self.named else ())
        names |= {name: None for outputs in found for name in outputs}
        effects = {}
        for name in list(names)[:_MOST_OUTPUTS]:
            given = (outputs.get(name) for outputs in found)
            values = np.array([v if isinstance(v, int | float) else math.nan for v in given], float)
            if (valued := np.isfinite(values)).sum() > 1:
                fit = self._differences if self.is_one_at_a_time else linear_effects
                effects[name] = fit(inputs[valued], values[valued])
        return effects

    def _differences(self, inputs: Matrix, values: Vector) -> OutputEffects:
        """The effects between points that differ in one term alone. A fit would mix them up."""
        effects = np.full(inputs.shape[1], math.nan)
        variables = np.array([term.variable for term in self._columns])
        for index, name in enumerate(variables):
            own = variables == name
            ends = (np.zeros(own.sum()), (np.arange(len(own)) == index)[own])
            starts, finishes = (
                {
                    row[~own].tobytes(): v
                    for row, v in zip(inputs, values, strict=True)
                    if (row[own] == end).all()
                }
                for end in ends
            )
            for others in starts.keys() & finishes.keys():
                effects[index] = finishes[others] - starts[others]
        return OutputEffects(effects, np.full(len(effects), math.nan), math.nan)

    @cached_property
    def _columns(self) -> dict[Term, Vector]:
        """Each term's input, which goes from 0 to 1."""
        columns = {}
        points = np.array([row.entry.x for row in self.rows], float)
        conditions = self._decoder.variables and self._decoder.variables.conditions
        active = conditions.active(points) if conditions else np.ones(points.shape, bool)
        variables = self._decoder.by_name.items()
        for (name, variable), x, is_active in zip(variables, points.T, active.T, strict=False):
            first, *others = np.unique(x[is_active]).tolist() or [0.0]
            is_category = variable.kind == CATEGORY
            for other in others if is_category else others[-1:]:
                ends = (_shown(variable.decode(end)) for end in (first, other))
                column = (x == other) * 1.0 if is_category else (x - first) / (other - first)
                # So a parent's effect is that at the mean of its children.
                columns[Term(name, *ends)] = np.where(is_active, column, column[is_active].mean())
        return columns


def _shown(value: object) -> float | str:
    return value if isinstance(value, float) else format_value(value)


def linear_effects(inputs: Matrix, values: Vector) -> OutputEffects:
    """The slopes of a least-squares plane. A slope that the points do not determine is NaN."""
    centred = inputs - inputs.mean(axis=0)
    deviations = values - values.mean()
    inverse = np.linalg.pinv(centred, 1e-9)
    slopes = inverse @ deviations
    is_determined = np.einsum("ij,ji->i", inverse, centred) > 1 - 1e-6
    residual = float(np.sum((deviations - centred @ slopes) ** 2))
    spare = len(values) - 1 - round(np.einsum("ij,ji->", inverse, centred))
    variance = residual / spare if spare > 0 else math.nan
    errors = np.sqrt(variance * (inverse**2).sum(axis=1))
    slopes[np.abs(slopes) < 1e-12 * np.abs(values).max()] = 0  # rounding has no sign
    total = float(deviations @ deviations)
    explained = 1 - residual / total if total and spare > 0 else math.nan
    unknown = np.where(is_determined, 1.0, math.nan)
    return OutputEffects(slopes * unknown, errors * unknown, explained)


def designs_of(results: CampaignResults) -> Iterator[DesignResults]:
    """The results of each design that has any, those of open cells first."""
    cells = (cell for cell in results.cells if cell.slow and cell.is_design)
    designs = (DesignResults(cell, results) for cell in sorted(cells, key=lambda c: c.closed))
    return (design for design in designs if design.rows)
