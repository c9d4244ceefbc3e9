"""The guided search behind the strategy contract."""

from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.guided.settings import GuidedSettings, SlopeSettings
from mulambda.strategies.python.optimizer import PythonOptimizer
from mulambda.strategies.python.proposer import Proposer
from mulambda.strategies.python.task import OptimizerTask


class Guided(PythonOptimizer):
    Settings = GuidedSettings
    about = About(
        "CMA-ES guided by a model of its results: the most from a few hundred slow evaluations.",
        "milliseconds",
        "after Hansen's lq-CMA-ES, 2019",
    )

    @classmethod
    def make(
        cls, settings: GuidedSettings | SlopeSettings, task: OptimizerTask, start: Start
    ) -> Proposer:
        # Both import much of SciPy.
        from mulambda.strategies.guided.quasi_newton import QuasiNewton
        from mulambda.strategies.guided.search import GuidedSearch

        if isinstance(settings, SlopeSettings):
            return QuasiNewton(task, start)
        return GuidedSearch(settings, task, start)
