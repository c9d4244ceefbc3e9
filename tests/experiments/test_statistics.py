import math
import re
import tempfile
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.outputs.tables.analysis import Analysis
from mulambda.experiments.outputs.tables.finding import finding
from mulambda.experiments.outputs.tables.overview import ranking_table
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.results import intervals, statistics
from mulambda.experiments.results.comparison import (
    ComparisonEntry,
    ComparisonRow,
    _mark_best_and_tied,
    compare,
)
from mulambda.experiments.results.ranking import ratios_to_best
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.view import ViewResults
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
    (row,) = compare(ViewResults(made_up({"p": variants}), TableSettings())).rows
    return row


def test_ert_spreads_the_misses_over_the_hits():
    summary = summary_of(100, 200, 600, (1000, 5.0))
    assert [summary[key] for key in ("runs", "successes", "ert")] == [4, 3, 1900 / 3]
    assert (summary["mean_evaluations"], summary["median_evaluations"]) == (300, 200)


def test_no_hits_and_one_run():
    none, one = summary_of((9, 1.0), (9, 3.0)), summary_of(7)
    assert (none["ert"], none["ert_high"], none["median_best_f"]) == (math.inf, math.inf, 2)
    assert none["ert_low"] < math.inf
    assert math.isnan(none["mean_evaluations"])
    assert one["ert"] == 7
    assert math.isnan(one["ert_low"])


def test_the_intervals_of_means_medians_and_rates():
    many = summary_of(*range(1001, 1401))
    reach = 1.966 * np.std(range(400), ddof=1) / 20
    assert (many["mean_evaluations_low"], many["mean_evaluations_high"]) == pytest.approx(
        (1200.5 - reach, 1200.5 + reach), abs=0.2
    )
    # All of six lie on one side of the median with a chance of 2/64; all of five, of 2/32.
    assert intervals.median_interval(np.arange(6.0)) == (0, 5)
    assert intervals.median_interval(np.arange(10.0)) == (1, 8)
    assert math.isnan(summary_of(1, 2, 3, 4, 5)["median_evaluations_low"])
    assert math.isnan(summary_of(*[5] * 9)["mean_evaluations_low"])
    assert intervals.rate_interval(9, 10) == pytest.approx(
        stats.binomtest(9, 10).proportion_ci(method="exact")
    )


BUDGET = 20_000
COSTS = {
    "narrow": lambda rng, size: rng.normal(1000, 80, size).round(),
    "long tail": lambda rng, size: np.ceil(rng.lognormal(6, 1, size)),
    "ties": lambda rng, size: rng.choice([10.0, 20.0], size, p=[0.3, 0.7]),
    "seldom lucky": lambda rng, size: rng.choice([10.0, 1000, 1001], size, p=[0.2, 0.4, 0.4]),
}


def simulated_runs(costs, rate, size, rng):
    """Costs and hits. A miss ends at its budget or, stuck, at a quarter of that."""
    spent = costs(rng, size)
    hits = (rng.random(size) < rate) & (spent <= BUDGET)
    return np.where(hits, spent, rng.choice([BUDGET / 4, BUDGET], size)), hits


@pytest.mark.parametrize("costs", COSTS.values(), ids=COSTS)
@pytest.mark.parametrize("rate", [1, 0.9, 0.5, 0.1])
def test_the_interval_of_the_ert_covers_the_truth(costs, rate):
    rng = np.random.default_rng(0)
    truth = statistics.expected_cost(*simulated_runs(costs, rate, 10**6, rng))
    for runs in (3, 5, 10, 20):
        samples = zip(*simulated_runs(costs, rate, (300, runs), rng), strict=True)
        low, high = np.transpose([intervals.expected_cost_interval(*s, BUDGET) for s in samples])
        assert np.mean((low <= truth) & (truth <= high)) >= 0.9
    low, high = intervals.expected_cost_interval(*simulated_runs(costs, rate, 10**5, rng), BUDGET)
    assert high / low < 1.1


