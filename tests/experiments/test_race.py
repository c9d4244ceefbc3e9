"""Races: which variants get runs, and what the outputs then say."""

import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mulambda
from benchmarks.racing import SimulatedCluster
from mulambda.experiments.results.statistics import behind_the_leader
from tests.support import (
    LIGHT,
    MULAMBDA,
    UNTRACKED,
    campaign,
    finish,
    lines_in,
    runs_csv,
    start,
    wait_for,
    write,
)

GRID = ("problem=b2,b4", "problem.dimension=3", "strategy=cmaes", "strategy.lambda=range(4,44)")
RACE = (*GRID, "runs=25", "race=true")
FOUR = ("problem=b2,b4", "problem.dimension=3", "strategy=cmaes,es,de,ga", "runs=12", "race=true")
FOUR += ("stop.evaluations=3000",)


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    return campaign(*RACE, f"output={tmp_path_factory.mktemp('raced')}")


@pytest.fixture
def own(raced):
    return Path(shutil.copytree(raced.path, "own"))


def dropped_in(found):
    ranking = found.ranking.dropna(subset="dropped_after")
    return dict(zip(ranking.variant, ranking.dropped_after, strict=True))


def assert_same(folder, other):
    for name in ("table.md", "ranking.csv"):
        assert Path(folder, name).read_text() == Path(other, name).read_text()
    assert runs_csv(folder).equals(runs_csv(other))


def test_a_race_keeps_the_winner_for_a_quarter_of_the_cost_and_can_be_completed(own, raced, cli):
    before = (own / "records.jsonl").read_bytes()
    assert len(raced.runs) <= before.count(b"\n") <= len(raced.runs) + 24  # one ahead in each round
    assert cli("resume", "own", "race=false").code == 0
    assert (own / "records.jsonl").read_bytes().startswith(before)
    assert lines_in("own/records.jsonl") == 2000
    whole = campaign(*GRID, "runs=25")
    assert_same(own, whole.path)
    assert not dropped_in(mulambda.load(own))
    assert raced.runs.evaluations.sum() < whole.runs.evaluations.sum() / 4
    assert raced.ranking.variant[0] == whole.ranking.variant[0]


def test_no_statistic_counts_a_dropped_variant(raced):
    dropped = dropped_in(raced)
    assert 30 < len(dropped) <= 35
    left = raced.view(variants=[f"~{name}" for name in dropped], style="a12")
    entries = raced.view(style="a12").comparison
    is_dropped = entries.variant.isin(dropped)
    assert entries[~is_dropped].reset_index(drop=True).equals(left.comparison)
    assert set(entries.mark[is_dropped]) == {"dropped"}
    assert entries[is_dropped][["p_value", "a12"]].isna().all(axis=None)
    assert list(entries.runs[is_dropped]) == list(entries.variant[is_dropped].map(dropped))
    assert raced.finding.endswith(left.finding)
    assert left.table.partition("Friedman")[2] == raced.table.partition("Friedman")[2] != ""
    assert raced.ranking.dropped_after.notna().is_monotonic_increasing
    assert f"dropped {len(dropped)} of 40 variants" in raced.table
    assert raced.table.count("dropped after") == len(dropped)
    signs = raced.view(style="cec").comparison
    assert set(signs.verdict[is_dropped]) == {""}
    with pytest.raises(mulambda.InputError, match="make no baseline"):
        _ = raced.view(baseline="lambda=43").table


def test_the_report_says_which_figures_have_dropped_variants(own, cli):
    assert cli("report", "own", "figures=true").code == 0
    page = (own / "report.html").read_text()
    assert "It leaves out the variants that the race dropped." in page
    assert "have only a few runs" in page
    for more in ((), ("--problems", "b2"), ("--by", "dimension", "--style", "cec")):
        words = ("--variants", "lambda=3?", "--view", "last", f"figures={not more}", *more)
        assert "The race dropped lambda=30" in cli("report", "own", *words).out


@pytest.mark.parametrize(("speeds", "least"), [((1,), 0.9), ((1, 0.05), 0)])
def test_many_workers_run_ahead_and_change_nothing(raced, speeds, least):
    busy = SimulatedCluster(64, speeds).run([*RACE, *LIGHT, "output=wide"])
    assert lines_in("wide/records.jsonl") > len(raced.runs) + 24
    assert_same("wide", raced.path)
    assert mulambda.load("wide").table == raced.table
    assert busy > least


