"""The attainment function of a cell's runs, and the runtime distribution that is its mean."""

import itertools
from dataclasses import dataclass

import numpy as np

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.bbob import COCO_PROBLEMS
from mulambda.experiments.results.comparison import ComparisonRow
from mulambda.experiments.results.curves import BEST, MOST_CURVE_RUNS, sample_traces
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import minimised
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.search.ledger import CHECKPOINTS

TARGETS_PER_PROBLEM = 51


def attainment(
    results: CampaignResults, cell: Cell, at: Vector, targets: Vector, runs: int | None = None
) -> Matrix:
    """The share of a cell's runs that had reached each target (row) after each count (column)."""
    records = itertools.islice(results.of(cell), runs)
    reached = np.zeros((len(targets), len(at)))
    count = 0
    while traces := [record.trace for record in itertools.islice(records, MOST_CURVE_RUNS)]:
        best = minimised(cell, sample_traces(traces, at)[..., BEST])
        reached += (best <= targets[:, None, None]).sum(axis=1)
        count += len(traces)
    return reached / count


def targets_of(results: CampaignResults, row: ComparisonRow) -> Vector:
    """A problem's minimised targets down to its own, log-spaced where signs allow."""
    cell = row.cell
    last = cell.sign * cell.target
    if (suite := COCO_PROBLEMS.get(cell.problem)) and last <= suite.targets[0]:
        return suite.targets[suite.targets >= last]
    runs = (results.arrays(entry.cell).runs[:MOST_CURVE_RUNS] for entry in row.entries.values())
    firsts = np.concatenate([cell.sign * each["first_f"] for each in runs])
    finite = firsts[np.isfinite(firsts)]
    first = max(last, float(np.median(finite))) if len(finite) else last
    return (np.geomspace if first * last > 0 else np.linspace)(first, last, TARGETS_PER_PROBLEM)


def counts_up_to(results: CampaignResults, rows: list[ComparisonRow], dimension: int) -> Vector:
    """The checkpoints up to the longest run of these rows, if all had this dimension."""
    cells = (entry.cell for row in rows for entry in row.entries.values())
    longest = max(results.summary(cell).longest * dimension / cell.dimension for cell in cells)
    return np.append(CHECKPOINTS[longest > CHECKPOINTS], max(1.0, longest))


@dataclass
class RuntimeDistribution:
    """The share of runs and targets that variants have reached on a group of problems."""

    results: CampaignResults
    rows: list[ComparisonRow]

    def per_variable(self) -> Vector:
        """Evaluations per variable. In a group of one dimension, they are its checkpoints."""
        least = min(row.cell.dimension for row in self.rows)
        return counts_up_to(self.results, self.rows, least) / least

    def shares(self, variants: list[str], at: Vector, runs: int | None = None) -> Matrix:
        """The shares by row, by variant, and by count of evaluations per variable."""
        found = np.zeros((len(self.rows), len(variants), len(at)))
        for shares, row in zip(found, self.rows, strict=True):
            targets = targets_of(self.results, row)
            counts = np.floor(at * row.cell.dimension + 1e-6)
            for place, variant in enumerate(variants):
                cell = row.entries[variant].cell
                shares[place] = attainment(self.results, cell, counts, targets, runs).mean(axis=0)
        return found