@pytest.mark.parametrize("runs", [3, 5, 10, 20])
@pytest.mark.parametrize("variants", [2, 6])
@pytest.mark.parametrize(("costs", "rate"), [("narrow", 0.9), ("ties", 1), ("ties", 0.5)])
def test_equal_variants_with_ties_and_misses_are_seldom_called_different(
    costs, rate, variants, runs
):
    rng, cell = np.random.default_rng(0), Cell.of({}, runs)
    alarms = 0
    for spent, hits in zip(
        *simulated_runs(COSTS[costs], rate, (600, variants, runs), rng), strict=True
    ):
        erts = statistics.expected_cost(spent, hits)
        entries = {
            v: ComparisonEntry(cell, ert, 0, 0, runs, 0, False) for v, ert in enumerate(erts)
        }
        places = np.where(hits, spent, math.inf)  # all misses end in one local optimum
        _mark_best_and_tied(
            ComparisonRow("p", "evaluations", True, entries), dict(enumerate(places))
        )
        alarms += any(entry.mark == "worse" for entry in entries.values())
    assert alarms <= stats.binom.ppf(0.95, 600, 0.05)


@given(*[st.lists(st.integers(0, 3), min_size=2, max_size=5)] * 2)
def test_the_rank_sum_test_is_that_of_all_permutations(first, second):
    def rank_sum(a, b):
        return stats.rankdata([*a, *b])[: len(a)].sum()

    exact = stats.permutation_test((first, second), rank_sum, n_resamples=np.inf).pvalue
    assert statistics.rank_sum(np.array(first), np.array(second))[0] == pytest.approx(exact)


def test_too_few_runs_are_said_once_and_shade_nothing():
    rows = {name: {"a": [1] * 3, "b": [2] * 3, "c": [(9, 1.0)] * 3} for name in "pq"}
    analysis = Analysis(made_up(rows), CampaignSettings.of({}))
    assert [e.mark for e in analysis.comparison.rows[0].entries.values()] == ["best", "", ""]
    legend = analysis.tables[0].legend("Bold is", "italic is")
    assert (legend.count("too few"), "italic" in legend) == (1, False)
    row = row_of(a=[1] + [(9, 1.0)] * 9, b=[(9, 1.0)] * 10, c=[2] + [(9, 1.0)] * 9)
    assert [entry.mark for entry in row.entries.values()] == ["best", "", "tied"]


def test_misses_that_are_charged_unlike_are_said_or_charged_alike():
    results = made_up({"p": {"ours": [100, (4000, 1.0)], "theirs": [100, (1000, 1.0)]}})
    for cell in results.cells:
        cell.settings["stop.evaluations"] = 5000
    caption = Analysis(results, CampaignSettings.of({})).tables[0].caption
    assert "theirs gave up after 1,000 evaluations on average, and ours after 4,000" in caption
    alike = Analysis(results, CampaignSettings.of({"table.misses": "budget"}))
    assert [entry.value for entry in alike.comparison.rows[0].entries.values()] == [5100, 5100]
    assert "A miss costs its whole budget." in alike.tables[0].caption


@pytest.mark.parametrize("sweep", ["stop.evaluations=3000,6000", "stop.target=1e-3,1e-6"])
def test_rows_that_differ_in_when_they_stop_are_one_problem(sweep):
    words = ("problem=b2,b4,b7", "problem.dimension=2", "strategy=cmaes", "strategy.lambda=6,24,96")
    key, values = sweep.split("=")
    once = campaign(*words, "runs=2", f"{key}={values.split(',')[1]}")
    twice = campaign(*words, "runs=2", sweep)
    assert twice.finding == once.finding
    assert twice.ranking.equals(once.ranking)
    assert re.findall("p = .*", twice.table) == re.findall("p = .*", once.table)
    assert "Ranks count each problem once" in twice.table


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (["table.budget=50000"], "within 300 evaluations.* cut off after 300 .* 50,000 asked"),
        (["table.budget=123"], "within 120 evaluations.* 123 is rounded down to 120"),
        (
            ["table.budget=200", "stop.evaluations=100,300"],
            "within 200 .* budget=100.* down to 100",
        ),
        ([], "within 300 evaluations"),
    ],
)
def test_a_caption_names_the_budget_that_was_used_and_reached(settings, said):
    found = campaign("problem=b6", "strategy=cmaes,de", "runs=2", "stop.evaluations=300", *settings)
    assert re.search(said, found.table)


def test_a_setting_that_wins_here_and_loses_there_has_an_effect():
    results = made_up({"p": {"a": [1], "b": [2]}, "q": {"a": [2], "b": [1]}})
    for cell in results.cells:
        cell.settings = cell.settings | {"strategy.mu": "ab".index(cell.name)}
        cell.name = ""
    results.manifest.swept = ["strategy.mu"]
    (effect,) = Analysis(results, CampaignSettings.of({})).effects
    assert (effect.ranks, effect.size, effect.wins) == ({"0": 1.5, "1": 1.5}, 1, 1)


