"""The strategy of a design, which has no points beyond its task's list."""

import numpy as np

from mulambda.strategies.compiled import Matrix
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.design.settings import DesignSettings
from mulambda.strategies.python.optimizer import PythonOptimizer
from mulambda.strategies.python.proposer import Proposer, ToldRows
from mulambda.strategies.python.task import OptimizerTask


class _NoFurtherPoints(Proposer):
    def ask(self) -> Matrix:
        return np.zeros((0, 0))

    def tell(self, rows: ToldRows) -> None:
        raise AssertionError("it has proposed no point")


class Design(PythonOptimizer):
    Settings = DesignSettings
    about = About(
        "No search: a Sobol or Latin sample, a grid, one variable at a time, or your own list.",
        "none",
        "SciPy's qmc for the samples",
    )

    @classmethod
    def make(cls, settings: DesignSettings, task: OptimizerTask, start: Start) -> Proposer:
        return _NoFurtherPoints()
