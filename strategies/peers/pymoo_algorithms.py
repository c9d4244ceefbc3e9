"""pymoo's algorithms with a population."""

import functools
import importlib
import inspect
import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from mulambda.strategies.common.errors import unknown_name_error
from mulambda.strategies.common.settings import Maybe, Size
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.python.optimizer import OptimizerSettings, PythonOptimizer
from mulambda.strategies.python.own_loop import OwnLoop
from mulambda.strategies.python.proposer import Proposer
from mulambda.strategies.python.task import OptimizerTask

_NEARLY_HALF = 0.5 - 1e-9
_FOR_FRONTS = {"nsga2": "moo.nsga2", "smsemoa": "moo.sms"}  # with their modules


class PymooSettings(OptimizerSettings):
    packages = ("pymoo",)
    extra = "pymoo"

    algorithm: Literal["pso", "de", "ga", "es", "sres", "isres", "g3pcx", "nsga2", "smsemoa"] = (
        Field(default="pso", description="pymoo's class of that name")
    )
    mu: Maybe[Size] = Field(default=None, description="its `pop_size`: pymoo's own number")
    options: dict[str, Any] = Field(default={}, description="its further keyword arguments")

    @property
    def takes_one_objective(self) -> bool:
        return self.algorithm not in _FOR_FRONTS

    @property
    def takes_several_objectives(self) -> bool:
        return self.algorithm in _FOR_FRONTS


class PymooAlgorithms(PythonOptimizer):
    Settings = PymooSettings
    about = About(
        "One of pymoo's algorithms, such as a particle swarm or NSGA-II; needs the extra `pymoo`.",
        "that of its algorithm",
        "Blank and Deb 2020",
    )

    @classmethod
    def make(cls, settings: PymooSettings, task: OptimizerTask, start: Start) -> Proposer:
        return OwnLoop(functools.partial(_minimize, settings=settings), task)


def _minimize(f: Any, task: OptimizerTask, settings: PymooSettings) -> bool:
    from pymoo.core.termination import NoTermination

    algorithm = _algorithm_of(settings)
    sampling = algorithm.initialization.sampling

    def sample_with_start(*arguments: Any, **options: Any) -> Any:
        population = sampling(*arguments, **options)
        population[0].set("X", task.x0.copy())
        return population

    algorithm.initialization.sampling = sample_with_start
    no_early_end = {"termination": NoTermination()} if task.budget else {}
    algorithm.setup(_problem_of(f, task), seed=task.seed, **no_early_end)
    algorithm.run()
    return not algorithm.termination.force_termination and not task.budget


def _algorithm_of(settings: PymooSettings) -> Any:
    from pymoo.config import Config

    Config.warnings["not_compiled"] = False
    place = _FOR_FRONTS.get(settings.algorithm, f"soo.nonconvex.{settings.algorithm}")
    module = importlib.import_module(f"pymoo.algorithms.{place}")
    kind = getattr(module, settings.algorithm.upper())
    # pymoo takes any keyword in silence. Its DE hands some on to its variant.
    takers = [*kind.__mro__[:-1], *([module.Variant] if settings.algorithm == "de" else [])]
    known = {name for each in takers for name in inspect.signature(each).parameters} - {"kwargs"}
    for name in settings.options.keys() - known:
        raise unknown_name_error(f"option of pymoo's {settings.algorithm}", name, known)
    return kind(**({"pop_size": settings.mu} if settings.mu else {}) | settings.options)


def _problem_of(f: Any, task: OptimizerTask) -> Any:
    """The task as pymoo's problem, whose one constraint is the sum of all violations.

    pymoo ranks by that sum anyway, and would need the constraints' number before the first call.
    """
    from pymoo.core.problem import Problem

    has_constraint = task.constrained or task.objectives > 1  # which keeps failures off a front

    def evaluate(points: Matrix, out: dict[str, Any], *_: Any, **__: Any) -> None:
        if not has_constraint:
            out["F"] = f(points)
            return
        values, constraints = f.with_constraints(points)
        values = values.reshape(len(points), -1)
        has_failed = ~np.isfinite(values).all(axis=1) | np.isnan(constraints).any(axis=1)
        out["F"] = np.where(has_failed[:, None], math.inf, values)
        out["G"] = np.where(has_failed, math.inf, np.maximum(constraints, 0).sum(axis=1))

    low, high = task.region
    margins = _NEARLY_HALF * (task.integers | task.categories)  # the ends get their full share
    problem = Problem(
        task.n,
        task.objectives,
        n_ieq_constr=int(has_constraint),
        xl=low - margins,
        xu=high + margins,
    )
    problem._evaluate = evaluate
    return problem