@pytest.mark.parametrize(
    ("cluster", "runs"),
    [
        ("cluster=inline", "stop.evaluations=30 problem.delay=0.001"),
        ("cluster.head_start=false", "stop.evaluations=200000 strategy.adaptation=none"),
    ],
)
def test_a_killed_race_resumes_to_the_same_table(cluster, runs):
    words = ("problem=b2,b4", "strategy.mu=1", "strategy.lambda=6", "runs=9", "race=true")
    words += ("strategy.sigma0=0.2,1e-4,1e-7", *runs.split())
    expected = campaign(*words)
    assert dropped_in(expected)
    process = start(*MULAMBDA, "run", *words, *UNTRACKED, cluster, "output=killed")
    wait_for(lambda: lines_in("killed/records.jsonl") > 13)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert lines_in("killed/records.jsonl") < len(expected.runs)
    finish(*MULAMBDA, "resume", "killed")
    assert_same("killed", expected.path)


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_any_part_of_the_records_resumes_to_the_same_table(raced, seed):
    shutil.copytree(raced.path, name := f"part{seed}", dirs_exist_ok=True)
    rng = np.random.default_rng(seed)
    lines = Path(name, "records.jsonl").read_bytes().splitlines(keepends=True)
    kept = rng.permutation(len(lines))[: rng.integers(len(lines))]
    Path(name, "records.jsonl").write_bytes(b"".join(lines[k] for k in kept))
    campaign(*RACE, f"output={name}", "resume=true")
    assert_same(name, raced.path)


def test_an_extended_race_is_the_race_of_the_larger_grid(cli):
    campaign(*FOUR, "strategy=es,de,ga", "runs=8", "output=grown")
    assert cli("resume", "grown", "strategy=cmaes", "runs=12").code == 0
    whole = campaign(*FOUR, "strategy=es,de,ga,cmaes")
    assert dropped_in(mulambda.load("grown")) == dropped_in(whole) != {}
    before = Path("grown/records.jsonl").read_bytes()
    assert cli("resume", "grown").code == 0
    assert Path("grown/records.jsonl").read_bytes() == before
    assert "All results are the same" in cli("rerun", "grown", "--output", "again").out
    assert_same("again", "grown")


def test_a_dropped_variant_that_did_best_is_said_to_have():
    words = ("problem=b2,b4", "problem.dimension=3", "strategy=cmaes", "strategy.lambda=6,60")
    found = campaign(*words, "runs=9", "race=true")
    assert "did best" not in found.table + found.finding
    other = found.view(measure="generations")
    assert "On b2, b4, the few runs of a dropped variant did best" in other.table
    assert other.finding.endswith("few runs did best on b2, b4.")


def test_evaluations_beyond_a_drop_stay_in_their_file(cli):
    write("bowl.py", "def f(x): return float(x @ x)")
    words = ("problem.function=bowl.py:f", "problem.start=[1,1]", "stop.evaluations=40", "runs=9")
    campaign(*words, "strategy=cmaes", "strategy.sigma0=0.3,1e-9", "output=out")
    assert "Warning" not in cli("resume", "out", "race=true").err
    found = mulambda.load("out")
    assert (len(found.runs), len(found.evaluations)) == (9 + 7, 18 * 40)
    assert len(pd.read_csv("out/evaluations.csv")) == 18 * 40


def test_a_merge_keeps_a_drop_unless_it_brings_the_runs(caplog):
    race = campaign(*FOUR)
    whole = campaign(*FOUR, "race=false", "strategy=de")
    assert dropped_in(mulambda.load(race.path, whole.path)).keys() == {"es", "ga"}
    assert dropped_in(mulambda.load(whole.path, race.path)).keys() == {"es", "ga"}
    assert "only against those of its own campaign" in caplog.text


def test_cells_that_take_turns_race_together():
    variants = "variants: {a: {strategy: cmaes}, b: {strategy: ga}, c: {strategy: random}}"
    write("plain.yaml", variants)
    write("mixed.yaml", variants.replace("ga}", "ga, parallel: sync, parallel.cpus: 0.5}"))
    words = (*FOUR[:2], *FOUR[3:5], "stop.evaluations=300")
    expected = dropped_in(campaign("experiment=plain.yaml", *words))
    found = campaign("experiment=mixed.yaml", *words, "output=mixed")
    assert dropped_in(found) == expected != {}
    assert lines_in("mixed/records.jsonl") == len(found.runs)


