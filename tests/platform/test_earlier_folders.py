"""Folders of earlier releases, from `tests/data`: they open, resume, extend and merge."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import mulambda
from tests.support import DATA, LIGHT, campaign, write


def numbers_in(tables):
    """The entries of some tables in Markdown, but for headings, blanks and marks."""
    return [
        [entry.replace("*", "") for entry in row.split("|") if re.search(r"\d", entry)]
        for row in tables.splitlines()
        if row.startswith("|")
    ]


@pytest.mark.parametrize("sample", ["format_1", "format_2", "format_3"])
def test_a_folder_of_each_format_opens_whole_and_can_be_extended(cli, sample):
    shutil.copytree(DATA / sample, "old")
    runs = mulambda.load("old").runs
    saved = pd.read_csv("old/runs.csv").drop(columns="error")
    pd.testing.assert_frame_equal(runs[saved.columns], saved, check_dtype=False)
    assert cli("report", "old", "figures=false").code == 0
    ours, theirs = ((folder / "table.md").read_text() for folder in (Path("old"), DATA / sample))
    assert numbers_in(ours) == numbers_in(theirs)
    assert cli("resume", "old", "runs=3", f"seed={runs.seed[0]}").code == 0
    assert len(mulambda.load("old").runs) == len(runs) * 3 // 2


def test_a_newer_format_or_no_campaign_is_refused(cli):
    write("new/campaign.json", '{"format": 99}')
    for command in ("resume", "report", "sync"):
        assert "has format 99" in cli(command, "new").err
        assert "is no campaign folder" in cli(command, "nowhere").err


def test_an_interrupted_campaign_keeps_every_evaluation(cli):
    shutil.copytree(DATA / "format_1_interrupted", "old")
    before = mulambda.load("old")
    assert (len(before.runs), len(before.evaluations)) == (2, 72)
    assert cli("resume", "old").code == 0
    after = mulambda.load("old")
    assert after.runs.evaluations.tolist() == [30] * 4
    columns = ["cell", "run", "trial", "x1", "x2", "value"]
    assert len(before.evaluations[columns].merge(after.evaluations[columns])) == 72
    assert len(after.evaluations) == 120
    assert cli("resume", "old", "stop.evaluations=40", "runs=3").code == 0
    assert sorted(mulambda.load("old").runs.evaluations) == [40] * 6


@pytest.mark.parametrize("sample", ["format_1", "format_1_interrupted", "format_1_tuning/confirm"])
def test_an_old_campaign_merges_with_a_new_one(cli, sample):
    shutil.copytree(DATA / sample, "old")
    new = campaign(
        "problem=b2", "problem.dimension=2", "strategy=de", "stop.evaluations=60", "runs=2"
    )
    assert cli("report", "old", new.path, "--output", "both", "figures=false").code == 0
    apart = [*mulambda.load("old").runs.best_f, *new.runs.best_f]
    assert sorted(mulambda.load("both").runs.best_f) == sorted(apart)


def test_a_finished_tuning_repeats_no_run_and_can_be_extended(cli):
    shutil.copytree(DATA / "format_1_tuning", "old")
    assert "Tuned: strategy.lambda=9" in cli("resume", "old").out
    for stage in ("search", "playoff", "confirm"):
        records = Path(stage, "records.jsonl")
        assert ("old" / records).read_bytes() == (DATA / "format_1_tuning" / records).read_bytes()
    assert cli("resume", "old/confirm", "runs=3").code == 0
    assert len(mulambda.load("old/confirm").runs) == 6
    assert campaign("experiment=old/tuned.yaml").runs.evaluations.tolist() == [60, 60]


def test_an_interrupted_tuning_goes_on(cli):
    later = shutil.ignore_patterns("playoff", "confirm", "tuned.yaml", "records.jsonl", "runs.csv")
    shutil.copytree(DATA / "format_1_tuning", "old", ignore=later)
    (journal,) = Path("old/search/journals").iterdir()
    journal.write_text(begun := "".join(journal.read_text().splitlines(True)[:3]))
    assert "Tuned: strategy.lambda=" in cli("resume", "old").out
    assert journal.read_text() == begun
    tried = pd.read_csv("old/tried.csv")
    assert tried.tries.sum() == 2 + 2  # those of the journal, and those that were left
    assert set(mulambda.load("old/heats").summary.variant) == set(tried.variant)
    assert len(mulambda.load("old/confirm").runs) == 4


def as_format_1(folder, *unknown):
    """Rewrite a manifest as format 1 had it, without the `unknown` sections' typed settings."""
    manifest = json.loads(Path(folder, "campaign.json").read_text())
    recipe = manifest["recipe"]
    for key in ("defaults", "model_rule", "config_dirs"):
        del recipe[key]
    recipe["fixed"] = {k: v for k, v in recipe["fixed"].items() if k.split(".")[0] not in unknown}
    Path(folder, "campaign.json").write_text(json.dumps(manifest | {"format": 1}))


