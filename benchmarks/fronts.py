"""Fronts: their cost beside NSGA-II, and by `python -m benchmarks.fronts` their quality."""

import time
import tracemalloc
from typing import Any

import numpy as np

import mulambda
from benchmarks.harness import microseconds, rounded, scratch
from benchmarks.pages import write_part
from mulambda.experiments.outputs.tables.markdown import markdown_table
from mulambda.experiments.problems.bbob import BiobjectiveProblem
from mulambda.strategies.compiled import Vector

_CHEAP = 100_000  # evaluations
_BUDGETS = (100, 200, 500)


def _zdt1(x: Vector) -> dict[str, float]:
    g = 1 + 9 * x[1:].sum() / (len(x) - 1)
    return {"f1": x[0], "f2": g * (1 - (x[0] / g) ** 0.5)}


def _ours(n: int, budget: int, seed: int) -> int:
    given: dict[str, Any] = {"objectives": ["f1", "f2"], "budget": budget, "seed": seed}
    return int(mulambda.minimize(_zdt1, bounds=[(0, 1)] * n, **given).nfev)


def _nsga2(seed: int) -> int:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    minimize(get_problem("zdt1", n_var=10), NSGA2(), ("n_eval", _CHEAP), seed=seed)
    return _CHEAP


def _function_alone(seed: int) -> int:
    return len(list(map(_zdt1, np.random.default_rng(seed).random((_CHEAP, 10)))))


def _peak_megabytes(budget: int) -> float:
    tracemalloc.start()
    _ours(10, budget, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def front_cost() -> str:
    contenders = {
        "the function alone": _function_alone,
        "`moes`": lambda seed: _ours(10, _CHEAP, seed),
        "pymoo's NSGA-II": _nsga2,
    }
    rows = [(name, 10, _CHEAP, took) for name, took in microseconds(contenders, 2).items()]
    for n in (5, 10, 20, 40):
        began = time.perf_counter()
        count = _ours(n, 1000, 0)
        rows.append(("`guided`", n, count, 1e6 * (time.perf_counter() - began) / count))
    texts = [[name, str(n), f"{count:,}", rounded(took)] for name, n, count, took in rows]
    table = markdown_table(["", "n", "evaluations", "µs for each"], texts, "lrrr")
    first, second, third = map(_peak_megabytes, (_CHEAP, 4 * _CHEAP, 8 * _CHEAP))
    return (
        f"{table.strip()}\n\nWith its front, a cheap run's memory peaks at {first:.0f} MB in "
        f"100,000 evaluations, at {second:.0f} MB in 400,000 and at {third:.0f} MB in 800,000."
    )


def front_quality() -> str:
    words = ["suite=bbob-biobj", "problem.instance=1", "runs=1", f"stop.evaluations={_BUDGETS[-1]}"]
    words += ["strategy=auto,moes,pymoo,random", "strategy.algorithm=nsga2,smsemoa"]
    words += ["strategy.mu=20", "tracking=none", "figures=false"]
    with scratch() as folder:
        traces = mulambda.run([*words, f"output={folder / 'campaign'}"]).traces
    rows = []
    for variant, own in traces.groupby("variant", sort=False):
        gaps = (own[own.evaluations <= most].groupby("cell").best_f.min() for most in _BUDGETS)
        shares = (np.mean(each.to_numpy()[:, None] <= BiobjectiveProblem.targets) for each in gaps)
        rows.append([str(variant), *(f"{share:.0%}" for share in shares)])
    return markdown_table(["evaluations", *map(str, _BUDGETS)], rows, "l" + "r" * len(_BUDGETS))


if __name__ == "__main__":
    write_part("docs/fronts.md", "front_quality", front_quality())
