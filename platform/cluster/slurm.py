"""A Ray of our own on the nodes of a Slurm job."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from typing import IO

from mulambda.platform.cluster.connection import (
    OBJECT_STORE_BYTES,
    OWN_ENVIRONMENT,
    own_head,
    ray_folder,
)
from mulambda.platform.system.processes import ProcessGroup
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import last_line

_SECONDS_TO_LEAVE = 10
_STARTS = 3  # on a busy machine, Ray gives a start up after 30 s
_MOST_BYTES = 2**22
# Other jobs on a node may run a Ray too, so each service takes a port that is free.
_ANY_PORTS = ("--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0")


@contextlib.contextmanager
def slurm_ray() -> Iterator["SlurmStep"]:
    """Run a head without CPUs here, and a node with the job's CPUs on each of its machines."""
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError("cluster=slurm works inside a job: use sbatch or salloc.")
    with (
        own_head(OWN_ENVIRONMENT, num_cpus=0, num_gpus=0, _node_ip_address=_own_address()),
        tempfile.TemporaryFile("w+", errors="replace") as errors,
    ):
        import ray

        step = SlurmStep(ray.get_runtime_context().gcs_address, errors)
        try:
            yield step
        finally:
            step.end()


class SlurmStep:
    """The `srun` that holds a Ray node on each machine, for as long as its input is open."""

    def __init__(self, head: str, errors: IO[str]) -> None:
        nodes = os.environ.get("SLURM_JOB_NUM_NODES", "1")
        words = ["srun", f"--nodes={nodes}", f"--ntasks={nodes}", "--ntasks-per-node=1"]
        words += ["--whole", "--overlap", "--cpu-bind=none", "--export=ALL", "--mpi=none"]
        words += [
            "--no-kill",
            "--kill-on-bad-exit=0",
            "--wait=0",
            "--label",
        ]  # a node may fail alone
        words += [sys.executable, "-P", "-m", __name__, head]
        self._errors = errors
        self._told = set[str]()
        try:
            self._srun = subprocess.Popen(
                words, stdin=subprocess.PIPE, stdout=errors, stderr=errors
            )
        except OSError as error:
            raise InputError(f"cluster=slurm cannot start srun: {error.strerror}.") from None

    def check(self) -> list[str]:
        """A sentence for each node that has failed since the last call. Raises if all have."""
        has_ended = self._srun.poll() is not None
        said = os.pread(self._errors.fileno(), _MOST_BYTES, 0).decode(errors="replace")
        failures = failed_nodes(said)
        if has_ended:
            causes = "; ".join(f"{node}: {cause}" for node, cause in failures.items())
            raise OSError(f"The Slurm job has no Ray node left ({causes or last_line(said)[:300]})")
        new = failures.keys() - self._told
        self._told = set(failures)
        return [f"The node {node} has no Ray: {failures[node]}." for node in sorted(new)]

    def end(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._srun.communicate(timeout=_SECONDS_TO_LEAVE)
        self._srun.terminate()


def failed_nodes(said: str) -> dict[str, str]:
    """The nodes whose task srun reports as failed, each with the task's last words."""
    last_words = dict(re.findall(r"(?m)^ *(\d+): (?:slurmstepd\S*: error: )?(.+)", said))
    failed = re.findall(r"(?m)^srun: error: (\S+): task (\d+): (.+)", said)
    lost = dict.fromkeys(re.findall(r"(?m)^srun: error: Node failure on (\S+)", said), "it failed")
    return lost | {node: last_words.get(task, how).rstrip(".")[:300] for node, task, how in failed}


def cpus_by_node(listed: str) -> list[int]:
    """The CPUs of a job's nodes, from Slurm's short form such as 16(x3),8."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", listed)
    return [int(cpus) for cpus, times in runs for _ in range(int(times or 1))]


def _own_address() -> str:
    """The address at which the job's other machines reach this one."""
    names = [os.environ.get("SLURMD_NODENAME") or socket.gethostname()]
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        names += subprocess.check_output(["scontrol", "show", "hostnames"], text=True).split()
    # A machine's own name may lead to its loopback; the route to another's does not.
    routes = (_address_towards(name) for name in names)
    return next((address for address in routes if not address.startswith("127.")), "127.0.0.1")


def _address_towards(host: str) -> str:
    with socket.socket(type=socket.SOCK_DGRAM) as probe, contextlib.suppress(OSError):
        probe.connect((host, 1))  # sends nothing
        return str(probe.getsockname()[0])
    return "127.0.0.1"


def _hold_node(head: str) -> str:
    """Run a Ray node here until input closes or Slurm ends the job. Return why, if it failed."""
    # Slurm lists the CPUs in the order of the nodes' ids. Only equal nodes have been tested.
    cpus = cpus_by_node(os.environ["SLURM_JOB_CPUS_PER_NODE"])[int(os.environ["SLURM_NODEID"])]
    over = threading.Event()
    signal.signal(signal.SIGTERM, lambda number, frame: over.set())

    def wait_for_end_of_input() -> None:
        sys.stdin.read()
        over.set()

    threading.Thread(target=wait_for_end_of_input, daemon=True).start()
    for _ in range(_STARTS):
        if "during startup" not in (cause := _run_node(head, cpus, over)):
            break
    return cause


def _run_node(head: str, cpus: int, over: threading.Event) -> str:
    with ray_folder() as folder, (folder / "log").open("w+b") as log:
        words = [sys.executable, "-P", "-m", "ray.scripts.scripts", "start", "--block", *_ANY_PORTS]
        words += [f"--address={head}", f"--num-cpus={cpus}", "--disable-usage-stats"]
        words += [f"--node-ip-address={_address_towards(head.rpartition(':')[0])}"]
        words += [f"--object-store-memory={OBJECT_STORE_BYTES}", f"--temp-dir={folder}/r"]
        environment = os.environ | {"TMPDIR": str(folder), "RAY_TMPDIR": str(folder)}
        node = ProcessGroup(
            words, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
        while node.process.poll() is None and not over.wait(0.2):
            pass
        node.end()
        errors = re.findall(r"(?m)^[\w.]*(?:Error|Exception): .*", (folder / "log").read_text())
    return "" if over.is_set() else errors[-1].partition(". ")[0] if errors else "it has ended"


if __name__ == "__main__":
    if failure := _hold_node(sys.argv[1]):
        print(failure, flush=True)
    os._exit(bool(failure))  # a thread may still hold standard input
