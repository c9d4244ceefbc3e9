"""The campaign folder: resuming, extending, and surviving damage."""

import json
import random
import resource
import shutil
import signal
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mulambda
from mulambda.platform.folder.campaign import CampaignFolder
from tests.support import (
    DATA,
    LIGHT,
    MULAMBDA,
    campaign,
    finish,
    lines_in,
    plan_of,
    runs_csv,
    start,
    wait_for,
    write,
)

QUICK = ("problem=b2,b4", "problem.dimension=3", "strategy.mu=2,3", "strategy.lambda=12", "runs=2")
LOGGED = """
    import time
    def f(x, pause=0):
        time.sleep(pause)
        with open("calls", "a") as calls:
            calls.write(f"{x.tolist()}\\n")
        return float(x @ x)
"""
SLOW = (
    "problem.function=logged.py:f",
    "problem.dimension=3",
    "problem.lower=-1",
    "problem.upper=2",
)


def same_tables(a, b):
    pd.testing.assert_frame_equal(runs_csv(a), runs_csv(b))
    traces = (pd.read_csv(Path(each, "traces.csv")).filter(regex="^(?!seconds)") for each in (a, b))
    pd.testing.assert_frame_equal(*traces, check_exact=True)
    for name in ("best.csv", "table.csv"):
        assert Path(a, name).read_text() == Path(b, name).read_text()


def journalled(folder):
    texts = (path.read_text().rpartition("\n")[0] for path in Path(folder).glob("journals/*"))
    lines = (json.loads(line) for text in texts for line in text.splitlines())
    return [str(line["x"]) for line in lines if "x" in line]


def test_the_folder_holds_what_the_manual_says():
    found = campaign(*QUICK, "output=Läufe 1/out")
    assert {path.name for path in found.path.iterdir()} - {".lock"} == {
        *("campaign.json", "config.yaml", "records.jsonl", "report.html", "table.md", "table.tex"),
        *("runs.csv", "summary.csv", "best.csv", "traces.csv", "table.csv"),
        *("ranking.csv", "ranking.md", "ranking.tex", "activity.jsonl"),
    }
    for name in ("runs", "summary", "best", "traces"):
        saved = pd.read_csv(found.path / f"{name}.csv").drop(columns="error", errors="ignore")
        pd.testing.assert_frame_equal(saved, getattr(found, name)[saved.columns], check_dtype=False)
    assert found.runs[["problem", "strategy.mu", "run"]].values.tolist() == [
        [p, mu, run] for p in ("b2", "b4") for mu in (2, 3) for run in (0, 1)
    ]
    assert found.runs.best_f.is_unique
    assert json.loads((found.path / "records.jsonl").read_text().splitlines()[0])["cpu"]


def test_a_record_file_cut_at_any_byte_resumes(cli):
    campaign(*QUICK, "output=whole")
    records = Path("whole/records.jsonl").read_bytes()
    first = records.index(b"\n")
    for cut in [
        0,
        1,
        first,
        first + 1,
        len(records) - 1,
        *random.Random(0).sample(range(len(records)), 12),
    ]:
        shutil.copytree("whole", "cut", dirs_exist_ok=True)
        Path("cut/records.jsonl").write_bytes(records[:cut])
        assert len(mulambda.load("cut").runs) == records[:cut].count(b"\n")
        assert cli("resume", "cut").code == 0
        same_tables("whole", "cut")
        assert lines_in("cut/records.jsonl") == 8


def test_a_damaged_record_is_named_and_redone(cli):
    campaign(*QUICK, "output=whole")
    shutil.copytree("whole", "hurt")
    lines = Path("hurt/records.jsonl").read_bytes().splitlines(keepends=True)
    Path("hurt/records.jsonl").write_bytes(
        b"".join([lines[0], b"\0\0\0\n", b'{"cell": 1}\n', *lines[3:]])
    )
    assert "Line 2 of" in cli("resume", "hurt").err
    same_tables("whole", "hurt")


@pytest.mark.parametrize(
    "model",
    [
        ("parallel=none", "strategy=es"),
        ("parallel=async", "strategy.restarts=bipop"),
        ("parallel=islands", "strategy=de", "parallel.interval=1"),
        ("parallel=nested", "strategy=cmaes", "parallel.interval=3"),
    ],
    ids=" ".join,
)
def test_a_journal_cut_at_any_byte_resumes_without_paying_twice(cli, model):
    write("logged.py", LOGGED)
    campaign(*SLOW, *model, "stop.evaluations=400", "output=whole")
    (journal,) = Path("whole/journals").iterdir()
    text = journal.read_bytes()
    for cut in [0, len(text), *random.Random(0).sample(range(len(text)), 4)]:
        shutil.copytree("whole", "cut", dirs_exist_ok=True)
        Path("cut/records.jsonl").unlink()
        Path("cut/journals", journal.name).write_bytes(text[:cut])
        write("calls", "")
        kept = len(journalled("cut"))
        assert "no longer matches" not in cli("resume", "cut").err
        assert lines_in("calls") == 400 - kept
        same_tables("whole", "cut")


