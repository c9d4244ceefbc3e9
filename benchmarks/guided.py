"""The time that the guided search takes for each evaluation, beside pycma's surrogate."""

import collections
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import mulambda
from benchmarks.harness import rounded
from mulambda.experiments.outputs.tables.markdown import markdown_table

_DIMENSIONS = (5, 10, 20)
_FUNCTIONS = (6, 8, 15, 17)  # of bbob: smooth and rugged ones
_LQ = {"surrogate": True, "restarts": "ipop"}


def _milliseconds(n: int, budget: int, strategy: str, options: Any = None, out: int = 0) -> float:
    """The processor time per evaluation, with `out` points in flight, or by generations."""
    began, evaluations = time.process_time(), 0
    for function in _FUNCTIONS:
        f: Callable[[Any], float] = mulambda.benchmark(f"bbob_f{function}", dimension=n)
        given: Any = {"bounds": [(-5, 5)] * n, "budget": budget, "seed": 0, "strategy": strategy}
        if not out:
            evaluations += mulambda.minimize(f, options=options, **given).nfev
            continue
        opt = mulambda.optimizer(options={"asynchronous": True}, **given)
        flying = collections.deque(opt.ask(out))
        while flying:
            opt.tell(trial := flying.popleft(), f(trial.x))
            flying.extend(opt.ask(1))
        evaluations += opt.evaluations
    return 1e3 * (time.process_time() - began) / evaluations


def _peak_megabytes(budget: int) -> float:
    f = mulambda.benchmark("bbob_f15", dimension=5)
    tracemalloc.start()
    mulambda.minimize(f, bounds=[(-5, 5)] * 5, strategy="guided", budget=budget, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def guided_cost() -> str:
    _milliseconds(2, 100, "guided"), _milliseconds(2, 100, "pycma", _LQ)  # to warm up
    times = {
        "pycma's lq-CMA-ES": [_milliseconds(n, 100 * n, "pycma", _LQ) for n in _DIMENSIONS],
        "`guided`": [_milliseconds(n, 100 * n, "guided") for n in _DIMENSIONS],
        "`guided`, 400n evaluations": [_milliseconds(n, 400 * n, "guided") for n in _DIMENSIONS],
    }
    for out in (8, 128):
        label = f"`guided`, {out} points in flight"
        times[label] = [_milliseconds(n, 100 * n, "guided", out=out) for n in _DIMENSIONS]
    rows = [[name, *map(rounded, row)] for name, row in times.items()]
    table = markdown_table(["ms per evaluation", *(f"n = {n}" for n in _DIMENSIONS)], rows, "lrrr")
    short, long = map(_peak_megabytes, (1000, 10_000))
    return (
        f"{table.strip()}\n\nAt n = 5, its memory peaks at {short:.2f} MB in 1,000 evaluations, "
        f"and at {long:.2f} MB in 10,000."
    )
