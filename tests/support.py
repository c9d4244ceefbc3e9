"""What several test modules need."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import mulambda
from mulambda.experiments.config.compose import compose
from mulambda.experiments.planning.plan import make_plan
from mulambda.strategies.python.optimizer import PythonOptimizer
from mulambda.strategies.search.registry import STRATEGIES

COMPILED = {
    name: kind for name, kind in STRATEGIES.items() if not issubclass(kind, PythonOptimizer)
}
ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
UNTRACKED = ("tracking=none", "figures=false")
LIGHT = ("cluster=inline", *UNTRACKED)
MULAMBDA = (sys.executable, "-m", "mulambda")
TIMES_AND_PLACES = ["seconds", "nodes", "utilisation", "workers", "simulated_seconds"]


def campaign(*overrides):
    return mulambda.run([*LIGHT, *overrides])


def plan_of(*overrides):
    return make_plan(compose(overrides)[0])


def cell_spec_of(*overrides):
    (cell_spec,) = plan_of(*overrides).cell_specs.values()
    return cell_spec


def results_of(*overrides, runs=10):
    """One cell's results, without a folder."""
    cell_spec = cell_spec_of(*overrides)
    return [cell_spec.perform(cell_spec.run_spec(run)) for run in range(runs)]


def hits(results):
    return [result.evaluations for result in results if result.stop_reason.label == "target"]


def runs_csv(folder):
    """Without what depends on time and place."""
    return pd.read_csv(Path(folder, "runs.csv")).drop(columns=TIMES_AND_PLACES, errors="ignore")


def write(name, text):
    path = Path(name).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def sphere(x):
    return float(x @ x)


def plain_environment():
    """As a user has it: the product must make Ray and MLflow private by itself."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "MLFLOW_"))}


def start(*arguments, **options):
    options = {"env": plain_environment(), "start_new_session": True} | options
    return subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def finish(*arguments, code=0, **options):
    """Run a program to its end, and return its output and its error output."""
    process = start(*arguments, **options)
    out, err = process.communicate()
    assert process.returncode == code, out + err
    return out, err


def ask_cocopp(folder, question):
    """The value of an expression in `data`, which is a folder as cocopp has read it."""
    script = f"""
        import json, socket, sys
        def offline(*args, **kwargs):
            raise OSError("cocopp looks for its archives when it is imported")
        socket.getaddrinfo = socket.socket.connect = offline
        import cocopp
        data = cocopp.pproc.DataSetList({str(folder)!r})
        print(json.dumps(eval({question!r})))
    """
    environment = os.environ | {"HOME": str(Path.cwd())}
    out, _ = finish("timeout", "100", sys.executable, write("read.py", script), env=environment)
    return json.loads(out.splitlines()[-1])


def wait_for(condition, seconds=150):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def lines_in(pattern):
    return sum(path.read_bytes().count(b"\n") for path in Path().glob(pattern))


def alive(processes):
    found = []
    for process in processes:
        with contextlib.suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def needs(*programs):
    """Skip where a system program is absent, except in CI, which installs them all."""
    missing = [name for name in programs if shutil.which(name) is None]
    return pytest.mark.skipif(
        bool(missing) and not os.environ.get("CI"), reason=f"{', '.join(missing)} is not installed"
    )


def loopback_only():
    """The words that run a command in a network namespace of its own."""
    words = ["unshare", "-n"] if os.geteuid() == 0 else ["unshare", "-rn"]
    if not shutil.which("unshare") or subprocess.run([*words, "true"], check=False).returncode:
        pytest.skip("network namespaces are not available")
    return [*words, "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


BROWSER_FLAGS = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
BROWSER_FLAGS += ["--disable-component-update", "--disable-sync", "--no-sandbox"]


def open_in_browser(path, *more):
    """Load a page in Chromium, with no way to the network. Its output is the page as it then is."""
    flags = [*BROWSER_FLAGS, "--dump-dom", *more]
    words = [*loopback_only(), "chromium", *flags, f"--user-data-dir={Path.cwd()}/profile"]
    home = os.environ | {"HOME": str(Path.cwd())}
    return subprocess.run(
        [*words, path.as_uri()], capture_output=True, text=True, check=True, env=home
    )
