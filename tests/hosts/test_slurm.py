"""`cluster=slurm` under a real Slurm."""

import secrets
import sys

import pandas as pd

from tests.hosts.test_ray_on_hosts import SYNC, assert_as_inline, journal
from tests.support import UNTRACKED, wait_for, write

SETTINGS = """
    ClusterName=hosts
    SlurmctldHost=head
    SlurmUser=root
    AuthInfo=cred_expire=5
    ProctrackType=proctrack/pgid
    SelectType=select/cons_tres
    SelectTypeParameters=CR_CPU
    SlurmdParameters=config_overrides
    StateSaveLocation=/run/state
    SlurmdSpoolDir=/run/spool
    NodeName=head,left,right CPUs=4
    PartitionName=main Nodes=head,left,right Default=YES
"""


def start_slurm(hosts):
    settings = write(hosts.folder / "slurm.conf", SETTINGS)
    (key := hosts.folder / "munge.key").write_bytes(secrets.token_bytes(64))
    key.chmod(0o600)
    for host in hosts.all:
        host.environment["SLURM_CONF"] = str(settings)
        script = f"""
            mkdir /run/munge /run/state /run/spool
            munged --force --key-file={key} --log-file=/run/munge/log --seed-file=/run/munge/seed
            {"slurmctld" * (host is hosts.head)}
            slurmd
        """
        host.run("sh", "-ec", f"({script}) > slurm.log 2>&1")
    wait_for(lambda: hosts.head.run("sinfo", "--noheader", "--format=%D %t") == "3 idle\n")


def leftovers(hosts):
    folders = [path for host in hosts.all for path in host.home.glob(".tmp/[rm]*")]
    return folders + [process for host in hosts.all for process in host.processes("ray")]


def test_a_job_uses_the_cpus_it_was_given_is_requeued_and_leaves_nothing_behind(hosts):
    start_slurm(hosts)
    head, words = hosts.head, ("cluster=slurm", "output=out", "resume=true", *UNTRACKED)
    words += (*SYNC, "problem.delay=0.4", "stop.evaluations=200", "cluster.min_workers=6")
    options = ("--nodes=3", "--ntasks-per-node=1", "--cpus-per-task=2", "--open-mode=append")
    wrapped = f"--wrap=mulambda run {' '.join(words)}"
    job = head.run("sbatch", "--parsable", *options, "--output=job.log", wrapped).strip()

    def state():
        return head.run("squeue", "--noheader", "--format=%T").strip()

    wait_for(lambda: len(journal(head)) > 40 or not state())
    assert state() == "RUNNING", (head.home / "job.log").read_text()
    token = hosts.left.processes("raylet")[0].environ()["RAY_AUTH_TOKEN"]
    assert not any(host.processes(token) for host in hosts.all)
    head.run("scontrol", "requeue", job)
    wait_for(lambda: state() == "PENDING")
    assert len(journal(head)) < 200
    wait_for(lambda: not state(), 300)
    assert (head.home / "job.log").read_text().count("1 run to do") == 2
    assert_as_inline(head, 200)
    (run,) = pd.read_csv(head.home / "out/runs.csv").itertuples()
    assert (run.workers, run.nodes) == (6, "head left right")
    wait_for(lambda: not leftovers(hosts), 20)


def test_a_node_that_lacks_the_installation_is_named_and_the_others_go_on(hosts):
    start_slurm(hosts)
    hosts.right.run("mount", "-t", "tmpfs", "none", sys.prefix)
    words = (*SYNC, *UNTRACKED, "cluster=slurm", "stop.evaluations=20", "cluster.min_workers=2")
    options = ("--nodes=3", "--ntasks-per-node=1", "--output=job.log", "--wait")
    hosts.head.run("sbatch", *options, f"--wrap=mulambda run {' '.join(words)}")
    said = (hosts.head.home / "job.log").read_text()
    assert "The node right has no Ray: execve()" in said
    assert "No such file or directory" in said


def test_a_job_waits_for_nodes_that_are_still_starting(hosts):
    start_slurm(hosts)
    words = (*SYNC, *UNTRACKED, "cluster=slurm", "stop.evaluations=20", "output=out")
    words += ("problem.delay=0.01",)  # so that it keeps a journal
    words += ("cluster.min_workers=3", "cluster.wait=0.5")  # no node starts in that time
    options = ("--nodes=3", "--ntasks-per-node=1", "--output=job.log", "--wait")
    hosts.head.run("sbatch", *options, f"--wrap=mulambda run {' '.join(words)}")
    assert_as_inline(hosts.head, 20)