@pytest.mark.parametrize("model", ["parallel=sync", "parallel=async"])
def test_a_larger_budget_pays_only_for_the_rest(cli, model):
    write("logged.py", LOGGED)
    campaign(*SLOW, model, "stop.evaluations=40", "output=out")
    for budget, calls in ((60, 20), (75, 15), (10, 0)):
        write("calls", "")
        assert "no longer matches" not in cli("resume", "out", f"stop.evaluations={budget}").err
        assert lines_in("calls") == calls
    fresh = campaign(*SLOW, model, "stop.evaluations=75,10")
    columns = ["evaluations", "extra_evaluations", "best_f"]
    pd.testing.assert_frame_equal(mulambda.load("out").runs[columns], fresh.runs[columns])


def test_a_report_shows_the_best_point_of_an_unfinished_run(cli):
    write("logged.py", LOGGED)
    own = (*SLOW, "problem.maximize=true", "stop.evaluations=40", "output=out")
    (best,) = campaign(*own).runs.best_f
    Path("out/records.jsonl").unlink()
    shown = cli("report", "out", "figures=false").out
    assert (f"(unfinished): f = {best:.10g}\n" in shown, "\n  x1 = " in shown) == (True, True)


def test_a_journal_that_no_longer_matches_warm_starts_the_run(cli):
    write("logged.py", LOGGED)
    first = campaign(*SLOW, "strategy=cmaes", "stop.evaluations=400", "output=out").runs.best_f[0]
    (journal,) = Path("out/journals").iterdir()
    lines = [json.loads(line) for line in journal.read_text().splitlines()[:251]]
    lines[20]["x"][0] += 1e-15  # as another processor might have rounded
    journal.write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    for calls, warned in ((150, True), (0, False)):
        Path("out/records.jsonl").unlink(), write("calls", "")
        assert ("no longer matches" in cli("resume", "out").err) == warned
        (run,) = mulambda.load("out").runs.itertuples()
        assert (run.evaluations, run.extra_evaluations, lines_in("calls")) == (400, 0, calls)
        assert run.best_f < min(line["value"] for line in lines[1:]) / 10 < 1e5 * first


def kill_at_random_moments(overrides, pattern, total):
    generator = random.Random(1)
    for share in (0.15, 0.5):
        words = ("run", *LIGHT, *overrides, "output=out") if share < 0.5 else ("resume", "out")
        process = start(*MULAMBDA, *words)
        wait_for(lambda: lines_in(pattern) > share * total)  # noqa: B023
        time.sleep(generator.uniform(0, 0.05))
        process.kill()
        assert process.wait() == -signal.SIGKILL
        assert lines_in(pattern) < total
        yield


def test_after_kill_9_resuming_gives_the_unbroken_tables(cli):
    overrides = ("problem=b6", "strategy.mu=5,15", "runs=150")
    list(kill_at_random_moments(overrides, "out/records.jsonl", 300))
    assert cli("resume", "out").code == 0
    same_tables(campaign(*overrides).path, "out")


def test_after_kill_9_no_journalled_point_is_evaluated_again(cli):
    write("logged.py", LOGGED)
    overrides = (*SLOW, "problem.options.pause=0.004", "stop.evaluations=200", "runs=2")
    overrides += ("strategy.detect_noise=false",)  # so that no point is meant to come twice
    kept = [
        {x: calls[x] for x in journalled("out") if x != "[0.5, 0.5, 0.5]"}  # both runs start there
        for _ in kill_at_random_moments(overrides, "calls", 400)
        for calls in [Counter(Path("calls").read_text().splitlines())]
    ]
    assert cli("resume", "out").code == 0
    calls = Counter(Path("calls").read_text().splitlines())
    assert all(len(counts) > 50 and counts.items() <= calls.items() for counts in kept)
    assert 400 <= calls.total() <= 402  # one call may have been under way at each kill
    same_tables(campaign(*overrides).path, "out")


def test_a_full_disk_loses_no_finished_run(cli):
    overrides = ("problem=b2", "runs=30")

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    whole = campaign(*overrides)
    _, err = finish(
        *MULAMBDA, "run", *LIGHT, *overrides, "output=out", code=1, preexec_fn=fill_disk
    )
    assert "mulambda resume out" in err
    assert "Traceback" not in err
    assert 0 < len(mulambda.load("out").runs) < 30
    assert cli("resume", "out").code == 0
    same_tables(whole.path, "out")


