"""Campaigns on three machines that are shared, cut off, switched off and broken."""

import itertools
import json
import re
import shutil
import signal
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

from tests.hosts.network import HEAD
from tests.support import UNTRACKED, campaign, wait_for, write

RUN = ("mulambda", "run", "cluster=ray", *UNTRACKED)
SYNC = ("problem=b2", "strategy=cmaes", "parallel=sync", "stop.target=null", "runs=1")
SLOW = (*SYNC, "problem.delay=0.4", "cluster.min_workers=6", "output=out")


def start_ray(hosts, cpus=2):
    for host in hosts.all:
        host.start_ray(cpus)


def journal(host, folder="out"):
    texts = (path.read_text() for path in host.home.glob(f"{folder}/journals/*"))
    lines = [line for text in texts for line in text.split("\n")[:-1]]
    return [entry for entry in map(json.loads, lines) if "trial" in entry]


def under_way(host, *words, folder="out"):
    driver = host.start(*words)
    wait_for(lambda: len(journal(host, folder)) >= 20 or driver.poll() is not None)
    assert driver.poll() is None, driver.communicate()[0]
    return driver


def finished(driver, code=0):
    said = driver.communicate(timeout=300)[0]
    assert driver.returncode == code, said
    return said


def assert_as_inline(host, evaluations):
    assert sorted(entry["trial"] for entry in journal(host)) == list(range(evaluations))
    inline = campaign(*SYNC, f"stop.evaluations={evaluations}").runs
    best_f = pd.read_csv(host.home / "out/runs.csv").best_f
    assert best_f.tolist() == inline.best_f.tolist()


def assert_never_stalled_and_as_inline(host, evaluations):
    stall = max(b["seconds"] - a["seconds"] for a, b in itertools.pairwise(journal(host)))
    print(f"The longest stall was {stall:.1f} s.")
    assert stall < 10
    assert_as_inline(host, evaluations)


def test_two_campaigns_share_the_cluster_and_a_third_shows_what_it_waits_for(hosts):
    start_ray(hosts)
    cell = (
        *RUN,
        *SYNC,
        "problem.delay=0.4",
        "stop.evaluations=200",
        "cluster.cpus=3",
        "output=out",
    )
    drivers = [under_way(host, *cell) for host in (hosts.head, hosts.left)]
    assert drivers[0].poll() is None
    third = hosts.right.start(*RUN, "problem=b2", "runs=5", "parallel.resources.licence=1")
    wait_for(lambda: "'licence': 1.0}: 5+ pending" in hosts.head.run("ray", "status"))
    hosts.right.start_ray(1, '--resources={"licence": 1}', "--dashboard-agent-listen-port=0")
    for driver in (*drivers, third):
        finished(driver)
    for host in (hosts.head, hosts.left):
        assert pd.read_csv(host.home / "out/runs.csv").workers[0] == 3


def test_a_host_that_is_switched_off_and_a_frozen_worker_stall_a_run_only_briefly(hosts):
    start_ray(hosts)
    driver = under_way(hosts.head, *RUN, *SLOW, "stop.evaluations=200")
    hosts.right.power_off()
    wait_for(lambda: len(journal(hosts.head)) > 70)
    hosts.left.processes("ray::Worker")[0].send_signal(signal.SIGSTOP)
    finished(driver)
    assert_never_stalled_and_as_inline(hosts.head, 200)


def test_a_partition_of_90_seconds(hosts):
    start_ray(hosts)
    driver = under_way(hosts.head, *RUN, *SLOW, "stop.evaluations=850")
    hosts.left.unplug()
    time.sleep(90)
    hosts.left.plug_in()
    assert driver.poll() is None
    assert "The node left is lost" in finished(driver)
    assert_never_stalled_and_as_inline(hosts.head, 850)


def test_a_host_that_lacks_a_module_is_retired_and_spoils_nothing(hosts):
    for host in hosts.all:
        if host is not hosts.right:
            write(host.home / "modules/solver.py", "def solve(x): return float(x @ x)")
        host.start_ray(2, PYTHONPATH=f"{host.environment['PYTHONPATH']}:{host.home}/modules")
    write(hosts.head.home / "code/f.py", "def f(x):\n import solver\n return solver.solve(x)")
    own = ("problem.function=code/f.py:f", "problem.start=[1,1]", "problem.on_error=worst")
    own += ("problem.delay=0.1", "stop.evaluations=200", "cluster.min_workers=6", "output=out")
    said = hosts.head.run(*RUN, *own)
    assert "The node right gets no work" in said
    assert "No module named 'solver'" in said
    assert not any("error" in entry for entry in journal(hosts.head))


def test_a_lost_head_ends_the_driver_and_sigterm_is_heard_meanwhile(hosts):
    start_ray(hosts)
    cell = (
        *RUN,
        *SYNC,
        "problem.delay=0.4",
        "cluster.cpus=2",
        "stop.evaluations=900",
        "output=out",
    )
    patient = under_way(hosts.right, *cell)
    impatient = under_way(hosts.left, *cell, "cluster.wait=15")
    hosts.head.power_off()
    began = time.monotonic()
    assert finished(impatient, code=1).endswith("mulambda resume out\n")
    assert time.monotonic() - began < 15
    (driver,) = psutil.Process(patient.pid).children()
    driver.terminate()
    assert finished(patient, code=130).endswith("mulambda resume out\n")
    assert time.monotonic() - began < 30


def test_each_way_of_failing_to_join_is_named_and_the_client_address_works(hosts):
    hosts.head.start_ray(2)
    cell = (*RUN, "problem=b2", "runs=2")
    assert "is no node of the cluster" in hosts.left.run(*cell, f"cluster.address={HEAD}", code=2)
    assert "No Ray cluster answers" in hosts.left.run(*cell, code=2)
    write(hosts.left.home / "code/f.py", "def f(x): return float(x @ x)")
    own = ("problem.function=code/f.py:f", "problem.start=[1]", "stop.target=1e-3")
    assert "reached the target" in hosts.left.run(*RUN, *own, "cluster.address=ray://head:10001")
    hosts.right.start_ray(0)
    shutil.rmtree(hosts.right.home / ".ray")
    assert "needs a token" in hosts.right.run(*cell, code=2)


@pytest.mark.parametrize("verdict", ["drop", "reject with icmpx type admin-prohibited"])
def test_a_node_that_a_new_firewall_cuts_off_from_its_sockets_is_named_and_works_on(hosts, verdict):
    start_ray(hosts)
    driver = under_way(hosts.head, *RUN, *SLOW, "stop.evaluations=650")
    (ours,) = psutil.Process(driver.pid).children()
    status = Path(f"/proc/{ours.pid}/status").read_text()
    pid = re.search(r"NSpid:.*\s(\d+)", status)[1]  # as its own host numbers it
    lines = hosts.head.run("ss", "-tnpH").splitlines()
    ports = [line.split()[3].rpartition(":")[2] for line in lines if f"pid={pid}," in line]
    chain = f"type filter hook input priority 0; tcp sport {{ {', '.join(ports)} }} {verdict};"
    hosts.left.run("nft", f"table inet wall {{ chain input {{ {chain} }}; }}")
    assert "The socket to a worker on left has gone silent" in finished(driver)
    assert "left" in {entry["node"] for entry in journal(hosts.head)[-50:]}
    assert_as_inline(hosts.head, 650)