def test_the_baseline_gets_all_runs():
    found = campaign(*FOUR, "table.baseline=DE", "figure.labels={de: DE}")
    assert dropped_in(found).keys() == {"es", "ga"}


def test_a_race_goes_by_the_measure_of_its_table():
    words = ("problem=b2,b4", "problem.dimension=3", "strategy=cmaes", "strategy.lambda=6,60")
    words += ("runs=8", "race=true")
    assert dropped_in(campaign(*words)).keys() == {"lambda=60"}
    assert dropped_in(campaign(*words, "table.measure=generations")).keys() == {"lambda=6"}
    assert not dropped_in(campaign(*words, "table.measure=value"))  # both reach the target
    assert dropped_in(campaign(*words, "table.measure=aocc")).keys() == {"lambda=60"}
    assert dropped_in(campaign(*words, "table.budget=200")).keys() == {"lambda=60"}


def test_a_maximised_function_of_your_own_races():
    write("hill.py", "def f(x): return -float(x @ x)")
    words = ("problem.function=hill.py:f", "problem.maximize=true", "problem.start=[1,1]")
    words += ("strategy=cmaes", "strategy.lambda=6,30,50", "stop.evaluations=100", "runs=12")
    assert dropped_in(campaign(*words, "race=true")).keys() == {"lambda=30", "lambda=50"}


def test_a_variant_that_fails_is_dropped_and_comes_back_when_mended(cli):
    source = "import mulambda.extend as e\n@e.register_optimizer('frail')\ndef frail(f, task): {}"
    write("frail.py", source.format("1 / 0"))
    words = (*FOUR, "strategy=random,frail", "problem=b2,b3", "stop.evaluations=20", *LIGHT)
    finish(*MULAMBDA, "run", *words, "plugins=frail.py", "output=out", code=1)
    assert pd.read_csv("out/ranking.csv").dropped_after.notna().tolist() == [False, True]
    write("frail.py", source.format("f(0 * task.x0)"))
    finish(*MULAMBDA, "resume", "out")
    assert dropped_in(mulambda.load("out")).keys() == {"random"}


def test_a_variant_that_lacks_a_problem_is_passed_over(cli):
    assert "has no effect" in cli("run", *FOUR, *LIGHT, "runs=1", "output=out").err
    assert cli("resume", "out", "problem=b1", "--variants", "~ga").code == 0
    assert "passes over ga" in cli("resume", "out", "runs=12").err
    assert dropped_in(mulambda.load("out")).keys() == {"es", "de"}


def ranked(costs):
    return stats.rankdata(costs, axis=2)


@pytest.mark.parametrize("problems", [1, 6])
def test_equal_variants_stay_also_if_a_seed_is_lucky_on_all_problems(problems):
    rng = np.random.default_rng(0)
    lost = []
    for _ in range(100):
        ranks = ranked(rng.random((25, 1, 40)) + 0.3 * rng.random((25, problems, 40)))
        lost.append(np.any([behind_the_leader(ranks[:runs]) for runs in range(2, 25)], 0).mean())
    assert 0 < np.mean(lost) < 0.04


def test_one_miss_among_steady_hits_is_no_reason_to_drop():
    costs = np.tile(np.arange(40.0), (3, 1, 1))
    costs[0, 0, 1] = 99
    is_behind = behind_the_leader(ranked(costs))
    assert not is_behind[:2].any()
    assert is_behind[15:].all()


@given(st.integers(0, 2**32), st.integers(3, 9), st.integers(2, 12))
def test_the_last_is_behind_just_if_friedmans_test_finds_a_difference(seed, variants, runs):
    rng = np.random.default_rng(seed)
    costs = (0.3 * rng.normal(size=(runs, 1, variants)) + np.arange(variants)).round()
    differ = stats.friedmanchisquare(*costs[:, 0].T).pvalue < 0.01
    assert behind_the_leader(ranked(costs))[-1] == differ
    assert not behind_the_leader(ranked(0 * costs)).any()
