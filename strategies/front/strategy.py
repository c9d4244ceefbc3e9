"""The search for a front behind the strategy contract."""

from pydantic import Field

from mulambda.strategies.common.settings import Size, Whole
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.python.optimizer import AsyncOptimizerSettings, PythonOptimizer
from mulambda.strategies.python.proposer import Proposer
from mulambda.strategies.python.task import OptimizerTask


class MoesSettings(AsyncOptimizerSettings):
    guided_evaluations: Whole = Field(
        default=0, description="the first evaluations, which guided's models choose"
    )
    batch: Size = Field(default=1, description="the fewest points of a generation, for `sync`")

    @property
    def takes_one_objective(self) -> bool:
        return False

    @property
    def takes_several_objectives(self) -> bool:
        return True

    @property
    def may_search_a_box(self) -> bool:
        return False


class Moes(PythonOptimizer):
    Settings = MoesSettings
    about = About(
        "An evolution strategy for several objectives, which selects by hypervolume.",
        "microseconds",
        "ours, after SMS-EMOA (Beume and others 2007) and UP-MO-CMA-ES (Krause and others 2016)",
    )

    @classmethod
    def make(cls, settings: MoesSettings, task: OptimizerTask, start: Start) -> Proposer:
        from mulambda.strategies.front.search import FrontSearch  # it imports much of SciPy

        return FrontSearch(task, start, settings.guided_evaluations, settings.batch)
