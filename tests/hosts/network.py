"""Machines for tests: each has its own address, name, processes and /tmp, and no way outside.

`make test-cluster` runs the tests as root inside namespaces of their own, which all end with them.
"""

import os
import secrets
import shlex
import subprocess
import sys
from pathlib import Path

import psutil

from mulambda.platform.cluster.connection import OBJECT_STORE_BYTES
from tests.support import ROOT, wait_for

ADDRESSES = {"head": "10.88.0.1", "left": "10.88.0.2", "right": "10.88.0.3"}
HEAD = "head:6379"
_REAP_FOR_EVER = "import signal; signal.signal(signal.SIGCHLD, signal.SIG_IGN); signal.pause()"


def shell(script):
    subprocess.run(["sh", "-ec", script], check=True)


def prepare_network(folder):
    """Make the switch, and let the hosts' names be known."""
    assert list(psutil.net_if_addrs()) in ([], ["lo"]), "run this through `make test-cluster`"
    names = "".join(f"{address} {name}\n" for name, address in ADDRESSES.items())
    (folder / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
    (folder / "resolv.conf").write_text("")
    shell(f"for f in hosts resolv.conf; do mount --bind {folder}/$f /etc/$f; done")
    shell("ip link set lo up; ip link add switch up type bridge")


class Host:
    def __init__(self, name, folder):
        self.name, self.home, self.cable = name, folder / name, f"v{secrets.token_hex(4)}"
        self.home.mkdir()
        (self.home / "ray_bootstrap_config.yaml").write_text("{}")  # or Ray asks for its cloud
        self.environment = {
            "HOME": str(self.home),
            "PATH": f"{Path(sys.executable).parent}:/usr/sbin:/usr/bin",
            "LANG": "C.UTF-8",
            "PYTHONPATH": str(ROOT),
            "MULAMBDA_CACHE": os.environ["MULAMBDA_CACHE"],
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "disabled",
        }
        kept = [shlex.quote(str(p)) for p in (ROOT, Path(sys.prefix)) if p.is_relative_to("/tmp")]
        script = f"""
            hostname {name}
            mkdir .tmp && chmod 1777 .tmp
            for p in {" ".join(kept)}; do
                mkdir -p .tmp/"${{p#/tmp/}}"; mount --rbind "$p" .tmp/"${{p#/tmp/}}"
            done
            mount --rbind .tmp /tmp; mount -t tmpfs none /dev/shm; mount -t tmpfs none /run
            ip link set lo up; touch .up
            exec {shlex.quote(sys.executable)} -c {shlex.quote(_REAP_FOR_EVER)}
        """
        own = ["--net", "--mount", "--uts", "--ipc", "--pid", "--fork", "--mount-proc"]
        self._outer = subprocess.Popen(["unshare", *own, "sh", "-ec", script], cwd=self.home)
        wait_for((self.home / ".up").exists)
        (self.first,) = psutil.Process(self._outer.pid).children()
        shell(
            f"ip link add {self.cable} up master switch type veth peer eth0 netns {self.first.pid}"
        )
        self.run("sh", "-ec", f"ip addr add {ADDRESSES[name]}/24 dev eth0; ip link set eth0 up")

    def start(self, *words, **environment):
        enter = ["nsenter", "--target", str(self.first.pid), "--all", f"--wd={self.home}"]
        return subprocess.Popen(
            [*enter, *map(str, words)],
            env=self.environment | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, *words, code=0, **environment):
        process = self.start(*words, **environment)
        said = process.communicate(timeout=300)[0]
        assert process.returncode == code, said
        return said

    def start_ray(self, cpus, *options, **environment):
        role = ["--head", "--port=6379"] if self.name == "head" else [f"--address={HEAD}"]
        role += [f"--num-cpus={cpus}", f"--object-store-memory={OBJECT_STORE_BYTES}"]
        role += ["--include-dashboard=false"] * (self.name == "head")
        self.run(
            "sh", "-c", f"ray start {shlex.join([*role, *options])} > ray.log 2>&1", **environment
        )

    def processes(self, word):
        """Its living processes whose command line has this word."""
        found = []
        for process in self.first.children(recursive=True):
            try:
                found += [process] if word in " ".join(process.cmdline()) else []
            except psutil.Error:
                continue
        return found

    def unplug(self):
        shell(f"ip link set {self.cable} nomaster")

    def plug_in(self):
        shell(f"ip link set {self.cable} master switch")

    def power_off(self):
        if self._outer.poll() is None:
            shell(f"ip link delete {self.cable}")  # first, so that nobody is told
            self.first.kill()
            self._outer.wait()
