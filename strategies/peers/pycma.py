"""pycma's CMA-ES, with or without its surrogate."""

import functools
import math
import warnings
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import Maybe, Size, Whole
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.python.optimizer import OptimizerSettings, PythonOptimizer
from mulambda.strategies.python.own_loop import OwnLoop
from mulambda.strategies.python.proposer import Proposer
from mulambda.strategies.python.task import OptimizerTask

_SILENT = {"verbose": -9, "verb_log": 0, "verb_disp": 0, "signals_filename": ""}
_NO_EARLY_END: dict[str, Any] = {"tolfun": 0, "tolfunhist": 0, "tolx": 0, "tolxstagnation": False}
_NO_EARLY_END |= {"maxiter": 2**62, "tolfacupx": math.inf}
_CONVERGED = {"tolfun", "tolfunhist", "tolfunrel", "tolx", "noeffectaxis", "noeffectcoord"}


class PycmaSettings(OptimizerSettings):
    packages = ("cma",)
    extra = "pycma"

    lambda_: Maybe[Size] = Field(default=None, description="offspring: pycma's own number")
    surrogate: bool = Field(default=False, description="lq-CMA-ES, with a linear-quadratic model")
    restarts: Literal["none", "ipop", "bipop"] = Field(
        default="none", description="start afresh on convergence"
    )
    max_restarts: Whole = Field(default=9, description="how often lambda may double")
    options: dict[str, Any] = Field(default={}, description="further `CMAOptions`")

    def resolved(self, n: int) -> Self:
        if self.surrogate and self.restarts == "bipop":
            raise Impossible("pycma's surrogate restarts by ipop only")
        return super().resolved(n)

    def memory_in_floats(self, n: int, workers: int) -> float:
        return 0.0 if self.options.get("CMA_diagonal") is True else 3.0 * n * n

    @property
    def may_search_a_box(self) -> bool:
        return False

    def unused_keys(self) -> set[str]:
        return {"max_restarts"} if self.restarts == "none" else set()


class Pycma(PythonOptimizer):
    Settings = PycmaSettings
    about = About(
        "pycma's `fmin2` or `fmin_lq_surr2`; needs the extra `pycma`.",
        "n², or more with the surrogate",
        "Hansen, Akimoto and Baudis",
    )

    @classmethod
    def make(cls, settings: PycmaSettings, task: OptimizerTask, start: Start) -> Proposer:
        return OwnLoop(functools.partial(_minimize, settings=settings), task)


def _minimize(f: Any, task: OptimizerTask, settings: PycmaSettings) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it would like matplotlib
        import cma
    restarts = 0 if settings.restarts == "none" else settings.max_restarts
    options = _SILENT | {"seed": task.seed} | _options_for(task)
    options |= _NO_EARLY_END if task.budget and not restarts else {}
    options |= {"popsize": settings.lambda_} if settings.lambda_ else {}
    starts = [task.x0]

    def next_start() -> Any:
        return starts.pop() if starts else task.rng.uniform(*task.region)

    arguments = (next_start, task.sigma0, options | settings.options)
    if settings.surrogate:
        _, search = cma.fmin_lq_surr2(f, *arguments, restarts=restarts)
    else:  # with a callable start and `parallel_objective`, it still asks for its usual points
        _, search = cma.fmin2(
            None,
            *arguments,
            restarts=restarts,
            bipop=settings.restarts == "bipop",
            parallel_objective=lambda points: f(np.array(points)).tolist(),
        )
    return bool(_CONVERGED & set(search.stop()))


def _options_for(task: OptimizerTask) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if (task.steps != task.sigma0).any():
        options["CMA_stds"] = task.steps / task.sigma0
    if (whole := task.integers | task.categories).any():
        options["integer_variables"] = np.flatnonzero(whole).tolist()
    if task.bounded:
        options["bounds"] = [task.lower.tolist(), task.upper.tolist()]
    if task.bounded and task.n == 1:  # its cap on the steps fails there
        options["maxstd_boundrange"] = math.inf
    return options
