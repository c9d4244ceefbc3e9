"""Time per evaluation beside other libraries, on one thread."""

import functools
import itertools
from collections.abc import Iterable
from typing import Any

import numba
import numpy as np

import mulambda
from benchmarks import peers
from benchmarks.harness import microseconds, rounded, scratch, whole_run
from mulambda.experiments.outputs.tables.markdown import markdown_table

# Each ends before the search has converged, so that no library idles on a degenerate state.
BUDGETS = {10: 3000, 20: 6000, 100: 2000}


@functools.cache
def compiled_ellipsoid(n: int) -> peers.Task:
    weights = 1e6 ** np.linspace(0, 1, n)

    def one(x: Any) -> float:
        total = 0.0
        for i in range(n):
            total += weights[i] * x[i] * x[i]
        return total

    compiled = numba.njit(fastmath=True)(one)

    def many(points: Any) -> Any:
        values = np.empty(len(points))
        for k in range(len(points)):
            values[k] = compiled(points[k])
        return values

    return peers.Task(n, compiled, numba.njit(many))


def python_ellipsoid(n: int) -> peers.Task:
    """As cheap as a Python function can be, so that the libraries' own costs show."""
    compiled = compiled_ellipsoid(n).one

    def one(x: Any) -> float:
        return compiled(x)

    return peers.Task(n, one, lambda points: np.array([one(x) for x in points]))


def _against_cma_peers(ours: Any, task_of: Any) -> str:
    columns = []
    for n, budget in BUDGETS.items():
        others = {
            peer.__name__: functools.partial(peer, task_of(n), budget=budget)
            for peer in peers.CMA_ES
        }
        columns.append(microseconds({"mulambda": ours(n, budget), **others}))
    return _with_leads(columns, BUDGETS)


def _with_leads(columns: list[dict[str, float]], dimensions: Iterable[int]) -> str:
    """A table of times, ours first, with our lead over the best of the others."""
    rows = [[name, *(rounded(column[name]) for column in columns)] for name in columns[0]]
    leads = [min(list(column.values())[1:]) / column["mulambda"] for column in columns]
    rows.append(["**times faster than the best**", *(f"**{lead:.1f}**" for lead in leads)])
    head = ["µs per evaluation", *(f"n = {n}" for n in dimensions)]
    return markdown_table(head, rows, "l" + "r" * len(columns))


def built_in() -> str:
    def ours(n: int, budget: int) -> Any:
        sizes = (f"problem.dimension={n}", f"stop.evaluations={budget}")
        return whole_run("problem=b6", "strategy=cmaes", *sizes)

    return _against_cma_peers(ours, compiled_ellipsoid)


def python_objective() -> str:
    def ours(n: int, budget: int) -> Any:
        f, x0 = python_ellipsoid(n).one, np.ones(n)
        settings: dict[str, Any] = {"sigma0": 1, "strategy": "cmaes", "budget": budget}
        return lambda seed: mulambda.minimize(f, x0, seed=seed, **settings).nfev

    return _against_cma_peers(ours, python_ellipsoid)


def _our_bbob_campaign(n: int, seed: int) -> int:
    words = ["suite=bbob", f"problem.dimension={n}", "runs=5", "stop.evaluations=20000"]
    words += ["strategy=cmaes", "strategy.restarts=ipop", f"seed={seed}"]
    with scratch() as folder:
        bare = ["cluster=inline", "tracking=none", "figures=false", f"output={folder}/bbob"]
        return int(mulambda.run([*words, *bare]).runs.evaluations.sum())


def _their_bbob_campaign(n: int, seed: int) -> int:
    runs = itertools.product(range(1, 25), range(1, 6))
    return sum(peers.modcma_on_ioh(f, k, n, 5 * seed + k, 20_000) for f, k in runs)


def bbob_campaign() -> str:
    columns = []
    for n in (10, 40):
        ours = functools.partial(_our_bbob_campaign, n)
        theirs = functools.partial(_their_bbob_campaign, n)
        columns.append(microseconds({"mulambda": ours, "modcma_on_ioh": theirs}, rounds=2))
    return _with_leads(columns, (10, 40))


def _ask_and_tell(task: peers.Task, seed: int, budget: int) -> int:
    search = mulambda.optimizer("cmaes", task.start, sigma0=1, budget=budget, seed=seed)
    while trials := search.ask():
        values = task.many(np.array([trial.x for trial in trials])).tolist()
        for trial, value in zip(trials, values, strict=True):
            search.tell(trial, value)
    return search.evaluations


def other_strategies() -> str:
    task, budget = compiled_ellipsoid(20), 10_000
    cell = ("problem.dimension=20", f"stop.evaluations={budget}")
    separate = whole_run("problem=b6", *cell)
    pairs: dict[tuple[str, str], tuple[Any, Any]] = {
        ("ask and tell, `cmaes`", "pycma"): (
            functools.partial(_ask_and_tell, task, budget=6000),
            functools.partial(peers.pycma, task, budget=6000),
        ),
        ("`es`, (15,100) `separate`", "DEAP"): (
            separate,
            functools.partial(peers.deap, task, budget=budget),
        ),
        ("`de`", "pygmo"): (
            whole_run("problem=f2", "strategy=de", "strategy.mu=100", "bounds=reflect", *cell),
            functools.partial(peers.pygmo_de, task, budget=budget),
        ),
        ("`separate`", "our `asymmetric`"): (
            separate,
            whole_run("problem=b6", "strategy.adaptation=asymmetric", *cell),
        ),
    }
    rows = []
    for (our_name, their_name), (ours, theirs) in pairs.items():
        mine, other = microseconds({"ours": ours, "theirs": theirs}).values()
        rows.append([our_name, rounded(mine), their_name, rounded(other), f"{other / mine:.1f}"])
    return markdown_table(["n = 20", "µs", "against", "µs", "times faster"], rows, "lrlrr")


def peer_settings() -> str:
    listed = (*peers.CMA_ES, peers.modcma_on_ioh, peers.pygmo_de, peers.deap)
    return markdown_table(
        ["peer", "how it is called"], [[p.__name__, p.__doc__ or ""] for p in listed]
    )


def growth() -> str:
    rows = []
    for name, *variant in (
        ("`separate`", "strategy.adaptation=separate"),
        ("`asymmetric`", "strategy.adaptation=asymmetric"),
        ("`cumulative`", "strategy.adaptation=cumulative"),
        ("`cmaes`, diagonal", "strategy=cmaes", "strategy.diagonal=true"),
        ("`cmaes`", "strategy=cmaes"),
    ):
        cell = ("problem=b6", "stop.evaluations=5000", *variant)
        runs = {str(n): whole_run(*cell, f"problem.dimension={n}") for n in (100, 1000)}
        small, large = microseconds(runs, rounds=3).values()
        rows.append([name, rounded(small), rounded(large), f"{large / small:.1f}"])
    return markdown_table(["µs per evaluation", "n = 100", "n = 1,000", "growth"], rows, "lrrr")