def added_settings(folder):
    return json.loads(Path(folder, "campaign.json").read_text())["cells"][-1]["settings"]


def test_format_1_keeps_cmaes_and_reject_and_a_later_strategy_has_its_own_default(cli):
    write("bowl.py", "def f(x): return x @ x\ndef g(x): return [x[0] - 2]")
    own = ("problem.function=bowl.py:f", "problem.constraints=bowl.py:g", "problem.start=[1,1]")
    campaign(*own, "stop.evaluations=20", "output=old")
    as_format_1("old")
    for override, strategy, method in [
        ("seed=1", "cmaes", "reject"),
        ("seed=2", "cmaes", "reject"),  # by now the folder has today's format
        ("strategy=guided", "guided", "lagrangian"),
    ]:
        assert cli("resume", "old", override).code == 0
        added = added_settings("old")
        assert (added["strategy"], added["constraints.method"]) == (strategy, method)


@pytest.mark.parametrize(
    ("layers", "overrides"),
    [
        ("", ["problem.options={b: 2}"]),
        ("", ["problem.options={b: 1},{b: 2}"]),
        ("variants: {one: {problem.options: {b: 2}}}", []),
        ("suite: {problems: [{problem: {name: python, options: {b: 2}}}]}", []),
    ],
)
def test_format_1_keeps_a_later_mapping_in_the_place_of_an_earlier_one(cli, layers, overrides):
    write("bowl.py", "def f(x, a=0, b=0): return x @ x")
    saved = "problem: {function: 'bowl.py:f', start: [1, 1], options: {a: 1}}"
    write("old.yaml", f"{saved}\n{layers}")
    campaign("experiment=old.yaml", *overrides, "stop.evaluations=9", "output=old")
    assert added_settings("old")["problem.options"] == {"a": 1, "b": 2}
    as_format_1("old")
    for seed in (1, 2):
        assert cli("resume", "old", f"seed={seed}").code == 0
        assert added_settings("old")["problem.options"] == {"b": 2}


def test_format_1_goes_on_without_the_later_safeguards(cli):
    write("bowl.py", "def f(x): return ((x - 0.3) ** 2).sum()")
    own = ("problem.function=bowl.py:f", "problem.start=[0,0]", "problem.lower=-1e20")
    own += ("problem.upper=1e20", "stop.evaluations=60")
    off = [
        f"search.{key}=false"
        for key in ("evaluate_start", "limit_steps", "find_scale", "follow_workers")
    ]
    campaign(*own, *off, "strategy=cmaes", "output=old")
    as_format_1("old", "search", "strategy")
    assert cli("resume", "old", "runs=2").code == 0
    assert cli("resume", "old", "strategy=es").code == 0
    both = (*own, "runs=2", "strategy=cmaes,es")
    same = campaign(*both, *off, "parallel=async", "strategy=cmaes").runs
    runs = mulambda.load("old").runs
    assert runs[["cell", "best_f"]][:2].equals(same[["cell", "best_f"]])
    assert runs.best_f[:2].min() > 1e20
    assert len(runs) == 4
    assert runs.best_f[2:].tolist() == campaign(*both, *off, "strategy=es").runs.best_f.tolist()
    assert campaign(*both).runs.best_f.max() <= 0.18


def test_the_command_that_began_an_old_campaign_goes_on_with_it_whatever_it_means_today(cli):
    words = ("run", *LIGHT, "problem=b2", "strategy=de", "runs=1", "output=old", "resume=true")
    assert cli(*words).code == 0
    manifest = json.loads((path := Path("old/campaign.json")).read_text())
    manifest["commands"][0] += " strategy.detect_noise=true"  # which de passed over in format 2
    path.write_text(json.dumps(manifest | {"format": 2}))
    again = cli(*words, "strategy.detect_noise=true")
    assert (again.code, "an earlier version" in again.err) == (0, True)
    assert len(mulambda.load("old").runs) == 1
    assert "holds another campaign" in cli(*words, "strategy.mu=7").err
