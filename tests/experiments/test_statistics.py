import math
import tempfile
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest

from mulambda.experiments.config.schema import TableSettings
from mulambda.experiments.outputs.tables.analysis import Analysis
from mulambda.experiments.outputs.tables.finding import finding
from mulambda.experiments.outputs.tables.overview import ranking_table
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.results import statistics
from mulambda.experiments.results.comparison import compare
from mulambda.experiments.results.ranking import ratios_to_best
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.record import RecordLine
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
    with tempfile.TemporaryDirectory() as place:
        folder = CampaignFolder(Path(place))
        folder.records_path.write_bytes(b"".join(RecordLine.of(r).text for r in records))
        return CampaignResults(Manifest("test", cells, [], [], [], {}, {}, versions={}), folder)


def summary_of(*runs):
    results = made_up({"p": {"a": runs}})
    return results.summary(results.cells[0]).row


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


def ranked(scores):
    """From each problem's costs, one for each variant."""
    rows = {f"p{p}": {f"v{v}": [c] for v, c in enumerate(row)} for p, row in enumerate(scores)}
    return Analysis(made_up(rows), TableSettings())


def test_the_critical_difference_agrees_with_the_published_quantiles_and_with_a_simulation():
    quantiles = {2: 1.960, 3: 2.343, 4: 2.569, 5: 2.728, 8: 3.031, 10: 3.164}
    for k, q in quantiles.items():
        expected = q * math.sqrt(k * (k + 1) / (6 * 14))
        assert statistics.critical_difference(k, 14) == pytest.approx(expected, rel=4e-4)
    ranks = np.random.default_rng(0).random((10_000, 24, 50)).argsort(axis=2).mean(axis=1)
    false_alarms = np.mean(np.ptp(ranks, axis=1) > statistics.critical_difference(50, 24))
    assert 0.035 < false_alarms < 0.055


def test_a_ranking_worked_out_by_hand():
    """The rank sums are 9, 15 and 24, so Friedman's statistic is (81 + 225 + 576)/8 − 96."""
    analysis = ranked([[1, 2, 3]] * 7 + [[2, 1, (3, 1.0)]])
    assert analysis.comparison.friedman_p == pytest.approx(math.exp(-14.25 / 2))
    assert analysis.ranking.critical_difference == pytest.approx(2.343 / 2, rel=1e-3)
    assert [astuple(place) for place in analysis.ranking.places] == [
        ("v0", 1.125, 7, 8, 8, 8, 0, "best"),
        ("v1", 1.875, 1, 8, 8, 8, 0, "tied"),
        ("v2", 3.0, 0, 7, 7, 8, 0, "worse"),
    ]


def test_nobody_is_behind_where_friedmans_test_finds_nothing():
    analysis = ranked([[1, 2, 3], [1, 3, 2], [2, 1, 3]])
    assert [place.mark for place in analysis.ranking.places] == ["best", "tied", "tied"]
    assert "could be luck" in ranking_table(analysis.comparison, analysis.ranking).caption


def test_the_diagrams_bars_are_the_longest_stretches_within_the_difference():
    assert statistics.indistinguishable_groups([1, 2, 2.5, 3.5, 6], 1.5) == [(0, 2), (1, 3)]
    assert statistics.indistinguishable_groups([1, 3], 1.5) == []


def test_ratios_to_the_best_are_of_costs_or_else_of_values_of_one_sign():
    assert ratios_to_best(row_of(a=[30], b=[10], c=[(9, 1.0)])) == {"a": 3, "b": 1, "c": math.inf}
    ratios = ratios_to_best(row_of(a=[(9, -8.0)], b=[(9, -2.0)], c=[(9, 1.0)]))
    assert (ratios["a"], ratios["b"], math.isnan(ratios["c"])) == (1, 4, True)


def test_a_settings_effect_leaves_out_partners_that_not_every_value_had():
    results = made_up({"p": {"a": [1], "b": [2], "c": [3]}})
    for cell, (mu, size) in zip(results.cells, [(5, 9), (1, 9), (1, 2)], strict=True):
        cell.name, cell.settings = "", cell.settings | {"strategy.mu": mu, "strategy.lambda": size}
    results.manifest.swept = ["strategy.mu", "strategy.lambda"]
    effects = {effect.name: effect.ranks for effect in Analysis(results, TableSettings()).effects}
    assert effects == {"mu": {"5": 1, "1": 2}, "lambda": {"9": 2, "2": 3}}


def test_a_finding_claims_no_margin_that_is_not_there():
    def said(**variants):
        return finding(compare(made_up({"p": variants}), TableSettings()))

    assert said(a=[7], b=[7]) == "a, b tie on p, with expected evaluations of 7."
    assert "with under 1% fewer evaluations" in said(a=[1000], b=[1001])
    assert said(a=[7]) == "a reached the target in 1 of 1 run on p."
