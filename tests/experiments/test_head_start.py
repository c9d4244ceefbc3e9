import itertools
import signal
import time
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest

import mulambda
from mulambda.experiments.campaign import head_start
from mulambda.platform.cluster.link import BrokerLink
from mulambda.platform.cluster.pools import Cluster
from mulambda.platform.cluster.settings import ClusterSettings
from mulambda.platform.folder.record_file import RecordFile
from mulambda.strategies.common import clock
from tests.support import UNTRACKED, campaign, cell_spec_of, runs_csv, wait_for

SWEEP = ("problem=b2,b5", "strategy=es,cmaes", "runs=5", "stop.evaluations=3000")


def assert_same_as_inline(found, *words):
    pd.testing.assert_frame_equal(runs_csv(found.path), runs_csv(campaign(*words).path))
    assert len((found.path / "records.jsonl").read_text().splitlines()) == len(found.runs)


def test_a_short_campaign_starts_no_ray(monkeypatch):
    monkeypatch.delattr(BrokerLink, "__init__")
    monkeypatch.setattr(head_start, "_WORTH_RAY", 1e9)
    monkeypatch.setattr(head_start, "_SECONDS_PER_REPORT", 0)  # also in the midst of a run
    assert_same_as_inline(mulambda.run([*SWEEP, *UNTRACKED]), *SWEEP)


def test_ray_takes_over_in_the_midst_of_a_run(monkeypatch):
    monkeypatch.setattr(head_start, "_WORTH_RAY", 1e9)
    monkeypatch.setattr(head_start, "_SECONDS_PER_REPORT", 0)
    begun, run_record, has_started = [], head_start.run_record, Cluster.has_started

    def note(specs, item, on_step):
        begun.append(item)
        return run_record(specs, item, on_step)

    def start_in_the_seventh_run(cluster):
        if len(begun) == 7:
            cluster.start()
            wait_for(lambda: has_started(cluster))
        return len(begun) == 7

    monkeypatch.setattr(head_start, "run_record", note)
    monkeypatch.setattr(Cluster, "has_started", start_in_the_seventh_run)
    found = mulambda.run([*SWEEP, *UNTRACKED, "cluster.cpus=2"])
    assert len(begun) == 7
    assert len({cell for cell, _ in begun[:4]}) == 4
    assert_same_as_inline(found, *SWEEP)


def test_a_ray_that_is_not_needed_after_all_is_not_waited_for():
    with Cluster(ClusterSettings(cpus=1)) as cluster:
        process = cluster.start()._process
        wait_for(lambda: psutil.Process(process.pid).children())
        family = psutil.Process(process.pid).children(recursive=True)
        is_early = not cluster.has_started()
        cluster.release()
    assert process.returncode == (-signal.SIGKILL if is_early else 0)
    wait_for(lambda: all(not p.is_running() or p.status() == "zombie" for p in family))


@pytest.mark.parametrize(
    ("words", "suits"),
    [
        ("strategy=cmaes", True),
        ("strategy=scipy", False),
        ("strategy=cmaes problem.delay=1", False),
        ("strategy=es parallel=islands", False),
        ("strategy=cmaes parallel=async simulate=equal parallel.workers=2", False),
    ],
)
def test_the_driver_runs_only_our_own_compiled_code(words, suits):
    assert head_start.suits_the_driver(cell_spec_of("problem=b2", *words.split())) == suits


def test_a_long_run_is_left_to_ray(monkeypatch):
    for name in ("_WORTH_RAY", "_SECONDS_PER_REPORT"):
        monkeypatch.setattr(head_start, name, 0)
    spec = cell_spec_of("problem=b2")
    with Cluster(ClusterSettings(cpus=2)) as cluster:
        records = head_start.HeadStart(cluster, {"a": 2}).records({"a": spec}, [("a", 0), ("a", 1)])
        assert list(records) == [[]]
        records = head_start.HeadStart(cluster, {"a": 1}).records({"a": spec}, [("a", 1)])
        assert [line.run for lines in records for line in lines] == [1]  # Ray could not help


def test_a_failed_write_ends_the_campaign_and_fails_no_run(monkeypatch):
    monkeypatch.setattr(head_start, "_WORTH_RAY", 1e9)
    monkeypatch.setattr(head_start, "_SECONDS_PER_REPORT", 0)
    writes, append = itertools.count(), RecordFile.append

    def fail_once(self, lines):
        if next(writes) == 4:
            raise OSError("No space left")
        append(self, lines)

    monkeypatch.setattr(RecordFile, "append", fail_once)
    with pytest.raises(OSError, match="No space left"):
        mulambda.run([*SWEEP, *UNTRACKED, "output=out"])
    assert set(mulambda.load("out").runs.status) == {"done"}


def test_the_drivers_own_work_is_not_on_a_runs_clock(monkeypatch):
    monkeypatch.setattr(head_start, "_SECONDS_PER_REPORT", 0)
    skipped, monotonic = [], time.monotonic
    monkeypatch.setattr(
        clock, "time", SimpleNamespace(monotonic=lambda: monotonic() + sum(skipped))
    )
    monkeypatch.setattr(head_start.HeadStart, "_is_ray_ready", lambda _: skipped.append(1e4))
    found = mulambda.run([*SWEEP, *UNTRACKED, "stop.seconds=1000"])
    assert skipped and found.runs.seconds.max() < 1000
