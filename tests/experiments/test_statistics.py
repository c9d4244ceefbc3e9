import math

import numpy as np
import pytest

from mulambda.experiments.config.schema import TableSettings
from mulambda.experiments.outputs.tables.finding import finding
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.results import statistics
from mulambda.experiments.results.comparison import compare
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import summarise
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.contract.stop import StopReason
from tests.support import campaign


def made_up(rows):
    """From {problem: {variant: runs}}, where a run is a hit's cost or a miss's (cost, value)."""
    cells, records = [], []
    for problem, variants in rows.items():
        for variant, runs in variants.items():
            settings = {"problem": problem, "strategy": variant, "stop.target": 0.0}
            cells.append(cell := Cell.of(settings, len(runs), variant))
            for number, run in enumerate(runs):
                cost, value = run if isinstance(run, tuple) else (run, 0.0)
                reason = StopReason.EVALUATIONS if value else StopReason.TARGET
                records.append(
                    RunResult(cell.id, number, evaluations=cost, best_f=value, stop_reason=reason)
                )
    return CampaignResults(Manifest("test", cells, [], [], [], {}, {}, versions={}), records)


def summary_of(*runs):
    results = made_up({"p": {"a": runs}})
    return summarise(results.cells[0], results.of(results.cells[0]))


def row_of(**variants):
    (row,) = compare(made_up({"p": variants}), TableSettings()).rows
    return row


def test_ert_spreads_the_misses_over_the_hits():
    summary = summary_of(100, 200, 600, (1000, 5.0))
    assert [summary[key] for key in ("runs", "successes", "ert")] == [4, 3, 1900 / 3]
    assert (summary["mean_evaluations"], summary["median_evaluations"]) == (300, 200)


def test_no_hits_one_run_and_all_ties():
    none, one, tied = summary_of((9, 1.0), (9, 3.0)), summary_of(7), summary_of(5, 5, 5)
    assert (none["ert"], none["ert_low"], none["median_best_f"]) == (math.inf, math.inf, 2)
    assert math.isnan(none["mean_evaluations"])
    assert one["ert"] == 7
    assert math.isnan(one["ert_low"])
    assert (tied["ert_low"], tied["ert_high"], tied["median_evaluations_high"]) == (5, 5, 5)


def test_intervals():
    # A quarter of the resamples of two runs hold only the first, and a quarter only the second.
    two = summary_of(10, (30, 1.0))
    assert (two["ert_low"], two["ert"], two["ert_high"]) == (10, 40, math.inf)
    many = summary_of(*range(1, 401))
    reach = 1.96 * np.std(range(1, 401)) / 20
    assert (many["mean_evaluations_low"], many["mean_evaluations_high"]) == pytest.approx(
        (200.5 - reach, 200.5 + reach), abs=1.5
    )


def test_holms_correction():
    assert statistics.holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])


def test_the_rank_sum_test_puts_misses_behind_hits_and_orders_them_by_value():
    # Of the C(8,4) = 70 ways to rank two sets of four, one on each side is this extreme.
    row = row_of(a=[50, 60, 70, (9, 1.0)], b=[(1, 2.0), (1, 3.0), (1, 4.0), (1, 5.0)])
    assert (row.entries["a"].mark, row.entries["b"].mark) == ("best", "worse")
    assert row.entries["b"].p_value == pytest.approx(2 / 70)
    row = row_of(a=[1, 2, 3, 4], b=[5, 6, 7, 8], c=[9, 10, 11, 12])  # two tests: Holm doubles it
    assert [(e.mark, e.p_value) for e in row.entries.values()][1:] == [
        ("tied", pytest.approx(4 / 70))
    ] * 2


def test_ties_single_runs_and_rows_without_a_hit():
    assert [(e.mark, e.value) for e in row_of(a=[5, 5], b=[5, 5]).entries.values()] == [
        ("best", 5)
    ] * 2
    assert [e.mark for e in row_of(a=[9], b=[5]).entries.values()] == ["tied", "best"]
    row = row_of(a=[(9, 3.0), (9, 5.0)], b=[(9, 1.0), (9, 2.0)])
    assert (row.measure, [e.value for e in row.entries.values()]) == ("value", [4, 1.5])


def test_mean_ranks_and_friedmans_test():
    rows = {f"p{i}": {"a": [1], "b": [2], "c": [3]} for i in range(3)}
    rows |= {"p3": {"a": [2], "b": [1], "c": [(1, 1.0)]}, "partial": {"a": [9], "b": [1]}}
    comparison = compare(made_up(rows), TableSettings(baseline="b"))
    assert comparison.mean_ranks == {"a": 1.25, "b": 1.75, "c": 3}
    # χ² = 12/(4·3·4)·(5² + 7² + 12²) − 3·4·4 = 6.5, with two degrees of freedom.
    assert comparison.friedman_p == pytest.approx(math.exp(-6.5 / 2))
    assert [entry.ratio for entry in comparison.rows[0].entries.values()] == [0.5, 1, 1.5]
    assert statistics.mean_ranks(np.ones((3, 3)))[1] == 1


def test_the_finding_claims_no_more_than_the_test():
    def said(**variants):
        return finding(compare(made_up({"p": variants}), TableSettings()))

    assert (
        said(a=[1, 2, 3, 4], b=[7, 9, 11, 13])
        == "a is best on p, with 75% fewer evaluations than b; all others are significantly worse."
    )
    assert "but one other variant is not significantly worse" in said(a=[1, 2], b=[3, 4])


def test_equal_variants_are_seldom_called_different():
    found = campaign(
        "problem=b2", "problem.dimension=2", "strategy=cmaes", "stop.target=1e-3", "runs=4000"
    )
    trials = found.runs.evaluations.to_numpy().reshape(200, 2, 10).tolist()
    different = [
        any(e.mark == "worse" for e in row_of(a=a, b=b).entries.values()) for a, b in trials
    ]
    assert 0 < np.mean(different) <= 0.075  # 5%, and 1.6 standard errors
