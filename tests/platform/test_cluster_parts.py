"""The parts of running on a cluster that need none."""

import heapq
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import mulambda
from mulambda.platform.cluster.joining import explain_refusal
from mulambda.platform.cluster.slurm import cpus_by_node, failed_nodes
from mulambda.platform.system.cpu import usable_cpus
from mulambda.platform.workers.reissue import _cause_of
from tests.support import LIGHT, UNTRACKED, cell_spec_of, finish, write


@pytest.mark.parametrize(
    ("files", "cpus"),
    [
        ({}, 8),
        ({"proc/self/cgroup": "0::/a/b", "sys/fs/cgroup/a/cpu.max": "250000 100000"}, 2),
        ({"proc/self/cgroup": "0::/", "sys/fs/cgroup/cpu.max": "max 100000"}, 8),
        (
            {
                "proc/self/cgroup": "5:memory:/j\n4:cpu,cpuacct:/j",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "50000",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
            1,
        ),
    ],
)
def test_all_cores_are_those_of_the_affinity_and_the_quota(files, cpus, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(8)))
    for name, text in files.items():
        write(name, text)
    assert usable_cpus(Path.cwd()) == cpus


def test_slurms_short_form_gives_each_nodes_cpus_and_a_job_is_needed(cli, monkeypatch):
    assert cpus_by_node("16(x2),8,4(x1)") == [16, 16, 8, 4]
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    assert "use sbatch or salloc" in cli("run", *UNTRACKED, "problem=b2", "cluster=slurm").err


@pytest.mark.parametrize(
    ("theirs", "said"),
    [
        (("2.52.0", "3.11.7"), "pip install ray==2.52.0"),
        (("2.61.0", "3.12.1"), "runs Python 3.12.1"),
    ],
)
def test_another_ray_or_python_is_named(theirs, said):
    script = f"""
        from unittest import mock
        from ray._private import utils
        with mock.patch.object(utils, "compute_version_info", lambda: ("2.61.0", "3.11.7")):
            utils.check_version_info(dict(zip(("ray_version", "python_version"), {theirs})), "here")
    """
    _, err = finish(sys.executable, write("mismatch.py", script), code=1)
    assert said in str(explain_refusal(RuntimeError(err.rpartition("Error:")[2]), "head:6379"))


def evaluations_to_target(first_workers, later_workers, *more):
    cell = cell_spec_of("problem=b5", "strategy=cmaes", "parallel=async", *more)
    spec, rng, waiting, now = cell.run_spec(0), np.random.default_rng(0), [], 0.0
    search = spec.search(workers=first_workers)
    while not search.reason:
        workers = first_workers if search.evaluations < 40 else later_workers
        first, points = search.ask(workers - len(waiting))
        for number, x in enumerate(points, first):
            heapq.heappush(waiting, (now + rng.lognormal(0, 0.5), number, x))
        now, number, x = heapq.heappop(waiting)
        search.tell(number, spec.objective.call(x, number))
    assert search.reason.label == "target"
    return search.evaluations


def test_asynchronous_cmaes_makes_use_of_workers_that_come_late():
    early, late = (evaluations_to_target(first, 256) for first in (256, 2))
    assert late < 1.15 * early
    plain = "search.use_late_results=false"
    following = evaluations_to_target(2, 256, plain)
    assert evaluations_to_target(2, 256, plain, "search.follow_workers=false") > 1.3 * following


def test_resume_true_begins_a_campaign_goes_on_with_it_and_refuses_another(cli):
    words = ("run", *LIGHT, "problem=b2", "stop.evaluations=50", "output=out", "resume=true")
    assert "3 runs to do" in cli(*words, "runs=3").err
    lines = Path("out/records.jsonl").read_text().splitlines(keepends=True)
    Path("out/records.jsonl").write_text("".join(lines[:2]))
    assert "1 run to do" in cli(*words, "runs=3").err
    assert "2 runs to do" in cli(*words, "runs=5").err
    assert len(mulambda.load("out").runs) == 5
    assert "holds another campaign" in cli(*words, "seed=1").err
    assert "needs output" in cli("run", "problem=b2", "resume=true").err


def test_resume_true_also_serves_a_tuning(cli):
    words = ("tune", *LIGHT, "problem=b2", "stop.evaluations=200", "output=out", "resume=true")
    words += ("tune.evaluations=22", "tune.repeats=1", "runs=2")
    first = cli(*words, "strategy.mu=2,3")
    assert (first.code, cli(*words, "strategy.mu=2,3").out) == (0, first.out)
    assert "holds another tuning" in cli(*words, "strategy.mu=2,4").err


def test_a_retired_node_is_named_with_its_programs_last_words():
    failure = (
        "It exited.\nIts error output ended with:\nNo pdk.lib\nExit.\nIts files are in /a on b."
    )
    assert _cause_of(f"{failure}\nThe point was [1]").endswith("No pdk.lib Exit.")


def test_slurm_names_failed_tasks_and_failed_nodes():
    said = (
        "1: no ray\nsrun: error: a: task 1: Exited with exit code 1\nsrun: error: Node failure on b"
    )
    assert failed_nodes(said) == {"a": "no ray", "b": "it failed"}