def test_a_campaign_can_be_extended_again_and_again(cli):
    cell = ("problem.dimension=3", "strategy.lambda=20")
    campaign(*cell, "problem=b2", "runs=1", "output=out")
    for step in ("runs=2", "strategy.mu=5", "problem=b4", "strategy.mu=5,3", "runs=1"):
        assert cli("resume", "out", step).code == 0
    assert lines_in("out/records.jsonl") == 12
    whole = campaign(*cell, "problem=b2,b4", "strategy.mu=15,5,3", "runs=2")
    grown, expected = (
        runs_csv(path).sort_values(["cell", "run"], ignore_index=True)
        for path in ("out", whole.path)
    )
    pd.testing.assert_frame_equal(grown, expected)
    assert cli("resume", "out", "strategy.mu=0").code == cli("resume", "out", "output=x").code == 2
    assert len(mulambda.load("out").runs) == 12


def test_adding_a_variant_changes_no_other_result():
    alone, among = (
        campaign("problem=q2", "problem.dimension=3", "runs=2"),
        campaign("problem=b2,q2", "problem.dimension=3", "strategy=de,es", "runs=3"),
    )
    assert np.isin(alone.runs.best_f, among.runs.best_f).all()


def test_changed_data_is_not_mixed_into_a_campaign(cli):
    write("five.tsp", (DATA / "square.tsp").read_text())
    campaign("problem=tsp", "problem.file=five.tsp", "runs=1", "stop.evaluations=9", "output=out")
    write("five.tsp", (DATA / "square.tsp").read_text().replace("15.5", "99"))
    assert "five.tsp has changed since the campaign began" in cli("resume", "out", "runs=2").err
    Path("five.tsp").unlink()
    assert cli("report", "out", "figures=false").code == 0


def test_campaigns_of_one_second_get_their_own_folders_and_none_is_overwritten(cli):
    assert (
        len({CampaignFolder.create(None, "../a b").path for _ in range(5)})
        == len(list(Path("results").iterdir()))
        == 5
    )
    campaign(*QUICK, "output=out"), write("notes/mine.txt", "keep")
    before = Path("out/records.jsonl").read_bytes()
    for output, message in (
        ("out", "already holds a campaign"),
        ("notes", "is not empty"),
        ("notes/mine.txt", "Cannot create"),
    ):
        result = cli("run", *LIGHT, *QUICK, f"output={output}")
        assert (result.code, message in result.err) == (2, True)
    assert Path("out/records.jsonl").read_bytes() == before


def test_two_processes_cannot_resume_one_folder():
    with CampaignFolder(campaign(*QUICK, "output=out").path).locked():
        assert "Another process" in finish(*MULAMBDA, "resume", "out", code=2)[1]


def test_a_spreadsheet_cannot_damage_a_campaign(cli):
    campaign(*QUICK, "output=out")
    original = Path("out/runs.csv").read_text()
    Path("out/runs.csv").write_text(original.replace(",", ";").replace(".", ","), "utf-16")
    assert len(mulambda.load("out").runs) == 8
    assert cli("resume", "out").code == 0
    assert Path("out/runs.csv").read_text() == original


def test_each_extension_covers_the_earlier_ones_and_invents_nothing(cli):
    campaign("problem=b2", "stop.evaluations=9", "runs=1", "output=out")
    for step in ("strategy.lambda=30", "strategy=cmaes", "problem=b4"):
        assert cli("resume", "out", step).code == 0
    whole = plan_of("problem=b2,b4", "stop.evaluations=9", "strategy=es,cmaes").cells.keys()
    whole |= plan_of(
        "problem=b2,b4", "stop.evaluations=9", "strategy=es,cmaes", "strategy.lambda=30"
    ).cells.keys()
    assert set(mulambda.load("out").runs.cell) == whole


def test_a_campaign_is_extended_from_another_folder(cli, monkeypatch):
    write("logged.py", LOGGED), write("elsewhere/logged.py", "raise SystemExit")
    campaign(*SLOW, "stop.evaluations=9", "output=out")
    monkeypatch.chdir("elsewhere")
    assert cli("resume", "../out", "strategy.lambda=8").code == 0


def test_a_journal_does_not_count_the_wait_for_its_turn():
    found = campaign("problem=b2", "problem.delay=0.05", "stop.evaluations=4", "runs=2")
    first, second = (
        json.loads(p.read_text().splitlines()[-1]) for p in sorted(found.path.glob("journals/*"))
    )
    assert second["seconds"] <= found.runs.seconds[1] + first["seconds"] / 2


def test_a_run_without_any_value_starts_afresh_once_it_is_mended(cli):
    write("void.py", "import os\ndef f(x): return 1 if os.path.exists('mended') else None")
    own = ("problem.function=void.py:f", "problem.start=[1]", "problem.on_error=worst")
    assert cli("run", *LIGHT, *own, "stop.evaluations=9", "output=out").code == 1
    write("mended", "")
    assert cli("resume", "out").code == 0