def test_holms_correction():
    assert statistics.holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])


def test_the_rank_sum_test_puts_misses_behind_hits_and_orders_them_by_value():
    # Of the C(8,4) = 70 ways to rank two sets of four, one on each side is this extreme.
    row = row_of(a=[50, 60, 70, (9, 1.0)], b=[(1, 2.0), (1, 3.0), (1, 4.0), (1, 5.0)])
    assert (row.entries["a"].mark, row.entries["b"].mark) == ("best", "worse")
    assert row.entries["b"].p_value == pytest.approx(2 / 70)
    row = row_of(a=[1, 2, 3, 4], b=[5, 6, 7, 8], c=[9, 10, 11, 12])  # two tests: Holm doubles it
    assert [(e.mark, e.p_value) for e in row.entries.values()][1:] == [
        ("", pytest.approx(4 / 70))
    ] * 2


def test_ties_single_runs_and_rows_without_a_hit():
    assert [(e.mark, e.value) for e in row_of(a=[5, 5], b=[5, 5]).entries.values()] == [
        ("best", 5)
    ] * 2
    assert [e.mark for e in row_of(a=[9], b=[5]).entries.values()] == ["", "best"]
    row = row_of(a=[(9, 3.0), (9, 5.0)], b=[(9, 1.0), (9, 2.0)])
    assert (row.measure, [e.value for e in row.entries.values()]) == ("value", [4, 1.5])


def test_mean_ranks_and_friedmans_test():
    rows = {f"p{i}": {"a": [1], "b": [2], "c": [3]} for i in range(3)}
    rows |= {"p3": {"a": [2], "b": [1], "c": [(1, 1.0)]}, "partial": {"a": [9], "b": [1]}}
    comparison = compare(ViewResults(made_up(rows), TableSettings(baseline="b")))
    assert comparison.mean_ranks == {"a": 1.25, "b": 1.75, "c": 3}
    # χ² = 12/(4·3·4)·(5² + 7² + 12²) − 3·4·4 = 6.5, with two degrees of freedom.
    assert comparison.friedman_p == pytest.approx(math.exp(-6.5 / 2))
    assert [entry.ratio for entry in comparison.rows[0].entries.values()] == [0.5, 1, 1.5]
    assert statistics.ranks_in_rows(np.ones((3, 3)))[1] == 1


def test_the_finding_claims_no_more_than_the_test():
    def said(**variants):
        return finding(compare(ViewResults(made_up({"p": variants}), TableSettings())))

    assert (
        said(a=[1, 2, 3, 4], b=[7, 9, 11, 13])
        == "a is best on p, with 75% fewer evaluations than b; all others are significantly worse."
    )
    assert "but one other variant is not significantly worse" in said(
        a=[1, 3, 5, 7], b=[2, 4, 6, 8]
    )
    assert "but the runs are too few for a test" in said(a=[1, 2], b=[3, 4])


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
    return Analysis(made_up(rows), CampaignSettings.of({}))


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
    assert [astuple(place)[:-1] for place in analysis.ranking.places] == [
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
    effects = {
        effect.name: effect.ranks for effect in Analysis(results, CampaignSettings.of({})).effects
    }
    assert effects == {"mu": {"5": 1, "1": 2}, "lambda": {"9": 2, "2": 3}}


def test_a_finding_claims_no_margin_that_is_not_there():
    def said(**variants):
        return finding(compare(ViewResults(made_up({"p": variants}), TableSettings())))

    assert said(a=[7], b=[7]) == "a, b tie on p, with expected evaluations of 7."
    assert "with under 1% fewer evaluations" in said(a=[1000], b=[1001])
    tied = made_up({"p": {"a": [7], "b": [7]}, "q": {"a": [1], "b": [7]}})
    assert "a is best on 2 of 2 problems (1 in a tie)" in finding(
        compare(ViewResults(tied, TableSettings()))
    )
    assert said(a=[7]) == "a reached the target in 1 of 1 run on p."


@pytest.mark.parametrize("seed", range(20))
def test_the_test_of_a_whole_row_is_scipys(seed):
    rng = np.random.default_rng(seed)
    samples = [rng.integers(k, 3 + seed + k, rng.integers(2, 30)).astype(float) for k in range(4)]
    assert statistics.any_differ(samples) == pytest.approx(stats.kruskal(*samples).pvalue)
    assert statistics.any_differ([np.ones(3), np.ones(2), np.ones(4)]) == 1
