"""Other libraries, each called the fastest way that we know, with like settings.

Each takes a task, a seed and a budget, and returns the evaluations that it made. Its docstring
appears in the performance page.
"""

import array
import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Task:
    """An objective for one point and for many, to be searched from (1, …, 1) with step 1."""

    n: int
    one: Callable[[Any], float]
    many: Callable[[Any], Any]

    @property
    def start(self) -> Any:
        return np.ones(self.n)

    @property
    def offspring(self) -> int:
        return 4 + int(3 * math.log(self.n))


def pycma(task: Task, seed: int, budget: int) -> int:
    """ask and tell by generation, silent, without its stop checks"""
    import cma

    search = cma.CMAEvolutionStrategy(task.start, 1.0, {"verbose": -9, "seed": seed})
    for _ in range(budget // task.offspring):
        generation = search.ask()
        search.tell(generation, task.many(np.array(generation)).tolist())
    return int(search.countevals)


def modcma(task: Task, seed: int, budget: int) -> int:
    """its C++ loop, with `active=True` like ours"""
    from modcma import c_maes

    c_maes.utils.set_seed(seed)
    options = {"x0": task.start, "sigma0": 1.0, "budget": budget, "active": True}
    search = c_maes.ModularCMAES(c_maes.settings_from_dict(task.n, **options))
    search.run(task.one)
    return int(search.p.stats.evaluations)


def modcma_on_ioh(function: int, instance: int, n: int, seed: int, budget: int) -> int:
    """its C++ loop on IOH's bbob, with IPOP, our start and our target, and no logger"""
    import ioh
    from modcma import c_maes

    c_maes.utils.set_seed(seed)
    problem = ioh.get_problem(function, instance, n)
    start = np.random.default_rng(seed).uniform(-4, 4, n)
    options = {"x0": start, "sigma0": 2.0, "budget": budget, "target": problem.optimum.y + 1e-8}
    settings = c_maes.settings_from_dict(n, active=True, restart_strategy="IPOP", **options)
    c_maes.ModularCMAES(settings).run(problem)
    return int(problem.state.evaluations)


def _fcmaes_options(task: Task, seed: int, budget: int) -> dict[str, Any]:
    sizes = {"popsize": task.offspring, "max_evaluations": budget, "stop_hist": 0}
    start = {"x0": task.start, "input_sigma": 1.0, "normalize": False}
    return sizes | start | {"rg": np.random.default_rng(seed)}


def fcmaes_loop(task: Task, seed: int, budget: int) -> int:
    """its C++ loop, with our λ and without its history stop"""
    from fcmaes import cmaescpp

    return int(cmaescpp.minimize(task.one, **_fcmaes_options(task, seed, budget)).nfev)


def fcmaes_batch(task: Task, seed: int, budget: int) -> int:
    """its C++ ask and tell, with one call of the objective per generation"""
    from fcmaes import cmaescpp

    search = cmaescpp.ACMA_C(task.n, **_fcmaes_options(task, seed, budget))
    for generation in range(1, budget // task.offspring + 1):
        if search.tell(task.many(search.ask())):
            return generation * task.offspring
    return budget // task.offspring * task.offspring


def pygmo(task: Task, seed: int, budget: int) -> int:
    """its C++ loop, with our λ and tolerances of 0"""
    import pygmo as pg

    one, start = task.one, task.start

    class Problem:  # its step is a share of the box's width, so the box is 1 wide
        def fitness(self, x: Any) -> list[float]:
            return [one(x)]

        def get_bounds(self) -> tuple[Any, Any]:
            return start - 0.5, start + 0.5

    population = pg.population(Problem(), task.offspring, seed=seed)
    search = pg.cmaes(budget // task.offspring, sigma0=1.0, ftol=0, xtol=0, seed=seed)
    return int(pg.algorithm(search).evolve(population).problem.get_fevals())


def pygmo_de(task: Task, seed: int, budget: int) -> int:
    """rand/1/bin with 100 members, all in C++ on its own Rosenbrock"""
    import pygmo as pg

    population = pg.population(pg.rosenbrock(task.n), 100, seed=seed)
    search = pg.de(budget // 100 - 1, F=0.5, CR=0.9, variant=7, ftol=0, xtol=0, seed=seed)
    return int(pg.algorithm(search).evolve(population).problem.get_fevals())


def deap(task: Task, seed: int, budget: int) -> int:
    """`eaMuCommaLambda` (15,100) on arrays, blending 60% and mutating 40% of the offspring"""
    from deap import algorithms, base, creator, tools

    if not hasattr(creator, "Point"):
        creator.create("Lowest", base.Fitness, weights=(-1.0,))
        creator.create("Point", array.array, typecode="d", fitness=creator.Lowest)
    random.seed(seed)
    population = []
    for _ in range(15):
        population.append(creator.Point(task.start))
        population[-1].strategy = array.array("d", task.start)
    operators = base.Toolbox()
    operators.register("evaluate", lambda point: (task.one(np.frombuffer(point)),))
    operators.register("select", tools.selBest)
    operators.register("mutate", tools.mutESLogNormal, c=1.0, indpb=1.0)
    operators.register("mate", tools.cxESBlend, alpha=0.1)
    _, log = algorithms.eaMuCommaLambda(
        population, operators, 15, 100, 0.6, 0.4, budget // 100, verbose=False
    )
    return sum(log.select("nevals"))


CMA_ES = (fcmaes_batch, fcmaes_loop, modcma, pygmo, pycma)
