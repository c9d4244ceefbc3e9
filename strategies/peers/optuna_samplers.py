"""Optuna's samplers."""

import contextlib
import functools
import importlib.util
import math
import warnings
from collections.abc import Iterator
from typing import Any, Literal, Self

from pydantic import Field

from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.compiled import Indices, Matrix, Vector
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.python.ask_and_tell import AskAndTell
from mulambda.strategies.python.optimizer import AsyncOptimizerSettings, PythonOptimizer
from mulambda.strategies.python.proposer import Proposer
from mulambda.strategies.python.task import OptimizerTask

_SAMPLERS = {
    "tpe": "TPESampler",
    "cmaes": "CmaEsSampler",
    "gp": "GPSampler",
    "nsgaii": "NSGAIISampler",
    "qmc": "QMCSampler",
    "random": "RandomSampler",
}
_ALSO_NEEDS = {"cmaes": "cmaes", "gp": "torch"}


class OptunaSettings(AsyncOptimizerSettings):
    packages = ("optuna",)
    extra = "optuna"

    sampler: Literal["tpe", "cmaes", "gp", "nsgaii", "qmc", "random"] = Field(
        default="tpe", description="gp also needs PyTorch"
    )
    options: dict[str, Any] = Field(default={}, description="the sampler's keyword arguments")

    def resolved(self, n: int) -> Self:
        resolved = super().resolved(n)
        package = _ALSO_NEEDS.get(self.sampler)
        if package and importlib.util.find_spec(package) is None:
            raise Impossible(f"Optuna's {self.sampler} sampler needs pip install {package}")
        return resolved


class OptunaSamplers(PythonOptimizer):
    Settings = OptunaSettings
    about = About(
        "One of Optuna's samplers, for some hundred evaluations; needs the extra `optuna`.",
        "it grows with the evaluations so far",
        "Akiba and others 2019",
    )

    @classmethod
    def make(cls, settings: OptunaSettings, task: OptimizerTask, start: Start) -> Proposer:
        return AskAndTell(functools.partial(_Study, settings=settings), task)


class _Study:
    def __init__(self, task: OptimizerTask, settings: OptunaSettings) -> None:
        import optuna

        self._space = {f"x{i}": _distribution(task, i) for i in range(task.n)}
        self._open: dict[int, Any] = {}
        kind = getattr(optuna.samplers, _SAMPLERS[settings.sampler])
        with _silenced():
            self._study = optuna.create_study(
                sampler=kind(**{"seed": task.seed} | settings.options)
            )

    def ask(self) -> list[float]:
        with _silenced():
            trial = self._study.ask(self._space)
        self._open[trial.number] = trial
        return [trial.params[name] for name in self._space]

    def tell(self, points: Matrix, values: Vector, constraints: Matrix, numbers: Indices) -> None:
        trial = self._open.pop(numbers.item())
        with _silenced():
            for index, g in enumerate(constraints[0].tolist()):
                trial.set_constraint(f"g{index}", math.inf if math.isnan(g) else g)
            self._study.tell(trial, values.item())


def _distribution(task: OptimizerTask, i: int) -> Any:
    from optuna import distributions

    low, high = (corner.item(i) for corner in task.region)
    if task.categories[i]:
        return distributions.CategoricalDistribution(range(int(low), int(high) + 1))
    if task.integers[i]:
        return distributions.IntDistribution(math.ceil(low), math.floor(high))
    return distributions.FloatDistribution(low, high)


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    import optuna

    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(before)
