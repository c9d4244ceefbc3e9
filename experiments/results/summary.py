"""A cell's runs in a few numbers."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.statistics import bootstrap_interval, expected_cost, median
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.compiled import Vector

Summaries: TypeAlias = dict[str, dict[str, float]]  # by cell
ALWAYS = (
    "runs",
    "successes",
    "mean_evaluations",
    "median_evaluations",
    "ert",
    "mean_evaluations_low",
    "mean_evaluations_high",
    "median_evaluations_low",
    "median_evaluations_high",
    "ert_low",
    "ert_high",
    "median_generations",
    "median_best_f",
    "failed",
)
IF_PARALLEL = ("workers", "expected_seconds", "speedup", "utilisation")


def duration(record: RunResult) -> float:
    """A run's time: virtual if it was simulated."""
    return record.seconds if record.simulated_seconds is None else record.simulated_seconds


def charged_evaluations(cell: Cell, record: RunResult) -> int:
    """A run's evaluations; the whole budget if it failed, or a crash would be a cheap miss."""
    return max(record.evaluations, record.failed * (cell.value("stop.evaluations") or 0))


def minimised(cell: Cell, values: Sequence[float]) -> Vector:
    """A cell's values with the sign that makes lower better, and NaN as the worst."""
    signed = cell.sign * np.array(values, np.float64)
    return np.where(np.isnan(signed), np.inf, signed)


def summarise(cell: Cell, records: Sequence[RunResult]) -> dict[str, float]:
    """A cell's row of summary.csv. Means and medians of effort cover the hits alone."""
    summary = dict.fromkeys(ALWAYS, math.nan)
    hits = np.array([record.reached_target for record in records], bool)
    failed = sum(record.failed for record in records)
    summary |= {"runs": len(records), "successes": int(hits.sum()), "failed": failed}
    if not records:
        return summary
    spent = np.array([charged_evaluations(cell, record) for record in records], float)
    summary["median_best_f"] = cell.sign * float(
        median(minimised(cell, [r.best_f for r in records]))
    )
    if not math.isnan(cell.target):
        summary["ert"] = float(expected_cost(spent, hits))
        summary["ert_low"], summary["ert_high"] = bootstrap_interval(expected_cost, spent, hits)
    if hits.any():
        for name, statistic in (("mean", lambda v: v.mean(axis=-1)), ("median", median)):
            key = f"{name}_evaluations"
            summary[key] = float(statistic(spent[hits]))  # type: ignore[no-untyped-call]
            summary[f"{key}_low"], summary[f"{key}_high"] = bootstrap_interval(
                statistic, spent[hits]
            )
        summary["median_generations"] = float(
            median(np.array([r.generations for r in records])[hits])
        )
    if timed := [record for record in records if record.utilisation is not None]:
        seconds = np.array([duration(record) for record in records])
        summary["workers"] = max(record.workers or 1 for record in timed)
        summary["expected_seconds"] = float(
            seconds.mean() if math.isnan(cell.target) else expected_cost(seconds, hits)
        )
        summary["mean_seconds"] = float(seconds.mean())
        summary["utilisation"] = float(np.mean([record.utilisation or 0 for record in timed]))
    return summary


def summarise_all(results: CampaignResults) -> Summaries:
    """Summarise every cell, with a parallel one's speed-up over that with the fewest workers."""
    summaries = {cell.id: summarise(cell, results.of(cell)) for cell in results.cells}
    families = defaultdict(list)
    for cell in results.cells:
        if "workers" in summaries[cell.id]:
            families[cell.identity_without("parallel.workers")].append(summaries[cell.id])
    for family in families.values():
        fewest = min(family, key=lambda summary: summary["workers"])
        # If none reached the target, they all did the same work: their budget.
        key = "expected_seconds" if any(s["successes"] for s in family) else "mean_seconds"
        for summary in family:
            comparable = len(family) > 1 and summary[key] > 0 and fewest[key] < math.inf
            summary["speedup"] = fewest[key] / summary[key] if comparable else math.nan
    return summaries
