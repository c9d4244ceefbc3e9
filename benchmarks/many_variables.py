"""Thousands of variables: limited-memory matrix adaptation beside the two forms of CMA-ES."""

import json
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import mulambda
from benchmarks.harness import rounded, scratch, timed
from mulambda.experiments.outputs.tables.markdown import markdown_table

_PATIENCE = 60  # seconds for each run
_HUGE = """
import json, pathlib, sys, time, numpy as np, mulambda
began = time.perf_counter()
found = mulambda.minimize(
    lambda x: x @ x, np.ones(100_000), sigma0=0.002, strategy="lmmaes", budget=4000, seed=0
)
peak = int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
print(json.dumps([(time.perf_counter() - began) / found.nfev, peak]), file=sys.stderr)
"""


def _rotated_cigar(n: int) -> Callable[[Any], float]:
    """Its long axis points in a random direction. It needs no matrix, so it costs only n."""
    axis = np.random.default_rng(0).normal(size=n)
    axis /= np.linalg.norm(axis)

    def cigar(x: Any) -> float:
        along = x @ axis
        across = x - along * axis
        return float(along**2 + 1e6 * (across @ across))

    return cigar


def _solve(objective: Any, strategy: str, **options: Any) -> tuple[str, Any]:
    common: dict[str, Any] = {"sigma0": 1, "strategy": strategy, "options": options, "seed": 0}
    mulambda.minimize(objective, np.ones(1000), budget=100, **common)  # compiles
    began, stop = time.perf_counter(), {"target": 1e-10, "seconds": _PATIENCE}
    found = mulambda.minimize(objective, np.ones(1000), stop=stop, **common)
    return rounded(time.perf_counter() - began), found


def many_variables() -> str:
    forms = {
        "`lmmaes`": ("lmmaes", {}),
        "`cmaes`": ("cmaes", {}),
        "`cmaes`, diagonal": ("cmaes", {"diagonal": True}),
    }
    cigar, rows = _rotated_cigar(1000), []
    for name, (strategy, options) in forms.items():
        compiled, found = _solve(numba.njit(cigar), strategy, **options)
        plain, _ = _solve(cigar, strategy, **options)
        rows.append([name, compiled, plain, f"{found.nfev:,}", f"{found.fun:.2g}"])
    with scratch() as folder:
        each, megabytes = json.loads(timed(["-c", _HUGE], folder)[1].splitlines()[-1])
    head = ["n = 1,000", "seconds, Numba", "seconds, NumPy", "evaluations", "best value"]
    table = markdown_table(head, rows, "lrrrr")
    return (
        f"{table.rstrip()}\n\nAt n = 100,000, an evaluation of `lmmaes` takes "
        f"{1000 * each:.1f} ms, and its process peaks at {megabytes:.0f} MB."
    )
